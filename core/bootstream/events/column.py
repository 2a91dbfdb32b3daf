"""A column as a metric reads it: its values, and what is wrong with the rows that have none."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl
from numpy.typing import NDArray

from bootstream.events import records
from bootstream.kernel import Mask


@dataclass(frozen=True)
class ParsedColumn:
    values: NDArray[Any]
    """One for each row; meaningless where the row has a fault."""
    faults: dict[str, Mask] = field(default_factory=dict)
    """The rows that are `missing`, `invalid` and so on. A row's first fault is the one named."""


def mask(flags: pl.Series) -> Mask:
    """A Boolean column as an array, with false for null."""
    return (flags.fill_null(False) if flags.has_nulls() else flags).to_numpy()


def plain(column: pl.Series) -> pl.Series:
    """The column as integers, floats, Booleans or text: the four kinds that are read directly."""
    dtype = column.dtype
    if dtype == pl.String or dtype == pl.Boolean or dtype.is_integer() or dtype.is_float():
        return column
    if isinstance(dtype, pl.Categorical | pl.Enum | pl.Decimal | pl.Date | pl.Null):
        return column.cast(pl.String)
    if isinstance(dtype, pl.Datetime):
        return column.dt.to_string(f"%Y-%m-%d %H:%M:%S%.f{'%:z' if dtype.time_zone else ''}")
    if isinstance(dtype, pl.Duration):
        return column.dt.total_seconds(fractional=True)
    return records.column(column.name, column.to_list())
