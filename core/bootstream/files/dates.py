"""Dates in local formats, such as 31/01/2024 2:05 PM, Jan 31, 2024 and 2024/01/31.

01/02/2024 is ambiguous. If the rest of the column does not resolve it, that is an error.
"""

import numpy as np
import polars as pl

from bootstream.errors import DataError, quoted
from bootstream.events.times import read_times
from bootstream.files.chunks import Chunk, Example, Reader, trimmed
from bootstream.files.options import Dates

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_PART = r"[0-9]{1,4}|[a-z]{3,9}"
_SEPARATOR = r"(?:st|nd|rd|th)?(?:[-/.,年月]\s*|\s+)"
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+)?"
    rf"(?<a>{_PART}){_SEPARATOR}(?<b>{_PART}){_SEPARATOR}(?<c>[0-9]{{1,4}})[.日]?"
    r"(?:(?:[t:]|,?\s+(?:at\s+)?)(?<hour>[0-9]{1,2})"
    r"(?:[:.](?<minute>[0-9]{2})(?:[:.](?<second>[0-9]{2})(?:[.,][0-9]+)?)?)?"
    r"\s*(?:(?<am_pm>[ap])\.?m\.?)?\s*(?:z|utc|gmt)?(?<offset>[-+][0-9]{2}(?::?[0-9]{2})?)?)?$"
)
# The format of C's ctime and of the date command has the year last: Tue Jan 2 10:00:00 UTC 2024.
_YEAR_LAST = r"^(.*[a-z]{3}\s+[0-9]{1,2})( [0-9]{2}:[0-9]{2}:[0-9]{2}.*) ([0-9]{4})$"
_ORDERS = {
    "day-first": ("c", "b", "a"),
    "month-first": ("c", "a", "b"),
    "year-first": ("a", "b", "c"),
}
"""Which of a date's three parts are its year, month and day."""
_SPREADSHEET_1970, _SPREADSHEET_MAX = 25_569, 2_958_465  # 1970-01-01 and 9999-12-31
# Likely day numbers (1954 to 2119) and years. As epoch seconds, all are on the first day of 1970.
_SPREADSHEET_DAYS, _YEARS = (20_000, 80_000), (1900, 2100)


class DateNormalizer:
    """Converts one column of one file, chunk by chunk, to unambiguous dates."""

    def __init__(self, field: str, dates: Dates | None, reader: Reader, label: str) -> None:
        self._field = field
        self._dates = dates
        self._reader = reader
        self._label = f"{label}, column {quoted(field)}"
        self._order: str | None = dates if dates in _ORDERS else None
        self._is_given = self._order is not None
        self._numbers_checked = dates is not None

    def normalize(self, chunk: Chunk, column: pl.Series, keep_text: bool) -> pl.Series:
        """Dates, or text if `keep_text` or a cell is not ISO 8601. May raise `DataError`."""
        if column.dtype != pl.String and not column.dtype.is_numeric():
            return column
        if not self._numbers_checked:
            self._check_numbers(chunk, column)
        if self._dates in ("spreadsheet", "year-first"):
            column = self._from_numbers(column)
        parsed = read_times(column)
        if not parsed.faults:
            dates = pl.Series(column.name, parsed.values * 1000).cast(pl.Datetime("ms"))
            return column if keep_text else dates
        rows = np.flatnonzero(parsed.faults["invalid"] & ~parsed.faults["missing"])
        if column.dtype != pl.String or not len(rows):
            return column
        cells = column.gather(rows)
        parts = _parts(cells)
        if self._order is None and parts.select(_is_ambiguous().any()).item():
            self._order = self._scan_column()
        iso = parts.select(_iso_8601(self._order, self._is_given)).to_series()
        readable = pl.Series(~read_times(iso).faults.get("invalid", np.zeros(len(rows), bool)))
        return column.clone().scatter(rows, iso.zip_with(readable, cells))

    def _check_numbers(self, chunk: Chunk, column: pl.Series) -> None:
        numbers = _numbers(column)
        self._numbers_checked = column.null_count() < len(column)
        cell = chunk.example(column, numbers.is_not_null())
        for (low, high), what, flag in (
            (_SPREADSHEET_DAYS, "a spreadsheet's count of days", "spreadsheet"),
            (_YEARS, "a year", "year-first"),
        ):
            if cell and numbers.is_between(low, high).all():
                raise DataError(
                    f"{self._label}: {cell} could be {what} or seconds since 1970; "
                    f"pass --dates {flag} or --dates epoch"
                )

    def _from_numbers(self, column: pl.Series) -> pl.Series:
        numbers, texts = _numbers(column), column.cast(pl.String)
        if self._dates == "year-first":
            years = numbers.cast(pl.Int64, strict=False).cast(pl.String) + "-01-01"
            return years.zip_with(numbers.is_between(*_YEARS).fill_null(False), texts)
        milliseconds = ((numbers - _SPREADSHEET_1970) * 86_400).round() * 1000
        dates = milliseconds.cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))
        is_day = numbers.is_between(1, _SPREADSHEET_MAX).fill_null(False)
        return dates.set(~is_day, None).cast(pl.String).zip_with(is_day, texts)

    def _scan_column(self) -> str:
        """Find the order of day and month from the whole column, in a separate pass."""
        found: dict[str, Example] = {}
        for chunk in self._reader():
            column = trimmed(chunk.frame[self._field].cast(pl.String))
            evidence = _parts(column).select(
                _must_be("day-first").alias("day-first"),
                _must_be("month-first").alias("month-first"),
                ambiguous=_is_ambiguous(),
                short=_is_ambiguous() & (pl.col("c").str.len_bytes() < 4),
            )
            for flags in evidence:
                if flags.name not in found and (cell := chunk.example(column, flags)):
                    found[flags.name] = cell
        shown = [order for order in _ORDERS if order in found]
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


def _parts(cells: pl.Series) -> pl.DataFrame:
    words = cells.str.strip_chars().str.to_lowercase().str.replace(r"\s*\(.*\)$", "")
    words = words.str.replace(_YEAR_LAST, "$1 $3$2")
    words = words.str.replace(r"^([0-9]{4}[-/][0-9]{2})$", "$1-01")
    return words.str.extract_groups(_DATE).struct.unnest()


def _number(part: str) -> pl.Expr:
    return pl.col(part).cast(pl.Int32, strict=False)


def _year_last() -> pl.Expr:
    """Three numbers, of which the first is not a four-digit year."""
    return (pl.col("a").str.len_bytes() <= 2) & _number("b").is_not_null()


def _must_be(order: str) -> pl.Expr:
    _, month, day = _ORDERS[order]
    return _year_last() & _number(day).is_between(13, 31) & _number(month).is_between(1, 12)


def _is_ambiguous() -> pl.Expr:
    a, b = _number("a"), _number("b")
    either = a.is_between(1, 12) & b.is_between(1, 12) & (a != b)
    return _year_last() & (either | (pl.col("c").str.len_bytes() < 4))


def _iso_8601(order: str | None, is_given: bool) -> pl.Expr:
    numeric = pl.lit(order or "day-first")
    if not is_given:
        numeric = pl.when(_number("a") > 12).then(pl.lit("day-first")).otherwise(numeric)
        numeric = pl.when(_number("b") > 12).then(pl.lit("month-first")).otherwise(numeric)
    named_middle = _number("b").is_null()
    short_year_first = pl.lit(order == "year-first") & (pl.col("c").str.len_bytes() < 4)
    shape = (
        pl.when(_number("a").is_null())
        .then(pl.lit("month-first"))
        .when((pl.col("a").str.len_bytes() == 4) | short_year_first)
        .then(pl.lit("year-first"))
        .when(named_middle)
        .then(pl.lit("day-first"))
        .otherwise(numeric)
    )
    year, month, day = (
        pl.coalesce(pl.when(shape == name).then(parts[at]) for name, parts in _ORDERS.items())
        for at in range(3)
    )
    century = pl.when(year >= "69").then(pl.lit("19")).otherwise(pl.lit("20"))  # as in POSIX
    hour = _number("hour").fill_null(0)
    afternoon = (pl.col("am_pm") == "p").cast(pl.Int32) * 12
    is_24_hour = pl.col("am_pm").is_null() | (hour > 12)
    hour = pl.when(is_24_hour).then(hour).otherwise(hour % 12 + afternoon)
    return pl.format(
        "{}-{}-{}T{}:{}:{}{}",
        pl.when(year.str.len_bytes() == 2).then(century + year).otherwise(year),
        month.replace(_MONTHS).str.zfill(2),
        day.str.zfill(2),
        hour.cast(pl.String).str.zfill(2),
        pl.col("minute").fill_null("00"),
        pl.col("second").fill_null("00"),
        pl.col("offset").fill_null("Z"),
    )
