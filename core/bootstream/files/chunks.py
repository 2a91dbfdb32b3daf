"""The chunk, which the reader of every file format produces."""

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

CHUNK_ROWS = 200_000  # for Parquet and xlsx; trades memory against the overhead of each chunk
_INVISIBLE = {"\u00a0": " ", "\u200b": "", "\0": ""}


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a file, with a column for each field that a metric reads."""

    frame: pl.DataFrame
    lines: Integers
    """Where each row starts in its file, from 1."""
    progress: float
    unreadable: Mapping[int, str] = field(default_factory=dict)
    """The reason, such as `ragged_row`, for each row that is not an event. Its cells are empty."""
    unit: str = "line"
    """What `lines` counts: lines of text, or rows."""
    has_undecoded: bool = False
    """Whether a cell may hold bytes that were not valid text."""
    is_padded: bool = False
    """Whether a cell may have spaces around its value."""
    is_regional: bool = False
    """Whether the format may have decimal commas, which makes 1.234 ambiguous."""
    absent: Mapping[str, str] = field(default_factory=dict)
    """The fields that no row so far has had, each with a suggestion for the error message."""
    flagged: Mapping[str, Integers] = field(default_factory=dict)
    """The rows that may have been misread, by warning code."""

    def __len__(self) -> int:
        return len(self.lines)

    def skip(self, rows: int) -> Self:
        """The chunk without its first rows."""
        frame = take_rows(self.frame, np.arange(rows, len(self)))
        reasons = {row - rows: reason for row, reason in self.unreadable.items() if row >= rows}
        flagged = {code: found[found >= rows] - rows for code, found in self.flagged.items()}
        lines = self.lines[rows:]
        return replace(self, frame=frame, lines=lines, unreadable=reasons, flagged=flagged)

    def _position(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def raw_events(self, first: int, origin: str = "", prefix: str = "") -> RawEvents:
        """The rows, numbered from `first` in `origin`. `prefix` begins each reject's position."""
        return replace(
            RawEvents.numbered(self.frame, first, origin),
            locate=lambda row: prefix + self._position(row),
            unreadable={row: Unreadable(why) for row, why in sorted(self.unreadable.items())},
            flagged=self.flagged,
        )

    def example(self, column: pl.Series, flags: pl.Series) -> "Example | None":
        """The first flagged cell of one of this chunk's columns."""
        rows = flags.arg_true()
        return Example(self._position(rows[0]), column[rows[0]]) if len(rows) else None


@dataclass(frozen=True)
class Example:
    """A cell and its position, to show in an error message."""

    position: str
    text: str

    def __str__(self) -> str:
        return f"{quoted(self.text)} ({self.position})"


def trimmed(cells: pl.Series) -> pl.Series:
    """Strip padding, remove invisible characters, and replace no-break spaces with spaces."""
    if cells.str.contains_any(list(_INVISIBLE)).any():
        cells = cells.str.replace_many(_INVISIBLE)
    return cells.str.strip_chars()


Reader = Callable[[], Iterator[Chunk]]
"""Reads one file from its start, each time it is called."""
