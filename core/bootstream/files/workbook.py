"""One sheet of a workbook. It is held in memory; a sheet has at most about a million rows."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal

import fastexcel
import polars as pl

from bootstream.errors import DataError, quoted, suggestion
from bootstream.files import chunks, names
from bootstream.files.chunks import Chunk
from bootstream.files.content import Content
from bootstream.files.header import SAMPLE_ROWS, Header, Row, find_header
from bootstream.files.options import ReadOptions
from bootstream.files.totals import EarlierRows

# A duration is stored as days, and comes back as a time on one of the calendar's first days. From
# February 28 on, the count is unreliable: spreadsheets take 1900 for a leap year.
_DURATION = r"^(?:1899-12-31|1900-01-..|1900-02-(?:[01].|2[0-7])) [0-9:.]+$"
_DAY_ZERO_MS = -25_568 * 86_400_000  # 1899-12-31


class Sheet:
    """The sheet in `options`, or else the only one that has the fields. Raises `DataError`."""

    def __init__(self, content: Content, fields: Sequence[str], options: ReadOptions) -> None:
        self._content = content
        self._fields = fields
        self._header_line = options.header_line
        with self._translate_errors():
            self._book = fastexcel.read_excel(Path(content.seekable_path).read_bytes())
        self.name, self._cells = self._choose_sheet(options.sheet)

    def chunks(self, numeric: Collection[str]) -> Iterator[Chunk]:
        """The rows below the header. `numeric` names the fields that are read as numbers."""
        rows = self._rows_from_header()
        label = f"{self._content.label}, sheet {quoted(self.name)}, row"
        header = Header.of(rows, self._fields, label, self._header_line is not None)
        cells = self._with_exact_numbers(header, numeric)
        read = partial(_chunks, cells, header, rows[0][0], numeric)
        return read(EarlierRows(partial(read, None), numeric))

    def columns(self) -> Sequence[str]:
        """The names in the header."""
        return [cell.strip() for cell in self._rows_from_header()[0][1]]

    def as_text(self) -> bytes:
        """Every cell as CSV. Stored fingerprints depend on these exact bytes."""
        return self._cells.write_csv(include_header=False).encode()

    def _rows_from_header(self) -> list[Row]:
        sample = _sample(self._cells, self._header_line)
        at, _ = find_header(sample, self._fields, self._header_line)
        return sample[at:]

    def _choose_sheet(self, wanted: str | None) -> tuple[str, pl.DataFrame]:
        label, sheets = self._content.label, self._book.sheet_names
        if wanted is not None:
            if (at := names.find(wanted, sheets, label)) is None:
                hint = suggestion(wanted, sheets)
                raise DataError(f"{label} has no sheet {quoted(wanted)}{hint}")
            sheets = [sheets[at]]
        best: list[tuple[str, pl.DataFrame]] = []
        most = 0
        for name in sheets:
            cells = self._load(name, "string")
            if sample := _sample(cells, self._header_line):
                named = find_header(sample, self._fields, self._header_line)[1]
                if named >= most:
                    best, most = [*(best if named == most else ()), (name, cells)], named
        if not best:
            raise DataError(f"{label} is empty; a table needs a row that names its columns")
        if len(best) > 1 and most == len(self._fields):
            raise DataError(
                f"{label}: the events could be in sheet {quoted(best[0][0])} or in "
                f"{quoted(best[1][0])}; name one with --sheet"
            )
        return best[0]

    def _with_exact_numbers(self, header: Header, numeric: Collection[str]) -> pl.DataFrame:
        """As text, the library rounds numbers to nine places; as floats, it reads "007" as 7."""
        used = {at: field for field, at in header.columns.items()}
        if not used:
            return self._cells
        floats = self._load(self.name, "float")
        # Only a cell that holds a number, or a Boolean, can be read as a Boolean.
        booleans = self._load(self.name, "boolean")
        exact = []
        for at, field in used.items():
            text, number = self._cells.to_series(at), floats.to_series(at)
            is_number = booleans.to_series(at).is_not_null() & ~text.is_in(["true", "false"])
            printed = number.cast(pl.String)
            if field in numeric:
                # The exponent distinguishes the number 1.234 from text, which could mean 1234.
                printed = printed.str.replace(r"^([^e]*)$", "${1}e0")
                text = _durations_as_seconds(text)
            else:
                # A spreadsheet keeps 15 digits. An exponent marks a longer id as inexact.
                printed = printed.str.replace(r"^(-?[0-9])([0-9]{15})\.0$", "${1}.${2}e+15")
                printed = printed.str.strip_suffix(".0")
            exact.append(printed.zip_with(is_number.fill_null(False), text).alias(text.name))
        return self._cells.with_columns(exact)

    def _load(self, name: str, dtype: Literal["string", "float", "boolean"]) -> pl.DataFrame:
        with self._translate_errors():
            sheet = self._book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)
            return sheet.to_polars()

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except fastexcel.FastExcelError:
            raise DataError(
                f"{self._content.label} cannot be read as a workbook; if it is a zip archive, "
                "unpack it, and if it has a password, save it without one"
            ) from None


def _chunks(
    cells: pl.DataFrame,
    header: Header,
    first: int,
    numeric: Collection[str],
    earlier: EarlierRows | None,
) -> Iterator[Chunk]:
    for start in range(first, cells.height, chunks.CHUNK_ROWS):
        stop = min(start + chunks.CHUNK_ROWS, cells.height)
        rows = (row for row in _rows(cells[start:stop], start + 1) if any(row[1]))
        before = earlier if start > first else None
        chunk = header.chunk(rows, stop / cells.height, stop == cells.height, numeric, before)
        yield replace(chunk, unit="row", is_regional=True)


def _durations_as_seconds(cells: pl.Series) -> pl.Series:
    """Only if one is under a day. Otherwise they may be small numbers with a date's format."""
    if not cells.str.starts_with("1899-12-31 ").any():
        return cells
    is_duration = cells.str.contains(_DURATION).fill_null(False)
    times = cells.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False)
    seconds = ((times.dt.epoch("ms") - _DAY_ZERO_MS) / 1000).cast(pl.String) + "e0"
    return seconds.zip_with(is_duration, cells).alias(cells.name)


def _rows(cells: pl.DataFrame, first: int) -> Iterator[Row]:
    return enumerate(cells.fill_null("").iter_rows(), first)


def _sample(cells: pl.DataFrame, header_line: int | None) -> list[Row]:
    filled = (row for row in _rows(cells, 1) if "".join(row[1]).strip())
    return list(islice(filled, SAMPLE_ROWS + (header_line or 0)))
