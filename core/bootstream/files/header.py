"""Where a table's header is, and which of the rows below it are events."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from bootstream.errors import DataError
from bootstream.events.records import side_by_side
from bootstream.files import names
from bootstream.files.chunks import Chunk

MAX_TITLE_ROWS = 100
SAMPLE_ROWS = 300

Cells = Sequence[str]
Row = tuple[int, Cells]
"""The line on which a row starts, and its cells."""

TOTAL = r"(?i:(?:grand )?totals?|sum|summe|gesamt|totale|totaal|somme|suma):?"
_NUMBER = re.compile(r"\W*[0-9][0-9.,\s]*\W*")


def find_header(rows: Sequence[Row], fields: Sequence[str], line: int | None) -> tuple[int, int]:
    """The header's place among rows that are not blank, and how many of the fields it names.

    It is the first row that spans the table, unless a later one names more of the fields.
    """
    wanted = {names.folded(field) for field in fields}

    def named(at: int) -> int:
        return len(wanted.intersection(names.folded(cell[:300]) for cell in rows[at][1]))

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
        # A cell of data can spell a field's name too, and the rows above it would be lost.
        below = rows[at + 1][1] if at + 1 < len(rows) else ()
        return at <= first or named(at) > 1 or (not _has_number(rows[at][1]) and _has_number(below))

    candidates = [at for at in range(min(len(rows), MAX_TITLE_ROWS)) if may_be_header(at)]
    best = max(candidates, key=lambda at: (named(at), at >= first, -at))
    return best, named(best)


@dataclass(frozen=True)
class Header:
    end: int
    """The first line below it."""
    cells: Cells
    """As many as a row must have."""
    columns: dict[str, int]
    """Where each field is."""

    @classmethod
    def of(cls, rows: Sequence[Row], fields: Sequence[str], place: str) -> Self:
        """From the header's row and some of the rows below it."""
        (line, cells), *below = rows
        if not fields and all(_NUMBER.fullmatch(cell) for cell in cells):
            raise DataError(f"{place} {line}: the table has no header; add a line of column names")
        end = line + 1 + "".join(cells).count("\n")
        cells = [cell.strip() for cell in cells]
        columns = {field: names.require(field, cells, f"{place} {line}") for field in fields}
        # Some programs end the header alone with a separator, and some every row but the header.
        if below:
            width = Counter(len(row) for _, row in below).most_common(1)[0][0]
            extra = [*cells[width:], *(cell for _, row in below for cell in row[len(cells) :])]
            if not "".join(extra).strip():
                cells = [*cells, *[""] * width][:width]
        return cls(end, cells, columns)

    def chunk(self, rows: Iterable[tuple[int, Cells | str]], progress: float, last: bool) -> Chunk:
        """The rows that are not blank. A reason stands in for the cells of an unreadable row."""
        lines: list[int] = []
        kept: list[Cells] = []
        broken: dict[int, str] = {}
        width = len(self.cells)
        nothing, first_name = [""] * width, self.cells[0]
        for line, cells in rows:
            if isinstance(cells, str):
                broken[len(lines)], cells = cells, nothing
            elif is_blank(cells):
                continue
            elif len(cells) != width:
                broken[len(lines)], cells = "ragged_row", nothing
            elif cells[0].strip() == first_name and self._is_repeated(cells):
                broken[len(lines)], cells = "repeated_header", nothing
            lines.append(line)
            kept.append(cells)
        if last and (total := _total_row(kept)) is not None:
            broken[total], kept[total] = "total_row", nothing
        found = [
            pl.Series(f, [row[at] for row in kept], pl.String) for f, at in self.columns.items()
        ]
        frame = side_by_side(found, len(kept))
        return Chunk(frame, np.array(lines, np.int64), progress, broken, is_padded=True)

    def _is_repeated(self, cells: Cells) -> bool:
        return [cell.strip() for cell in cells] == self.cells


def is_blank(cells: Cells) -> bool:
    """A lone quoted cell is not blank: that is how a table of one column writes no value."""
    return not "".join(cells).strip() and list(cells) != [""]


def _total_row(rows: Sequence[Cells]) -> int | None:
    """A sum under the table, which would count as one huge event. A group named so recurs."""
    starts = [next((cell.strip() for cell in cells if cell.strip()), "") for cells in rows[-1000:]]
    totals = [at for at, start in enumerate(starts) if re.fullmatch(TOTAL, start)]
    if len(totals) != 1:
        return len(rows) - 1 if _ends_in_a_bare_sum(rows) else None
    at = len(rows) - len(starts) + totals[0]
    return None if any(_has_number(cells) for cells in rows[at + 1 :]) else at


def _ends_in_a_bare_sum(rows: Sequence[Cells]) -> bool:
    """As AutoSum leaves it: numbers alone, under a first column that is otherwise filled."""
    if len(rows) < 4 or rows[-1][0].strip() or not all(cells[0].strip() for cells in rows[-4:-1]):
        return False
    filled = [at for at, cell in enumerate(rows[-1]) if cell.strip()]
    if not all(_NUMBER.fullmatch(rows[-1][at][:40]) for at in filled):
        return False
    # In a long file these are only the last rows, and the sum is larger than theirs.
    columns = ([_rough_number(cells[at]) for cells in rows] for at in filled)
    return any(last >= 0.999 * sum(above) > max(above) > 0 for *above, last in columns)


def _rough_number(cell: str) -> float:
    """Whichever mark a cell uses. Three digits after the last one are taken for thousands."""
    if not (found := re.search(r"(-?)\D{0,3}([0-9][0-9.,' ]*)", cell[:40])):
        return 0
    whole, *decimals = re.split(r"[.,](?=(?:[0-9]{1,2}|[0-9]{4,})$)", found[2].strip())
    return float(f"{found[1]}{re.sub('[^0-9]', '', whole)}.{''.join(decimals)}")


def _has_number(cells: Cells) -> bool:
    return any(_NUMBER.fullmatch(cell[:40]) for cell in cells)
