"""Detection of a table's header, and of the rows below it that are not events."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl

from bootstream.errors import DataError
from bootstream.events.records import side_by_side
from bootstream.files import names
from bootstream.files.chunks import Chunk
from bootstream.files.rows import Cells, has_number, is_blank
from bootstream.files.totals import EarlierRows, Table

MAX_TITLE_ROWS = 100  # the limit in docs/inputs.md; more rows give more false matches
SAMPLE_ROWS = 3 * MAX_TITLE_ROWS  # so that the second half of the sample is data
_MAX_NAME_LENGTH = 300  # bounds the time spent on a long cell

Row = tuple[int, Cells]
"""The line on which a row starts, and its cells."""

_RULER = re.compile(r"\s*:?-{2,}:?\s*")


def find_header(rows: Sequence[Row], fields: Sequence[str], line: int | None) -> tuple[int, int]:
    """The header's index among rows that are not blank, and how many of the fields it names.

    It is the first row that spans the table, unless a later one names more of the fields.
    """
    wanted = {names.folded(field) for field in fields}

    def named(at: int) -> int:
        return len(wanted.intersection(names.folded(c[:_MAX_NAME_LENGTH]) for c in rows[at][1]))

    if line is not None:
        at = next((at for at, row in enumerate(rows) if row[0] >= line), len(rows) - 1)
        return at, named(at)
    filled = [sum(1 for cell in cells if cell.strip()) for _, cells in rows]
    usual = max(Counter(filled[len(filled) // 2 :]).items(), key=lambda item: item[::-1])[0]
    spanning = [at for at, count in enumerate(filled[:MAX_TITLE_ROWS]) if 2 * count > usual]
    first = spanning[0] if spanning else 0

    if named(first) == len(wanted):
        return first, len(wanted)

    def may_be_header(at: int) -> bool:
        # A data cell can also equal a field's name, and the rows above it would then be lost.
        below = rows[at + 1][1] if at + 1 < len(rows) else ()
        return at <= first or named(at) > 1 or (not has_number(rows[at][1]) and has_number(below))

    candidates = [at for at in range(min(len(rows), MAX_TITLE_ROWS)) if may_be_header(at)]
    best = max(candidates, key=lambda at: (named(at), at >= first, -at))
    return best, named(best)


@dataclass(frozen=True)
class Header:
    """A table's columns. It has as many `cells` as each row must have."""

    end: int
    """The first line below it."""
    cells: Cells
    columns: dict[str, int]
    """The index of each field."""
    label: str
    """The text before a line number in an error message."""

    @classmethod
    def of(cls, rows: Sequence[Row], fields: Sequence[str], label: str, is_given: bool) -> Self:
        """From the header row and some rows below it. `is_given` means set by `--header-line`."""
        (line, cells), *below = rows
        if not (fields or is_given) and has_number(cells):
            raise DataError(
                f"{label} {line}: the table has no header, as this row holds a number; add a line "
                f"of column names or, if it is one, pass --header-line {line}"
            )
        end = line + 1 + "".join(cells).count("\n")
        if below and below[0][0] == end and all(map(_RULER.fullmatch, below[0][1])):
            end += 1
        cells = [cell.strip() for cell in cells]
        columns = {field: names.require(field, cells, f"{label} {line}") for field in fields}
        # Some programs end the header alone with a separator, and some every row but the header.
        if below:
            width = Counter(len(row) for _, row in below).most_common(1)[0][0]
            extra = [*cells[width:], *(cell for _, row in below for cell in row[len(cells) :])]
            if not "".join(extra).strip():
                cells = [*cells, *[""] * width][:width]
        return cls(end, cells, columns, label)

    def chunk(
        self,
        rows: Iterable[tuple[int, Cells | str]],
        progress: float,
        last: bool,
        numeric: Collection[str],
        earlier: EarlierRows | None,
    ) -> Chunk:
        """A chunk of the rows that are not blank. An unreadable row has a reason for its cells.

        `earlier` has the rows of the chunks before, if there are any.
        """
        flagged: dict[str, list[int]] = {"short_rows": [], "possible_total": []}
        lines: list[int] = []
        kept: list[Cells] = []
        reasons: dict[int, str] = {}
        width = len(self.cells)
        empty, known = [""] * width, set(self.cells)
        # Files that were joined hold several tables, each of which may end in totals.
        starts = [0]
        for line, cells in rows:
            if isinstance(cells, str):
                reasons[len(lines)], cells = cells, empty
            elif is_blank(cells):
                continue
            elif len(cells) < width and _may_be_event(cells):
                flagged["short_rows"].append(len(lines))
                cells = [*cells, *empty[len(cells) :]]
            elif len(cells) != width:
                reasons[len(lines)], cells = "ragged_row", empty
            elif cells[0].strip() in known and self._is_repeated(cells, line):
                reasons[len(lines)], cells = "repeated_header", empty
                starts.append(len(lines) + 1)
            lines.append(line)
            kept.append(cells)
        read = {self.columns[field]: field for field in numeric}
        for start, following in pairwise([*starts, len(kept) + 1] if last else starts):
            before = partial(earlier.sums, lines[0]) if earlier and lines and not start else dict
            short = {at - start for at in flagged["short_rows"]}
            totals, doubtful = Table(kept[start : following - 1], short, read, before).totals()
            flagged["possible_total"] += [start + at for at in doubtful]
            for at in totals:
                reasons[start + at], kept[start + at] = "total_row", empty
        found = [
            pl.Series(f, [row[at] for row in kept], pl.String) for f, at in self.columns.items()
        ]
        frame = side_by_side(found, len(kept))
        flags = {code: np.array(its_rows, np.int64) for code, its_rows in flagged.items()}
        numbers = np.array(lines, np.int64)
        return Chunk(frame, numbers, progress, reasons, is_padded=True, flagged=flags)

    def _is_repeated(self, cells: Cells, line: int) -> bool:
        """Raises `DataError` if the rows below would be read from the wrong columns."""
        again = [cell.strip() for cell in cells]
        if sorted(again) != sorted(self.cells):
            return False
        if any(again[at] != self.cells[at] for at in self.columns.values()):
            raise DataError(
                f"{self.label} {line}: the header is repeated with its columns in another order; "
                "pass the files separately instead of joining them"
            )
        return True


def _may_be_event(short: Cells) -> bool:
    """Some programs leave out the empty cells at a row's end. A note or a comment is no event."""
    return not short[0].startswith("#") and (len(short) > 1 or has_number(short))
