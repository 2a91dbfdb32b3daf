"""Parsing each column of a batch once, for all the metrics that read it."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import polars as pl

from bootstream.events.records import take_rows
from bootstream.kernel import Integers

T = TypeVar("T")


class SharedColumns:
    """Some rows of a batch, and what has been computed from them. Threads may share it."""

    def __init__(self, frame: pl.DataFrame, rows: Integers | None = None) -> None:
        self.frame = frame
        self.rows = np.arange(frame.height) if rows is None else rows
        """The rows' numbers in the batch."""
        self._results: dict[Hashable, Any] = {}
        self._subsets: dict[bytes, SharedColumns] = {}
        self._lock = threading.RLock()
        self._inherited: dict[str, SharedColumns] = {}

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The result of the first call with this key. No caller may change it."""
        with self._lock:
            if key not in self._results:
                self._results[key] = compute()
            result: T = self._results[key]
            return result

    def read(self, parse: Callable[..., T], field: str, **options: Hashable) -> T:
        """`parse(column, **options)`, once."""
        key = parse, field, *options.items()
        owner = self._inherited.get(field, self)
        return owner.once(key, lambda: parse(self.frame[field], **options))

    def with_columns(self, columns: Sequence[pl.Series]) -> "SharedColumns":
        """The same rows with these columns added or replaced. The others stay shared."""
        extended = SharedColumns(self.frame.with_columns(columns), self.rows)
        own = {column.name for column in columns}
        extended._inherited = {name: self for name in self.frame.columns if name not in own}
        return extended

    def subset(self, rows: Integers) -> "SharedColumns":
        """Only these rows. Callers that ask for the same rows share them, as memory allows."""
        if len(rows) == self.frame.height:
            return self
        key = rows.tobytes()
        with self._lock:
            found = self._subsets.get(key) or SharedColumns(take_rows(self.frame, rows), rows)
            # Any number of filters that do not overlap fit, and memory doubles at the most.
            if len(rows) + sum(len(each.rows) for each in self._subsets.values()) <= len(self.rows):
                self._subsets[key] = found
            return found
