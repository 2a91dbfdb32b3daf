"""Numbers from a column of any type."""

import numpy as np
import polars as pl

from bootstream.events.batch import MAX_MAGNITUDE
from bootstream.events.column import ParsedColumn, to_mask, to_primitive

MISSING_WORDS = ("", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "nil", "\\n", "-")
"""What programs write, in any case, where a number or a time is missing."""


def read_numbers(column: pl.Series) -> ParsedColumn:
    """Floats, NaN where there is none. Text is parsed; true and false are 1 and 0."""
    column = to_primitive(column)
    values = column.cast(pl.Float64, strict=False).to_numpy()
    if (np.abs(values) <= MAX_MAGNITUDE).all():
        return ParsedColumn(values)
    invalid = np.zeros(len(values), bool)
    if column.dtype == pl.String and len(rows := np.flatnonzero(np.isnan(values))):
        words = column.gather(rows).str.strip_chars().str.to_lowercase()
        retried = words.replace({"true": "1", "false": "0"}).cast(pl.Float64, strict=False)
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
