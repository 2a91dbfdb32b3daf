"""Delimited text row by row: slow, but exact about lines, and able to step over a broken row."""

import csv
from collections.abc import Iterator, Sequence

from bootstream.files.text import MAX_LINE_BYTES
from bootstream.files.totals import Cells


class Rows:
    """Each row's first line with its cells, or with the reason it has none.

    A quote that is never closed would swallow the rows after it. So a row that spans lines must
    be well formed and `width` cells wide; otherwise its first line alone is broken.
    """

    def __init__(
        self, text: str, first_line: int, separator: str, width: int | None, more: bool = False
    ) -> None:
        """`more` says that the text goes on, so that an open quote may yet be closed."""
        self._lines = [line + "\n" for line in text.split("\n")[:-1]]
        self._first_line = first_line
        self._separator = separator
        self._width = width
        self._more = more
        self.unfinished = ""
        """Once the rows are read, the lines of one that goes on in the text to come."""
        # Polars has no such limit, and a row must be read the same way by both.
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))

    def __iter__(self) -> Iterator[tuple[int, Cells | str]]:
        lines, at = self._lines, 0
        while at < len(lines):
            start = at
            rest = map(lines.__getitem__, range(start, len(lines)))
            reader = csv.reader(rest, delimiter=self._separator, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    end = start + reader.line_num
                    if end > at + 1 and (
                        self._width not in (None, len(cells))
                        or all(map(self._unquoted, lines[at:end]))
                    ):
                        break
                    yield self._first_line + at, cells if cells != [""] else _lone(lines[at])
                    at = end
                else:
                    return
            except csv.Error as error:
                ran_out = "end of data" in str(error)
                if ran_out and self._more and sum(map(len, lines[at:])) < MAX_LINE_BYTES:
                    self.unfinished = "".join(lines[at:])
                    return
            yield self._first_line + at, self._alone(lines[at])
            at += 1

    def _alone(self, line: str) -> Sequence[str] | str:
        """Text after a closing quote, as in `"a" ,b`, is harmless. An open quote is not."""
        try:
            cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))
        except csv.Error:
            return "ragged_row"
        return (self._unquoted(line) or "unclosed_quote") if cells[-1].endswith("\n") else cells

    def _unquoted(self, line: str) -> Cells | None:
        """Databases write tabs and never quote, so a line with the right tabs is a whole row."""
        cells = line.removesuffix("\n").split("\t")
        return cells if self._separator == "\t" and 1 < len(cells) == self._width else None


def _lone(line: str) -> Cells:
    return [""] if line.strip() else []
