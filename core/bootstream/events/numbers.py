"""Numbers from a column of any type."""

import numpy as np
import polars as pl

from bootstream.events.column import ParsedColumn, to_mask, to_primitive
from bootstream.schema import DAY, HOUR, MAX_MAGNITUDE, MINUTE

MISSING_WORDS = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "nil", "\\n", "-")
"""What programs write, in any case, where a number or a time is missing."""

# Durations as clocks, Python and pandas write them, and as ISO 8601 does. "1:46" is not read, as it
# could be hours or minutes; nor are months and years, which have no fixed length.
_CLOCK = (
    r"^(?:(?<days>-?[0-9]+) days?,? \+?|(?<minus>-))?"
    r"(?<hours>[0-9]+):(?<minutes>[0-5]?[0-9]):(?<seconds>[0-5][0-9](?:[.,][0-9]+)?)$"
)
_STOPWATCH = r"^([0-5]?[0-9]:[0-5][0-9]\.[0-9]+)$"
_AMOUNT = "[0-9]+(?:[.,][0-9]+)?"
_ISO_8601 = (
    rf"^(?<minus>-)?p(?:(?<days>{_AMOUNT})d)?"
    rf"(?:t(?:(?<hours>{_AMOUNT})h)?(?:(?<minutes>{_AMOUNT})m)?(?:(?<seconds>{_AMOUNT})s)?)?$"
)
_SECONDS_IN = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": 1}


def read_numbers(column: pl.Series) -> ParsedColumn:
    """Floats, NaN where there is none. True and false are 1 and 0, and durations seconds."""
    column = to_primitive(column)
    values = column.cast(pl.Float64, strict=False).to_numpy()
    if (np.abs(values) <= MAX_MAGNITUDE).all():
        return ParsedColumn(values)
    invalid = np.zeros(len(values), bool)
    if column.dtype == pl.String and len(rows := np.flatnonzero(np.isnan(values))):
        words = column.gather(rows).str.strip_chars().str.to_lowercase()
        retried = words.replace({"true": "1", "false": "0"}).cast(pl.Float64, strict=False)
        if words.str.contains("^-?p|:").any():
            retried = retried.fill_null(_durations(words))
        values = values.copy()
        values[rows] = retried.to_numpy()
        invalid[rows] = to_mask(retried.is_null() & ~words.is_in(MISSING_WORDS))
    faults = {
        "invalid": invalid,
        "missing": np.isnan(values),
        "infinite": np.isinf(values),
        "oversized": np.abs(values) > MAX_MAGNITUDE,
    }
    return ParsedColumn(values, faults)


def _durations(words: pl.Series) -> pl.Series:
    """Each duration's seconds, or null. `words` are in lower case."""
    terms = [
        pl.col(unit).str.replace(",", ".", literal=True).cast(pl.Float64) * seconds
        for unit, seconds in _SECONDS_IN.items()
    ]
    sign = pl.when(pl.col("minus").is_null()).then(1).otherwise(-1)
    total = pl.when(pl.coalesce(terms).is_not_null()).then(sign * pl.sum_horizontal(terms))
    words = words.str.replace(_STOPWATCH, "0:$1")
    clock, iso = (
        words.str.extract_groups(pattern).struct.unnest().select(total).to_series()
        for pattern in (_CLOCK, _ISO_8601)
    )
    return clock.fill_null(iso)
