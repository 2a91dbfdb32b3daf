"""Times with their fractions of a second, for expressions and joins. Cells need only seconds."""

import numpy as np
import polars as pl

from bootstream.events.batch import MICROSECONDS
from bootstream.events.column import ParsedColumn, to_primitive
from bootstream.events.times import read_times, ticks_per_second
from bootstream.kernel import Integers
from bootstream.schema import Zone
from bootstream.schema.time_formats import TIME_UNITS

_FRACTION = r"[0-9]{2}:?[0-9]{2}:?[0-9]{2}[.,]([0-9]{1,6})"


def read_instants(
    column: pl.Series, zone: Zone, time_format: str | None = None, *, by_column: bool = False
) -> ParsedColumn:
    """Epoch microseconds, from any spelling that `read_times` takes."""
    seconds = read_times(column, time_format, by_column=by_column, zone=zone)
    per_second = TIME_UNITS[time_format].denominator if time_format in TIME_UNITS else None
    if isinstance(column.dtype, pl.Datetime):
        fractions = column.dt.microsecond().fill_null(0).to_numpy()
    elif (column := to_primitive(column)).dtype == pl.String:
        fractions = _from_text(column, seconds.values, per_second)
    else:
        fractions = _from_counts(column, seconds.values, per_second)
    return ParsedColumn(seconds.values * MICROSECONDS + fractions, seconds.faults)


def _from_text(texts: pl.Series, seconds: Integers, unit: int | None) -> Integers:
    digits = texts.str.extract(_FRACTION).str.pad_end(6, "0")
    fractions: Integers = digits.cast(pl.Int64).fill_null(0).to_numpy()
    texts = texts.str.strip_chars()
    if (floats := texts.cast(pl.Float64, strict=False)).null_count() == len(texts):
        return fractions
    integers = texts.cast(pl.Int64, strict=False)
    counted = np.where(
        integers.is_null().to_numpy(),
        _from_counts(floats, seconds, unit),
        _from_counts(integers, seconds, unit),
    )
    return np.where(floats.is_null().to_numpy(), fractions, counted)


def _from_counts(counts: pl.Series, seconds: Integers, unit: int | None) -> Integers:
    """The remainder of a count since 1970. A date that is written as one number has none."""
    whole = (counts.floor() if counts.dtype.is_float() else counts).cast(pl.Int64, strict=False)
    ticks = whole.fill_null(0).to_numpy()
    below_one = (counts.cast(pl.Float64) - whole).fill_null(0).to_numpy() * counts.dtype.is_float()
    per_second = unit or ticks_per_second(ticks)
    fractions = np.round((ticks % per_second + below_one) * MICROSECONDS / per_second)
    return np.where(ticks // per_second == seconds, fractions, 0).astype(np.int64)
