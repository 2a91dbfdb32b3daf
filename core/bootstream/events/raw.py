"""The input of the transform stage, which streams, files and data frames all produce."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from bootstream.events.shared_columns import SharedColumns
from bootstream.kernel import Integers, Keys, position_keys
from bootstream.schema import Unreadable


@dataclass(frozen=True)
class RawEvents:
    """Decoded events as columns of any type, before a metric has read them."""

    frame: pl.DataFrame
    """A row for each event, readable or not, and a column for each field."""
    position_keys: Callable[[], Keys]
    """Gives each row a key from its position. Called only for a metric with no entities."""
    locate: Callable[[int], str]
    """Names a row's position in its source, for a reject."""
    unreadable: Mapping[int, Unreadable] = field(default_factory=dict)
    """By row."""
    times: Integers | None = None
    """The source's epoch seconds for each row, used if the metric has no time field."""
    flagged: Mapping[str, Integers] = field(default_factory=dict)
    """The rows that may have been misread, by warning code."""
    shared: SharedColumns | None = None
    """`frame` with what other metrics have parsed of it, if several read these events."""

    @classmethod
    def numbered(cls, frame: pl.DataFrame, first: int = 0, origin: str = "") -> Self:
        """Events whose positions in `origin` are their row numbers, counted from `first`."""
        return cls(
            frame,
            lambda: position_keys(origin, np.arange(first, first + len(frame), dtype=np.uint64)),
            lambda row: f"row {first + row}",
        )
