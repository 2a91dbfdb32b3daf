"""Epoch seconds from a column of any type. A time with no offset is in the given zone."""

import re
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from bootstream.events.batch import NO_TIME
from bootstream.events.column import ParsedColumn, to_mask, to_primitive
from bootstream.events.dates import to_iso_8601
from bootstream.events.factorize import factorize
from bootstream.events.numbers import MISSING_WORDS
from bootstream.kernel import Integers
from bootstream.schema import DAY, HOUR, UTC_ZONE, WHOLE_NUMBER, Zone
from bootstream.schema.time_formats import TIME_UNITS

MAX_SECONDS_AHEAD = DAY  # more than any time zone offset that is mistaken for UTC

# The years 1000 to 9999. A two-digit year is ambiguous.
_EARLIEST, _LATEST = -30_610_224_000, 253_402_300_799
# An epoch time under 1e11 is in seconds (until the year 5138), then ms, µs and ns.
_UNIT_LIMITS = np.array([10**11, 10**14, 10**17])
_PER_SECOND = np.array([1, 10**3, 10**6, 10**9])
# Dates written as one number, from 202401 to 20240131235959999. As epoch times, those of the years
# 1900 to 2099 would lie in 1970, 1976, 2030 to 2036, or after 2500.
_DATE_DIGITS, _HOUR_DIGITS = (6, 8, 10, 12, 14, 17), 10

# The formats that have a fast parser, each with a rough pattern of the text that it reads.
_FAST_FORMATS = {
    "%+": r"....-.{14,}(Z|[+-]..:?..)",
    "epoch": r"[0-9.]+",
    "%Y-%m-%dT%H:%M:%S%.f": r".{10}T[0-9:.]+",
    "%Y-%m-%d %H:%M:%S%.f": r".{10} [0-9:.]+",
    "%Y-%m-%d": r"....-..-..",
    "%d/%b/%Y:%H:%M:%S %z": r"../.../.{19}",
}
_ISO_8601 = (
    r"(?i)^(?<year>[0-9]{4})-?(?<month>[0-9]{2})-?(?<day>[0-9]{2})"
    r"(?:[T ](?<hour>[0-9]{1,2})(?::?(?<minute>[0-9]{2})(?::?(?<second>[0-9]{2})(?:[.,][0-9]+)?)?)?"
    r" ?(?<utc>Z|UTC|GMT)?(?:(?<offset>[+-][0-9]{2})(?::?(?<offset_minutes>[0-9]{2}))?)?)?$"
)

# Polars needs a whole date, and an hour with its minute. Each entry is the directives that give a
# part, and then a directive and a value to add if a pattern has none of them.
_PARTS = (("mbBj", "%m", "1"), ("dj", "%d", "1"), ("HI", "%H", "0"), ("M", "%M", "0"))
_AS_POLARS = {".%f": "%.f", "%f": "%-f", "%z": "%#z"}

_Reader = Callable[[pl.Series], Integers]


def read_times(
    column: pl.Series,
    time_format: str | None = None,
    *,
    by_column: bool = False,
    only_counts: bool = False,
    written: Callable[[pl.Series], pl.Series] = to_iso_8601,
    zone: Zone = UTC_ZONE,
) -> ParsedColumn:
    """Seconds, rounded down, from dates, text, or epoch s, ms, µs or ns.

    With `by_column`, numbers such as 202403 are dates only if at least half of those of their
    length are. A stream cannot use that, as its batches are cut by chance. With `only_counts`, no
    number is a date. `written` converts dates in local formats.
    """
    from_numbers: _Reader = (
        _from_counts if only_counts else partial(_from_numbers, by_column=by_column, zone=zone)
    )
    if time_format in TIME_UNITS:
        from_numbers = partial(_from_unit, unit=time_format, zone=zone)
    if isinstance(column.dtype, pl.Datetime | pl.Date):
        seconds = _from_dates(column, zone)
    elif (column := to_primitive(column)).dtype == pl.Boolean:
        seconds = np.full(len(column), NO_TIME)
    elif time_format is not None and time_format not in TIME_UNITS:
        seconds = _from_pattern(column, time_format, zone)
    elif column.dtype == pl.String:
        seconds = _from_text(column, from_numbers, written, zone)
    else:
        seconds = from_numbers(column)
    invalid = (seconds < _EARLIEST) | (seconds > _LATEST)
    if not invalid.any():
        return ParsedColumn(seconds)
    rows = np.flatnonzero(invalid)
    words = column.gather(rows).cast(pl.String).str.strip_chars().str.to_lowercase()
    missing = np.zeros(len(column), bool)
    missing[rows] = to_mask(words.is_null() | words.is_in(MISSING_WORDS))
    return ParsedColumn(seconds, {"missing": missing, "invalid": invalid})


def _from_local(local: Integers, zone: Zone) -> Integers:
    """Epoch seconds from readings of the zone's clock."""
    if not zone.name:
        return local
    is_valid = (local >= _EARLIEST) & (local <= _LATEST)
    hours, index = np.unique(local[is_valid] // HOUR * HOUR, return_inverse=True)
    first, last = (
        np.array(list(map(zone.offset, (hours + second).tolist())), np.int64)[index]
        for second in (0, HOUR - 1)
    )
    changing = first != last
    first[changing] = list(map(zone.offset, local[is_valid][changing].tolist()))
    seconds = local.copy()
    seconds[is_valid] -= first
    return seconds


def _from_dates(column: pl.Series, zone: Zone) -> Integers:
    ticks = column.to_physical().cast(pl.Int64).fill_null(0).to_numpy()
    if isinstance(column.dtype, pl.Datetime):
        seconds = ticks // {"ms": 10**3, "us": 10**6, "ns": 10**9}[column.dtype.time_unit]
    else:
        seconds = ticks * DAY
    if column.has_nulls():
        seconds = np.where(to_mask(column.is_null()), NO_TIME, seconds)
    return seconds if getattr(column.dtype, "time_zone", None) else _from_local(seconds, zone)


def _whole(numbers: pl.Series) -> Integers:
    whole = (numbers.floor() if numbers.dtype.is_float() else numbers).cast(pl.Int64, strict=False)
    return whole.fill_null(NO_TIME).to_numpy()


def _from_unit(numbers: pl.Series, unit: str, zone: Zone) -> Integers:
    seconds, per = TIME_UNITS[unit].as_integer_ratio()
    ticks = _whole(numbers.cast(pl.Float64) * seconds if seconds > 1 else numbers)
    found = np.where(ticks == NO_TIME, NO_TIME, ticks // per)
    return _from_local(found, zone) if seconds == DAY else found  # a count of days is a date


def _from_counts(numbers: pl.Series) -> Integers:
    return _to_seconds(_whole(numbers))


def ticks_per_second(ticks: Integers) -> Integers:
    """The unit of each count since 1970, by its size. `NO_TIME` overflows abs(), and gets 1."""
    units: Integers = _PER_SECOND[np.searchsorted(_UNIT_LIMITS, np.abs(ticks), side="right")]
    return units


def _to_seconds(ticks: Integers) -> Integers:
    return ticks // ticks_per_second(ticks)


def _from_numbers(numbers: pl.Series, by_column: bool, zone: Zone) -> Integers:
    ticks = _whole(numbers)
    seconds = _to_seconds(ticks)
    least, most = (int(ticks.min()), int(ticks.max())) if len(ticks) else (0, 0)
    for digits in _DATE_DIGITS:
        low, high = 19 * 10 ** (digits - 2), 21 * 10 ** (digits - 2)
        if digits == _HOUR_DIGITS:  # one in a hundred real epoch times will look like these
            low = max(low, int(time.time()) + MAX_SECONDS_AHEAD)
        if least >= high or most < low:
            continue
        rows = np.flatnonzero((ticks >= low) & (ticks < high))
        texts = pl.Series(ticks[rows]).cast(pl.String) + "01000000"[digits - 6 :]
        dates = _parse(texts.str.head(14), "%Y%m%d%H%M%S", zone)
        valid = dates != NO_TIME
        # All nines is a common way to write "no date".
        alike = np.count_nonzero((ticks >= 10 ** (digits - 1)) & (ticks < 10**digits - 1))
        if not by_column or 2 * np.count_nonzero(valid) >= alike:
            replaced = valid if digits == _HOUR_DIGITS and not by_column else slice(None)
            seconds[rows[replaced]] = dates[replaced]
    return seconds


def _from_pattern(column: pl.Series, pattern: str, zone: Zone) -> Integers:
    if re.search("(Z|UTC|GMT)$", pattern):
        zone = UTC_ZONE
    texts = column.cast(pl.String).str.strip_chars()
    if column.dtype.is_float():
        texts = texts.str.replace(WHOLE_NUMBER, "$1")
    used = set(re.findall("%(.)", pattern))
    pattern = re.sub(r"\.%f|%.", lambda found: _AS_POLARS.get(found[0], found[0]), pattern)
    padded = texts
    for givers, directive, value in _PARTS:
        if used.isdisjoint(givers):
            padded, pattern = padded + f"|{value}", f"{pattern}|{directive}"
    seconds = _parse(padded, pattern, zone)
    if pattern.startswith(("%Y", "%y")) or not (seconds == NO_TIME).any():
        return seconds
    # A native date among the text, as in a workbook, cannot be mistaken for this pattern.
    return np.where(seconds == NO_TIME, _parse(texts, "%Y-%m-%d %H:%M:%S%.f", zone), seconds)


def _from_text(
    column: pl.Series, from_numbers: _Reader, written: Callable[[pl.Series], pl.Series], zone: Zone
) -> Integers:
    seconds = np.full(len(column), NO_TIME)
    rows = np.flatnonzero(to_mask(column.is_not_null()))
    texts = column.drop_nulls()
    digits = partial(_from_digits, from_numbers=from_numbers)
    # Try the first row's format first. Formats never disagree, so the order changes no result.
    first = texts[0] if len(texts) else ""
    forms = sorted(_FAST_FORMATS, key=lambda form: not re.fullmatch(_FAST_FORMATS[form], first))
    readers: list[_Reader] = [
        digits if f == "epoch" else partial(_parse, form=f, zone=zone) for f in forms
    ]
    readers += (
        partial(_from_any_iso_8601, zone=zone),
        partial(_from_written, written=written, zone=zone),
    )
    for read in readers:
        if not len(rows):
            break
        seconds[rows] = found = read(texts)
        left = np.flatnonzero(found == NO_TIME)
        rows, texts = rows[left], texts.gather(left)
    return seconds


def _from_digits(texts: pl.Series, from_numbers: _Reader) -> Integers:
    integers = texts.cast(pl.Int64, strict=False)
    if integers.has_nulls():  # as a float, a time in nanoseconds would lose digits
        texts = texts.str.strip_chars()
        integers, floats = (texts.cast(kind, strict=False) for kind in (pl.Int64, pl.Float64))
        return np.where(to_mask(integers.is_null()), from_numbers(floats), from_numbers(integers))
    return from_numbers(integers)


def _from_written(
    texts: pl.Series, written: Callable[[pl.Series], pl.Series], zone: Zone
) -> Integers:
    firsts, index = factorize(texts)
    return _from_any_iso_8601(written(texts.gather(firsts)), zone)[index]


def _from_any_iso_8601(texts: pl.Series, zone: Zone) -> Integers:
    parts = texts.str.strip_chars().str.extract_groups(_ISO_8601).struct.unnest()
    whole = pl.format(
        "{}-{}-{}T{}:{}:{}{}:{}",
        "year",
        "month",
        "day",
        *(pl.col(name).fill_null("00") for name in ("hour", "minute", "second")),
        pl.col("offset").fill_null("+00"),
        pl.col("offset_minutes").fill_null("00"),
    )
    seconds = _parse(parts.select(whole).to_series(), "%+", zone)
    is_local = to_mask(parts["utc"].is_null() & parts["offset"].is_null())
    return np.where(is_local, _from_local(seconds, zone), seconds)


def _parse(texts: pl.Series, form: str, zone: Zone) -> Integers:
    return _from_dates(texts.str.to_datetime(form, time_unit="ms", strict=False, cache=False), zone)
