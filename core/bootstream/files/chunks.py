"""What every format's reader hands on: some rows, with the columns that a metric reads."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from bootstream.errors import quoted
from bootstream.events.raw import RawEvents
from bootstream.events.records import take_rows
from bootstream.kernel import Integers
from bootstream.schema import Unreadable

CHUNK_ROWS = 200_000
_UNSEEN = {"\u00a0": " ", "\u200b": "", "\0": ""}


@dataclass(frozen=True)
class Chunk:
    frame: pl.DataFrame
    """One column per field. A broken row is there too, as nulls."""
    lines: Integers
    """Where each row starts in its file, from 1."""
    progress: float
    broken: Mapping[int, str] = field(default_factory=dict)
    """The reason for each row that is no event at all, such as `ragged_row`."""
    unit: str = "line"
    """What `lines` counts: lines of text, or rows."""
    has_undecoded: bool = False
    """Whether a cell may hold bytes that were not valid text."""
    is_padded: bool = False
    """Whether a cell may have spaces around it that are no part of its value."""
    is_regional: bool = False
    """Whether the format is one that may have decimal commas, so that 1.234 proves nothing."""
    absent: Mapping[str, str] = field(default_factory=dict)
    """The fields that no row so far has had, each with the end of a message about it."""

    def __len__(self) -> int:
        return len(self.lines)

    def skip(self, rows: int) -> Self:
        """The chunk without its first rows."""
        frame = take_rows(self.frame, np.arange(rows, len(self)))
        broken = {row - rows: reason for row, reason in self.broken.items() if row >= rows}
        return replace(self, frame=frame, lines=self.lines[rows:], broken=broken)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def raw_events(self, first: int, origin: str = "", prefix: str = "") -> RawEvents:
        """The rows, numbered from `first` in `origin`. `prefix` begins each reject's position."""
        return replace(
            RawEvents.numbered(self.frame, first, origin),
            locate=lambda row: prefix + self.place(row),
            unreadable={row: Unreadable(reason) for row, reason in sorted(self.broken.items())},
        )

    def first(self, column: pl.Series, flags: pl.Series) -> "Example | None":
        """The first flagged cell of one of this chunk's columns."""
        rows = flags.arg_true()
        return Example(self.place(rows[0]), column[rows[0]]) if len(rows) else None


@dataclass(frozen=True)
class Example:
    """An example for a message."""

    place: str
    text: str

    def __str__(self) -> str:
        return f"{quoted(self.text)} ({self.place})"


def trimmed(cells: pl.Series) -> pl.Series:
    """Cells without the padding that cannot be seen in a spreadsheet, and with plain spaces."""
    if cells.str.contains_any(list(_UNSEEN)).any():
        cells = cells.str.replace_many(_UNSEEN)
    return cells.str.strip_chars()


Reader = Callable[[], Iterator[Chunk]]
"""Reads one file from its start, each time it is called."""
