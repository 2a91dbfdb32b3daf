"""A file's column of times, where one cell alone is ambiguous, as 01/02/2024 and 45293 are.

If neither a flag nor the rest of the column resolves it, that is an error.
"""

import numpy as np
import polars as pl

from bootstream.errors import DataError, quoted
from bootstream.events.batch import MICROSECONDS
from bootstream.events.dates import ORDERS, order_evidence, to_iso_8601
from bootstream.events.instants import read_instants
from bootstream.events.records import NOT_SCALAR
from bootstream.events.times import read_times
from bootstream.files.chunks import Chunk, Example, Reader, trimmed
from bootstream.files.options import Dates
from bootstream.kernel import Integers
from bootstream.schema import DAY, UTC_ZONE, Zone

_SPREADSHEET_1970, _SPREADSHEET_MAX = 25_569, 2_958_465  # 1970-01-01 and 9999-12-31
# Likely day numbers (1954 to 2119) and years. As epoch seconds, all are on the first day of 1970.
_SPREADSHEET_DAYS, _YEARS = (20_000, 80_000), (1900, 2100)
# 1980 to 2049 in a spreadsheet. As days since 1970, these would be 2050 or later.
_LIKELY_SPREADSHEET_DAYS = 29_221, 54_788


class DateNormalizer:
    """Converts one column of one file, chunk by chunk, to unambiguous dates."""

    def __init__(
        self,
        field: str,
        dates: Dates | None,
        reader: Reader,
        label: str,
        zone: Zone = UTC_ZONE,
        *,
        keeps_fractions: bool = False,
    ) -> None:
        """Without `keeps_fractions`, times are rounded down to seconds."""
        self._zone = zone
        self._keeps_fractions = keeps_fractions
        self._field = field
        self._dates = dates
        self._reader = reader
        self._label = f"{label}, column {quoted(field)}"
        self._order: str | None = dates if dates in ORDERS else None
        self._is_given = self._order is not None
        self._numbers_checked = dates is not None
        self.is_guessed = False
        """Whether numbers are taken to be a spreadsheet's days, though no flag says so."""

    def normalize(self, chunk: Chunk, column: pl.Series, keep_text: bool) -> pl.Series:
        """Dates, or text if `keep_text` or a cell is no time. May raise `DataError`."""
        if column.dtype != pl.String and not column.dtype.is_numeric():
            return column
        if not self._numbers_checked:
            self._check_numbers(chunk, column)
        if self._dates in ("spreadsheet", "year-first"):
            column = self._from_numbers(column)
        rewritten: dict[str, str] = {}  # a group shows a written date as ISO 8601

        def written(cells: pl.Series) -> pl.Series:
            iso = self._to_iso_8601(cells)
            if not self._zone.name:
                iso = iso.str.replace(r"(T[0-9:]+)$", "${1}Z")
            if keep_text:
                rewritten.update(pair for pair in zip(cells, iso, strict=True) if pair[1])
            return iso

        only_counts = self._dates == "epoch"
        parsed = read_times(
            column, by_column=True, only_counts=only_counts, written=written, zone=self._zone
        )
        faults = {name: pl.Series(flags) for name, flags in parsed.faults.items()}
        invalid = faults.get("invalid", pl.repeat(False, len(column), eager=True))
        seconds = pl.Series(column.name, parsed.values).set(invalid, None)
        dates = (seconds * 1000).cast(pl.Datetime("ms", "UTC" if self._zone.name else None))
        if self._keeps_fractions:
            instants = seconds * MICROSECONDS + pl.Series(self._fractions(column, parsed.values))
            dates = instants.cast(pl.Datetime("us", "UTC" if self._zone.name else None))
        if not (keep_text or faults):
            return dates
        if keep_text and column.dtype != pl.String:
            return column
        texts = column.cast(pl.String)
        valid = texts.replace(rewritten) if keep_text else dates.cast(pl.String)
        if not faults:
            return valid
        # A date that the column's order rules out must not be read on its own by `transform`.
        rejected = texts.zip_with(faults["missing"], NOT_SCALAR + texts)
        return rejected.zip_with(invalid, valid).alias(column.name)

    def _fractions(self, column: pl.Series, seconds: Integers) -> Integers:
        """Fractions of a second, in microseconds. They do not depend on the order of a date."""
        instants = read_instants(column, self._zone, by_column=True).values
        is_rounded_up = instants == (seconds + 1) * MICROSECONDS
        return np.where(is_rounded_up, MICROSECONDS, instants % MICROSECONDS)

    def _to_iso_8601(self, cells: pl.Series) -> pl.Series:
        iso = to_iso_8601(cells, self._order, self._is_given)
        if self._order is None and order_evidence(cells.filter(iso.is_null()))["ambiguous"].any():
            self._order = self._scan_column()
            return self._to_iso_8601(cells)
        return iso

    def _check_numbers(self, chunk: Chunk, column: pl.Series) -> None:
        numbers = _numbers(column)
        self._numbers_checked = column.null_count() < len(column)
        cell = chunk.example(column, numbers.is_not_null())
        if cell and numbers.is_between(*_LIKELY_SPREADSHEET_DAYS).all():
            self._dates, self.is_guessed = "spreadsheet", True
            return
        for (low, high), what, flag in (
            (_SPREADSHEET_DAYS, "a spreadsheet's count of days", "spreadsheet"),
            (_YEARS, "a year", "year-first"),
        ):
            if cell and numbers.is_between(low, high).all():
                raise DataError(
                    f"{self._label}: {cell} could be {what} or seconds since 1970; "
                    f"pass --dates {flag} or --dates epoch, or for days since 1970 "
                    "--time-format days"
                )

    def _from_numbers(self, column: pl.Series) -> pl.Series:
        numbers, texts = _numbers(column), column.cast(pl.String)
        if self._dates == "year-first":
            years = numbers.cast(pl.Int64, strict=False).cast(pl.String) + "-01-01"
            return years.zip_with(numbers.is_between(*_YEARS).fill_null(False), texts)
        milliseconds = ((numbers - _SPREADSHEET_1970) * DAY).round() * 1000
        dates = milliseconds.cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))
        is_day = numbers.is_between(1, _SPREADSHEET_MAX).fill_null(False)
        return dates.set(~is_day, None).cast(pl.String).zip_with(is_day, texts)

    def _scan_column(self) -> str:
        """Find the order of day and month from the whole column, in a separate pass."""
        found: dict[str, Example] = {}
        for chunk in self._reader():
            column = trimmed(chunk.frame[self._field].cast(pl.String))
            for flags in order_evidence(column):
                if flags.name not in found and (cell := chunk.example(column, flags)):
                    found[flags.name] = cell
        shown = [order for order in ORDERS if order in found]
        if "short" in found:
            raise DataError(
                f"{self._label}: {found['short']} does not show which part is the year; pass "
                "--dates day-first, --dates month-first or --dates year-first"
            )
        if len(shown) == 1:
            return shown[0]
        cause = "no other cell shows which"
        if shown:
            cause = f"it has both {found['day-first']} and {found['month-first']}"
        raise DataError(
            f"{self._label}: {found['ambiguous']} could have the day or the month first, and "
            f"{cause}; pass --dates day-first or --dates month-first"
        )


def _numbers(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        column = column.str.replace(",", ".", literal=True)
    return column.cast(pl.Float64, strict=False)
