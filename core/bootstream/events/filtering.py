"""Which rows meet a metric's filter."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from bootstream.events.column import to_mask
from bootstream.events.numbers import read_numbers
from bootstream.events.records import INVALID
from bootstream.events.shared_columns import SharedColumns
from bootstream.events.texts import Texts, read_texts
from bootstream.kernel import Mask
from bootstream.schema import Condition, Filter, composed


def matches(conditions: Filter, columns: SharedColumns, failed: Mapping[str, Mask]) -> Mask:
    """Whether each row fails no condition.

    An `undecidable` value fails none, and is rejected. So is one whose expression has `failed`.
    """
    met = np.ones(columns.frame.height, bool)
    for field, condition in conditions.items():
        excused = columns.read(undecidable, field) | failed.get(field, False)
        if condition.is_range:
            met &= _in_range(condition, columns, field) | excused
        if condition.one_of is not None or condition.present is not None:
            met &= _has_text(condition, columns.read(read_texts, field)) | excused
    return met


def undecidable(column: pl.Series) -> Mask:
    """The rows whose value a decoder found invalid, so that no condition can be tested on it."""
    if column.dtype != pl.String:
        return np.zeros(len(column), bool)
    return to_mask(column.str.starts_with(INVALID))


def _in_range(condition: Condition, columns: SharedColumns, field: str) -> Mask:
    """A value that is not a number is outside every range."""
    values, dtype = columns.read(read_numbers, field).values, columns.frame[field].dtype
    met = np.ones(len(values), bool)
    for bound, holds in (
        (condition.min, np.greater_equal),
        (condition.max, np.less_equal),
        (condition.above, np.greater),
        (condition.below, np.less),
    ):
        if bound is not None:
            # As a Float32, 9.99 is a little less than the double, and must meet `min = 9.99`.
            limit = pl.Series([bound]).cast(dtype)[0] if dtype.is_float() else bound
            met &= holds(values, limit)
    return met


def _has_text(condition: Condition, texts: Texts) -> Mask:
    if condition.one_of is None:
        return texts.rows_where(texts.levels.is_not_null() == condition.present)
    met = texts.levels.is_in([composed(choice) for choice in condition.one_of])
    # 9.9 is also written "9.90".
    if fractions := [float(c) for c in condition.one_of if re.fullmatch(r"-?[0-9]+\.[0-9]+", c)]:
        met |= texts.levels.cast(pl.Float64, strict=False).is_in(fractions)
    return texts.rows_where(met)
