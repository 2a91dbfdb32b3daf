"""A table's rows as cells. Reading text row by row is slow, but isolates an invalid row."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bootstream.files.text import MAX_LINE_BYTES

Cells = Sequence[str]

_NUMBER = re.compile(r"\W*[0-9][0-9.,\s]*(e[-+]?[0-9]+)?\W*")
MAX_NUMBER_LENGTH = 40  # characters; bounds the time spent on a long cell


def has_number(cells: Cells) -> bool:
    """Whether any cell looks like a number, in any local format."""
    return any(_NUMBER.fullmatch(cell[:MAX_NUMBER_LENGTH]) for cell in cells)


def is_blank(cells: Cells) -> bool:
    """Whether all cells are empty. A single `""` is a missing value in a table of one column."""
    return not "".join(cells).strip() and list(cells) != [""]


@dataclass
class Rows:
    """Yields each row's line number with its cells, or with the reason that it is unreadable.

    A quote that is never closed would consume the rows after it. So a row that spans lines must
    be well formed and `width` cells wide; otherwise only its first line is unreadable.
    """

    text: str
    first_line: int
    separator: str
    width: int | None
    more: bool = False
    """Whether more text follows, which may close an open quote."""
    unfinished: str = ""
    """After iteration, the lines of a last row that continues in the following text."""

    def __iter__(self) -> Iterator[tuple[int, Cells | str]]:
        # Polars has no such limit, and a row must be read the same way by both.
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
        lines, at = [line + "\n" for line in self.text.split("\n")[:-1]], 0
        while at < len(lines):
            start = at
            rest = map(lines.__getitem__, range(start, len(lines)))
            reader = csv.reader(rest, delimiter=self.separator, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    end = start + reader.line_num
                    if end > at + 1 and (
                        self.width not in (None, len(cells))
                        or all(map(self._unquoted, lines[at:end]))
                    ):
                        break
                    is_empty_line = cells == [""] and not lines[at].strip()
                    yield self.first_line + at, [] if is_empty_line else cells
                    at = end
                else:
                    return
            except csv.Error as error:
                ran_out = "end of data" in str(error)
                if ran_out and self.more and sum(map(len, lines[at:])) < MAX_LINE_BYTES:
                    self.unfinished = "".join(lines[at:])
                    return
            yield self.first_line + at, self._parse_line(lines[at])
            at += 1

    def _parse_line(self, line: str) -> Sequence[str] | str:
        """Text after a closing quote, as in `"a" ,b`, is harmless. An open quote is not."""
        try:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            return "ragged_row"
        return (self._unquoted(line) or "unclosed_quote") if cells[-1].endswith("\n") else cells

    def _unquoted(self, line: str) -> Cells | None:
        """Databases write tabs and never quote, so a line with the right tabs is a whole row."""
        cells = line.removesuffix("\n").split("\t")
        return cells if self.separator == "\t" and 1 < len(cells) == self.width else None
