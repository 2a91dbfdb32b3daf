"""The rejects of one batch. A row is rejected once, for the first fault found in it."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

import numpy as np
import polars as pl

from bootstream.errors import quoted
from bootstream.events.column import Mask, plain
from bootstream.events.records import NOT_SCALAR
from bootstream.schema.tally import MAX_EXAMPLES, Reject, Tally


class Screening:
    def __init__(self, frame: pl.DataFrame, private: Collection[str]) -> None:
        """The values of `private` fields are never shown in an example."""
        self.kept = np.ones(frame.height, bool)
        self._frame = frame
        self._private = private
        self._counts: Counter[str] = Counter()
        self._examples: list[tuple[int, str | None, str]] = []

    def reject(self, field: str | None, role: str, faults: Mapping[str, Mask]) -> None:
        """The reason joins fault and role: `missing_value`, `oversized_entity`."""
        for fault, flagged in faults.items():
            if len(rows := np.flatnonzero(flagged & self.kept)):
                reason = f"{fault}_{role}"
                self.kept[rows] = False
                self._counts[reason] += len(rows)
                self._examples += [(row, field, reason) for row in rows[:MAX_EXAMPLES].tolist()]

    def tally(self, filtered: int, locate: Callable[[int], str]) -> Tally:
        examples = tuple(
            Reject(locate(row), field, reason, self._shown(row, field))
            for row, field, reason in sorted(self._examples)[:MAX_EXAMPLES]
        )
        counted = len(self.kept) - self._counts.total()
        return Tally(counted, filtered, dict(self._counts), examples)

    def _shown(self, row: int, field: str | None) -> str:
        if field is None or field in self._private:
            return ""
        value = plain(self._frame[field].slice(row, 1)).item()
        return "" if value in (None, "") else quoted(str(value).removeprefix(NOT_SCALAR))
