"""Ids and group values as text: `groups.as_text` for a whole column."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from bootstream.events import records
from bootstream.events.column import mask, plain
from bootstream.events.factorize import factorize, repeats_often
from bootstream.kernel import Integers, Mask
from bootstream.schema import WHOLE_NUMBER

MAX_ID_BYTES = 1024
MAX_GROUP_BYTES = 256

_TRUTH = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}
# What a float, or a spreadsheet, makes of a long integer. Neighbouring ids would merge.
_ROUNDED = r"^-?[0-9](\.[0-9]+)?[eE]\+(1[1-9]|[2-9][0-9]|[1-9][0-9]{2})$"
_A_ROUNDED_ID = "1e+99"
_UNUSUAL = rf"^(?:{'|'.join(_TRUTH)}|)$|^\x00|\.0+$|[eE]\+"


@dataclass(frozen=True)
class Texts:
    """Row i holds `levels[index[i]]`. Two levels may be equal, and null is a missing value."""

    levels: pl.Series
    index: Integers
    faults: dict[str, Mask]
    """By row, as in a `ParsedColumn`. A missing value is no fault here."""

    def rows_where(self, flags: pl.Series) -> Mask:
        """The rows whose level is flagged."""
        return mask(flags)[self.index]


def read_texts(column: pl.Series, max_bytes: int = MAX_GROUP_BYTES) -> Texts:
    """With few levels, in order of first appearance."""
    column = plain(column)
    firsts, index = factorize(column)
    return _as_texts(column.gather(firsts), index, max_bytes)


def read_ids(column: pl.Series) -> Texts:
    """With a level for each row, unless fewer would save time."""
    column = plain(column)
    if repeats_often(column):
        return read_texts(column, MAX_ID_BYTES)
    return _as_texts(column, np.arange(len(column)), MAX_ID_BYTES)


def _as_texts(levels: pl.Series, index: Integers, max_bytes: int) -> Texts:
    if levels.dtype.is_integer() or levels.dtype == pl.Boolean:
        return Texts(levels.cast(pl.String), index, {})
    if levels.dtype.is_float():
        levels = _spelled_floats(levels)
    flags = {"oversized": levels.str.len_bytes() > max_bytes}
    if not _are_integers(levels) and levels.str.contains(_UNUSUAL).any():
        flags["invalid"] = levels.str.starts_with(records.NOT_SCALAR)
        flags["inexact"] = levels.str.contains(_ROUNDED)
        levels = levels.str.replace(WHOLE_NUMBER, "$1").replace({**_TRUTH, "": None})
    faults = {fault: mask(flagged)[index] for fault, flagged in flags.items() if flagged.any()}
    return Texts(levels, index, faults)


def _are_integers(levels: pl.Series) -> bool:
    """A quicker test than the pattern, for the commonest kind of id."""
    if len(levels) < 1000 or not (levels[0] or "").isdigit():
        return False
    return levels.cast(pl.Int64, strict=False).null_count() == levels.null_count()


def _spelled_floats(levels: pl.Series) -> pl.Series:
    values = levels.to_numpy()
    # Narrow floats run out of whole numbers sooner: Float32 at 2^24.
    exact_below = 2.0 ** (np.finfo(values.dtype).nmant + 1)
    whole = (np.abs(values) < exact_below) & (values == np.floor(values))
    texts = pl.Series(np.where(whole, values, 0).astype(np.int64)).cast(pl.String)
    rows = np.flatnonzero(~whole)
    rest = [
        _A_ROUNDED_ID if exact_below <= abs(value) < np.inf else records.spelled(float(str(value)))
        for value in values[rows]
    ]
    return texts.scatter(rows, pl.Series(rest, dtype=pl.String)) if rest else texts
