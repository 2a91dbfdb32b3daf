"""Types and conversions that all column parsers share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bootstream.events import records
from bootstream.kernel import Mask


@dataclass(frozen=True)
class ParsedColumn:
    """A value for each row, which is meaningless where the row has a fault."""

    values: NDArray[Any]
    faults: dict[str, Mask] = field(default_factory=dict)
    """The rows that are `missing`, `invalid` and so on. A row's first fault is the one reported."""

    def outcomes(self) -> tuple[Mask, Mask]:
        """The rows with no fault, and those whose first fault is not that the value is missing."""
        valid, failed = np.ones(len(self.values), bool), np.zeros(len(self.values), bool)
        for fault, flagged in self.faults.items():
            if fault != "missing":
                failed |= flagged & valid
            valid &= ~flagged
        return valid, failed


def to_mask(flags: pl.Series) -> Mask:
    """A Boolean column as an array, with false for null."""
    return (flags.fill_null(False) if flags.has_nulls() else flags).to_numpy()


def to_primitive(column: pl.Series) -> pl.Series:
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
