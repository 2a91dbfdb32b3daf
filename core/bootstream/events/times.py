"""Epoch seconds from a column of any type. A time with no offset is in UTC."""

import re

import numpy as np
import polars as pl

from bootstream.events.batch import NO_TIME
from bootstream.events.column import ParsedColumn, to_mask, to_primitive
from bootstream.events.numbers import MISSING_WORDS
from bootstream.kernel import Integers

# The years 1000 to 9999. A two-digit year is ambiguous.
_EARLIEST, _LATEST = -30_610_224_000, 253_402_300_799
# An epoch time under 1e11 is in seconds (until the year 5138), then ms, µs and ns.
_UNIT_LIMITS = np.array([10**11, 10**14, 10**17])
_PER_SECOND = np.array([1, 10**3, 10**6, 10**9])

# The formats that have a fast parser, each with a rough pattern of the text that it reads.
_FAST_FORMATS = {
    "%+": r".{19,}(Z|[+-]..:?..)",
    "epoch": r"[0-9.]+",
    "%Y-%m-%dT%H:%M:%S%.f": r".{10}T[0-9:.]+",
    "%Y-%m-%d %H:%M:%S%.f": r".{10} [0-9:.]+",
    "%Y-%m-%d": r"....-..-..",
}
_ISO_8601 = (
    r"(?i)^(?<year>[0-9]{4})-?(?<month>[0-9]{2})-?(?<day>[0-9]{2})"
    r"(?:[T ](?<hour>[0-9]{1,2})(?::?(?<minute>[0-9]{2})(?::?(?<second>[0-9]{2})(?:[.,][0-9]+)?)?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?<offset>[+-][0-9]{2})(?::?(?<offset_minutes>[0-9]{2}))?)?)?$"
)


def read_times(column: pl.Series) -> ParsedColumn:
    """Seconds, rounded down, from dates, ISO 8601 text, or epoch s, ms, µs or ns."""
    if isinstance(column.dtype, pl.Datetime | pl.Date):
        seconds = _from_dates(column)
    elif (column := to_primitive(column)).dtype == pl.String:
        seconds = _from_text(column)
    elif column.dtype == pl.Boolean:
        seconds = np.full(len(column), NO_TIME)
    else:
        seconds = _from_numbers(column)
    invalid = (seconds < _EARLIEST) | (seconds > _LATEST)
    if not invalid.any():
        return ParsedColumn(seconds)
    rows = np.flatnonzero(invalid)
    words = column.gather(rows).cast(pl.String).str.strip_chars().str.to_lowercase()
    missing = np.zeros(len(column), bool)
    missing[rows] = to_mask(words.is_null() | words.is_in(MISSING_WORDS))
    return ParsedColumn(seconds, {"missing": missing, "invalid": invalid})


def _from_dates(column: pl.Series) -> Integers:
    ticks = column.to_physical().cast(pl.Int64).fill_null(0).to_numpy()
    if isinstance(column.dtype, pl.Datetime):
        seconds = ticks // {"ms": 10**3, "us": 10**6, "ns": 10**9}[column.dtype.time_unit]
    else:
        seconds = ticks * 86_400
    return np.where(to_mask(column.is_null()), NO_TIME, seconds) if column.has_nulls() else seconds


def _from_numbers(column: pl.Series) -> Integers:
    whole = (column.floor() if column.dtype.is_float() else column).cast(pl.Int64, strict=False)
    ticks = whole.fill_null(NO_TIME).to_numpy()
    unit = np.searchsorted(_UNIT_LIMITS, np.abs(ticks), side="right")
    seconds: Integers = ticks // _PER_SECOND[unit]  # NO_TIME overflows abs(), and is unchanged
    # 20240131 and 20240131235959 are much more likely dates than epoch times in 1970 and 2611.
    for form, scale in (("%Y%m%d", 1), ("%Y%m%d%H%M%S", 10**6)):
        rows = np.flatnonzero((ticks >= 19 * 10**6 * scale) & (ticks < 21 * 10**6 * scale))
        if len(rows):
            dates = _parse(whole.gather(rows).cast(pl.String), form)
            seconds[rows] = np.where(dates == NO_TIME, seconds[rows], dates)
    return seconds


def _from_text(column: pl.Series) -> Integers:
    seconds = np.full(len(column), NO_TIME)
    rows = np.flatnonzero(to_mask(column.is_not_null()))
    texts = column.drop_nulls()
    # Try the first row's format first. Formats never disagree, so the order changes no result.
    first = texts[0] if len(texts) else ""
    forms = sorted(_FAST_FORMATS, key=lambda form: not re.fullmatch(_FAST_FORMATS[form], first))
    for form in [*forms, "any"]:
        if not len(rows):
            break
        seconds[rows] = found = _read_as(texts, form)
        left = np.flatnonzero(found == NO_TIME)
        rows, texts = rows[left], texts.gather(left)
    return seconds


def _read_as(texts: pl.Series, form: str) -> Integers:
    if form == "epoch":
        return _from_digits(texts)
    if form == "any":
        texts = texts.str.strip_chars()
        seconds = _from_digits(texts)
        return np.where(seconds == NO_TIME, _from_iso_8601(texts), seconds)
    return _parse(texts, form)


def _from_digits(texts: pl.Series) -> Integers:
    integers = texts.cast(pl.Int64, strict=False)
    seconds = _from_numbers(integers)
    if integers.has_nulls():
        floats = texts.cast(pl.Float64, strict=False)
        return np.where(seconds == NO_TIME, _from_numbers(floats), seconds)
    return seconds


def _from_iso_8601(texts: pl.Series) -> Integers:
    parts = texts.str.extract_groups(_ISO_8601).struct.unnest()
    whole = pl.format(
        "{}-{}-{}T{}:{}:{}{}:{}",
        "year",
        "month",
        "day",
        *(pl.col(name).fill_null("00") for name in ("hour", "minute", "second")),
        pl.col("offset").fill_null("+00"),
        pl.col("offset_minutes").fill_null("00"),
    )
    return _parse(parts.select(whole).to_series(), "%+")


def _parse(texts: pl.Series, form: str) -> Integers:
    return _from_dates(texts.str.to_datetime(form, time_unit="ms", strict=False, cache=False))
