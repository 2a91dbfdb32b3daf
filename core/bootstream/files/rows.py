"""Delimited text row by row: slow, but it has exact line numbers and skips an invalid row."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bootstream.files.text import MAX_LINE_BYTES
from bootstream.files.totals import Cells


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
