"""Detection of a table's total rows. Each would otherwise count as one very large event."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import polars as pl

from bootstream.events.numbers import read_numbers
from bootstream.files.chunks import Chunk, Reader
from bootstream.files.rows import MAX_NUMBER_LENGTH, Cells, has_number
from bootstream.kernel import Floats, Mask

_TOTAL = r"(?i:(?:grand )?totals?|sum|summe|gesamt|totale|totaal|somme|suma):?"
_SUMMARY = re.compile(
    r"(?i:sub-?totals?|average|avg|mean|median|min(imum)?|max(imum)?|count|rows|std ?dev):?"
)
_MENTIONS_TOTAL = re.compile(r"(?i)\b(sub)?totals?\b")
# These limit the text that is searched. They trade time against missing an unusual total.
_RECENT_ROWS, _TAIL_BYTES, _LABEL_LENGTH = 1000, 4096, 200
_TOLERANCE = 1e-3  # relative; allows for rounded cells, at the risk of a match by chance
_MANY_ROWS = 100  # an event is hardly ever as large as this many others together
_FULL_ROWS = 3  # this many ordinary rows above a short last row show that it is unusual


class EarlierRows:
    """The sums of a long table's earlier chunks. It reads the file again, once, if it is asked."""

    def __init__(self, reader: Reader, fields: Collection[str]) -> None:
        self._reader, self._fields = reader, fields
        self._chunks: Iterator[Chunk] | None = None
        self._next: Chunk | None = None
        self._sums = {field: np.zeros(2) for field in fields}

    def sums(self, line: int) -> Mapping[str, Floats]:
        """Each field's sum since the last header, up to the chunk that starts at this line."""
        if self._chunks is None:
            self._chunks = filter(len, self._reader())
            self._next = next(self._chunks, None)
        while (chunk := self._next) is not None and chunk.lines[0] < line:
            headers = [row for row, why in chunk.unreadable.items() if why == "repeated_header"]
            for field in self._fields:
                own = _numbers(chunk.frame[field][max(headers, default=0) :]).sum(axis=1)
                self._sums[field] = own if headers else self._sums[field] + own
            self._next = next(self._chunks, None)
        return self._sums


class Table:
    """The last rows of a table, among which its totals are."""

    def __init__(
        self,
        rows: Sequence[Cells],
        short: Collection[int],
        numeric: Mapping[int, str],
        earlier: Callable[[], Mapping[str, Floats]],
    ) -> None:
        """`short` are the rows that had too few cells. `numeric` has the fields that are read as
        numbers, by column. `earlier` gives their sums before these rows, if there are any."""
        self._rows, self._short, self._numeric, self._earlier = rows, short, numeric, earlier
        self._labels = [next((cell.strip() for cell in row if cell.strip()), "") for row in rows]
        self._all_columns = range(len(rows[0]) if rows else 0)
        self._read_columns: Iterable[int] = numeric or self._all_columns
        self._column = cache(lambda at: _numbers(pl.Series([row[at] for row in rows])))

    def totals(self) -> tuple[set[int], set[int]]:
        """The rows that are totals; and those that are labelled as one, but do not add up."""
        footer, confirmed = self._footer()
        if found := (footer if confirmed else set()) | self._subtotals():
            return found, footer - found
        if not self._ends_in_bare_numbers():
            return set(), footer
        last = len(self._rows) - 1
        if self._holds_sum(last, last, self._read_columns):
            return {last}, footer
        return set(), footer | ({last} if self._holds_sum(last, last, self._all_columns) else set())

    def _footer(self) -> tuple[set[int], bool]:
        """`Total` under the table, with rows such as `Average`, and whether it is confirmed.

        A repeated `Total` is a group.
        """
        rows, labels = self._rows, self._labels
        recent = range(max(len(rows) - _RECENT_ROWS, 0), len(rows))
        totals = [at for at in recent if re.fullmatch(_TOTAL, labels[at])]
        if len(totals) != 1:
            return set(), False
        first = total = totals[0]
        later = range(total + 1, len(rows))
        below = {at for at in later if _SUMMARY.fullmatch(labels[at]) or at in self._short}
        if any(has_number(rows[at]) for at in later if at not in below):
            return set(), False
        while first and _SUMMARY.fullmatch(labels[first - 1]):
            first -= 1
        # "Max" above a total that includes it is someone's name.
        if first < total and self._holds_sum(total, total, self._all_columns):
            first = total
        footer = {*range(first, total + 1), *below}
        # A column of rates does not add up, so another column may confirm it. With no number to
        # read, it does not matter to the sums which it is.
        is_empty = not any(self._column(at)[:, total].any() for at in self._numeric)
        return footer, is_empty or self._holds_sum(total, first, self._all_columns)

    def _subtotals(self) -> set[int]:
        """Rows such as `DE Total`. A name may hold that word, so all must add up in one column."""
        labels = enumerate(self._labels)
        totals = {at for at, text in labels if _MENTIONS_TOTAL.search(text[:_LABEL_LENGTH])}
        if not totals or any(map(has_number, self._rows[max(totals) + 1 :])):
            return set()
        readings = (numbers for at in self._read_columns for numbers in self._column(at))
        return totals if any(_add_up(numbers, totals) for numbers in readings) else set()

    def _ends_in_bare_numbers(self) -> bool:
        """As AutoSum leaves them: only numbers, in a row that is short or starts with an empty
        cell, unlike those above it."""
        if not self._rows:
            return False
        recent = range(len(self._rows))[-1 - _FULL_ROWS :]
        *above, is_bare = (at in self._short or not self._rows[at][0].strip() for at in recent)
        if not is_bare or any(above) or (len(above) < _FULL_ROWS and not self._earlier()):
            return False
        cells = (cell.replace(":", "") for cell in self._rows[-1] if cell.strip())
        return all(has_number([cell]) for cell in cells)

    def _holds_sum(self, row: int, stop: int, columns: Iterable[int]) -> bool:
        """Whether, in one of the columns, the row equals the sum of all the rows before `stop`."""
        earlier = self._earlier()
        for at in columns:
            cell, above = self._column(at)[:, row], self._column(at)[:, :stop]
            sums, terms = above.sum(axis=1), np.count_nonzero(above, axis=1)
            if at in self._numeric:
                found = _equal(cell, sums + earlier.get(self._numeric[at], 0))
            elif earlier:  # which has no sum for this column
                found = (terms >= _MANY_ROWS) & (cell >= sums) & (sums > 0)
            else:
                found = (terms > 1) & _equal(cell, sums)
            if found.any():
                return True
        return False


def may_have_total(data: bytes, separator: str) -> bool:
    """A quick test of the end of a delimited file, which may give false positives."""
    end = "\n" + data[-_TAIL_BYTES:].decode(errors="ignore")
    pattern = rf'\n\W*{_TOTAL}\W|(?i:total)|\n("")?{re.escape(separator)}.*\n$'
    return bool(re.search(pattern, end))


def _add_up(numbers: Floats, totals: set[int]) -> bool:
    """Whether each holds the sum of the rows since the one before it, or of all above it."""
    part, whole, terms = 0.0, 0.0, 0
    for at, number in enumerate(numbers[: max(totals) + 1].tolist()):
        if at not in totals:
            part, whole, terms = part + number, whole + number, terms + bool(number)
        elif _equal(number, np.array([part, whole])).any():
            part = 0.0
        else:
            return False
    return terms > 1


def _equal(cells: Floats | float, sums: Floats) -> Mask:
    equal: Mask = (sums != 0) & (np.abs(cells - sums) <= _TOLERANCE * np.abs(sums))
    return equal


def _numbers(cells: pl.Series) -> Floats:
    """The cells read with a decimal point, and with a decimal comma. A duration is its seconds."""
    cells = cells.str.head(MAX_NUMBER_LENGTH)
    digits = cells.str.extract(r"([.,]?[0-9][0-9.,'’\s]*)")
    exponent = cells.str.extract(r"[0-9]([eE][-+]?[0-9]+)").fill_null("")
    sign = 1 - 2 * cells.str.contains(r"^\D*[-−–(]|-$").cast(pl.Int8)
    point = digits.str.replace_all("[^0-9.]", "")
    comma = digits.str.replace_all("[^0-9,]", "").str.replace(",", ".", literal=True)
    readings = (
        sign * (text + exponent).cast(pl.Float64, strict=False)
        for text in (point, comma.zip_with(exponent == "", point))
    )
    numbers: Floats = np.nan_to_num([each.to_numpy() for each in readings], posinf=0, neginf=0)
    if (is_duration := cells.str.contains(":[0-9]").fill_null(False)).any():
        seconds = read_numbers(cells.filter(is_duration).str.strip_chars()).values
        numbers[:, is_duration.to_numpy()] = np.nan_to_num(seconds, posinf=0, neginf=0)
    return numbers
