"""Dates in local formats, such as 31/01/2024 2:05 PM, Jan 31, 2024 and 2024/01/31."""

import polars as pl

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
    r"\s*(?:(?<am_pm>[ap])\.?m\.?)?\s*(?<utc>z|utc|gmt)?(?<offset>[-+][0-9]{2}(?::?[0-9]{2})?)?)?$"
)
# The format of C's ctime and of the date command has the year last: Tue Jan 2 10:00:00 UTC 2024.
_YEAR_LAST = r"^(.*[a-z]{3}\s+[0-9]{1,2})( [0-9]{2}:[0-9]{2}:[0-9]{2}.*) ([0-9]{4})(utc|gmt)?$"
# Brackets at the end add nothing after an offset, or to a date with no time. (PST) alone would.
_REMARK = r"^([^:]*?)\s*\(.*\)$|([-+][0-9]{2}:?[0-9]{2}|utc|gmt|[0-9]z)\s*\(.*\)$|\s*\((utc|gmt)\)$"
ORDERS = {
    "day-first": ("c", "b", "a"),
    "month-first": ("c", "a", "b"),
    "year-first": ("a", "b", "c"),
}
"""Which of a date's three parts are its year, month and day."""


def to_iso_8601(cells: pl.Series, order: str | None = None, is_given: bool = False) -> pl.Series:
    """Each date as ISO 8601. With no `order`, an ambiguous one such as 01/02/2024 is null.

    An order that `is_given` by the user holds even for a date that fits only another order.
    """
    iso = _iso_8601(order, is_given)
    return _parts(cells).select(iso if order else pl.when(~_is_ambiguous()).then(iso)).to_series()


def order_evidence(cells: pl.Series) -> pl.DataFrame:
    """Flags for the dates that fit one order only, that are ambiguous, or have a short year too."""
    return _parts(cells).select(
        _must_be("day-first").alias("day-first"),
        _must_be("month-first").alias("month-first"),
        ambiguous=_is_ambiguous(),
        short=_is_ambiguous() & (pl.col("c").str.len_bytes() < 4),
    )


def _parts(cells: pl.Series) -> pl.DataFrame:
    words = cells.str.strip_chars().str.to_lowercase().str.replace(_REMARK, "$1$2$3")
    words = words.str.replace(_YEAR_LAST, "$1 $3$2$4")
    words = words.str.replace(r"^([0-9]{4}[-/][0-9]{2})$", "$1-01")
    return words.str.extract_groups(_DATE).struct.unnest()


def _number(part: str) -> pl.Expr:
    return pl.col(part).cast(pl.Int32, strict=False)


def _year_last() -> pl.Expr:
    """Three numbers, of which the first is not a four-digit year."""
    return (pl.col("a").str.len_bytes() <= 2) & _number("b").is_not_null()


def _must_be(order: str) -> pl.Expr:
    _, month, day = ORDERS[order]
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
        pl.coalesce(pl.when(shape == name).then(parts[at]) for name, parts in ORDERS.items())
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
        pl.coalesce("offset", pl.when(pl.col("utc").is_not_null()).then(pl.lit("Z")), pl.lit("")),
    )
