"""Ids and group values as text: `schema.as_text` for a whole column."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from bootstream.events import records
from bootstream.events.column import to_mask, to_primitive
from bootstream.events.factorize import factorize, repeats_often
from bootstream.kernel import Integers, Mask
from bootstream.schema import WHOLE_NUMBER

# The limits in docs/inputs.md. A group value is stored with its sums, so its limit is lower.
MAX_ID_BYTES, MAX_GROUP_BYTES = 1024, 256
_LONG_COLUMN = 1000  # rows; a shorter column gains too little from `_are_integers`

_BOOLEANS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}
# A long integer that a float or a spreadsheet has rounded. Neighbouring ids would merge.
_ROUNDED = r"^-?[0-9](\.[0-9]+)?[eE]\+(1[1-9]|[2-9][0-9]|[1-9][0-9]{2})$"
_ROUNDED_ID = "1e+99"
_UNUSUAL = rf"^(?:{'|'.join(_BOOLEANS)}|)$|^\x00|\.0+$|[eE]\+"


@dataclass(frozen=True)
class Texts:
    """Row i holds `levels[index[i]]`. Two levels may be equal, and null is a missing value."""

    levels: pl.Series
    index: Integers
    faults: dict[str, Mask]
    """By row, as in a `ParsedColumn`. A missing value is not a fault here."""

    def rows_where(self, flags: pl.Series) -> Mask:
        """The rows whose level is flagged."""
        return to_mask(flags)[self.index]


def read_texts(column: pl.Series) -> Texts:
    """The column with one level for each distinct value, in order of first appearance.

    Levels are in Unicode's composed form (NFC), so that values which print alike are equal.
    """
    column = to_primitive(column)
    firsts, index = factorize(column)
    levels = column.gather(firsts)
    if levels.dtype == pl.String:
        levels = levels.str.normalize("NFC")
    return _as_texts(levels, index, MAX_GROUP_BYTES)


def read_ids(column: pl.Series) -> Texts:
    """The column with a level for each row, unless ids repeat enough for factorizing to pay.

    Ids are not composed: their weights, which stored sums depend on, come from their bytes.
    """
    column = to_primitive(column)
    if repeats_often(column):
        firsts, index = factorize(column)
        return _as_texts(column.gather(firsts), index, MAX_ID_BYTES)
    return _as_texts(column, np.arange(len(column)), MAX_ID_BYTES)


def are_all_valid(texts: pl.Series) -> bool:
    """A quick test that none is empty, or has a fault but its length. It may err towards false."""
    has_marks = texts.str.contains_any([records.NOT_SCALAR, "e+", "E+"])
    return not (has_marks.any() or (texts == "").any())


def _as_texts(levels: pl.Series, index: Integers, max_bytes: int) -> Texts:
    if levels.dtype.is_integer() or levels.dtype == pl.Boolean:
        return Texts(levels.cast(pl.String), index, {})
    if levels.dtype.is_float():
        levels = _floats_to_text(levels)
    flags = {"oversized": levels.str.len_bytes() > max_bytes}
    if not _are_integers(levels) and levels.str.contains(_UNUSUAL).any():
        levels = levels.str.strip_prefix(records.NAME_ONLY)
        flags["oversized"] = levels.str.len_bytes() > max_bytes
        flags["invalid"] = levels.str.starts_with(records.NOT_SCALAR)
        flags["inexact"] = levels.str.contains(_ROUNDED)
        levels = levels.str.replace(WHOLE_NUMBER, "$1").replace({**_BOOLEANS, "": None})
    faults = {fault: to_mask(flagged)[index] for fault, flagged in flags.items() if flagged.any()}
    return Texts(levels, index, faults)


def _are_integers(levels: pl.Series) -> bool:
    """A quicker test than the pattern, for the most common kind of id."""
    if len(levels) < _LONG_COLUMN or not (levels[0] or "").isdigit():
        return False
    return levels.cast(pl.Int64, strict=False).null_count() == levels.null_count()


def _floats_to_text(levels: pl.Series) -> pl.Series:
    values = levels.to_numpy()
    # Narrow floats run out of whole numbers sooner: Float32 at 2^24.
    exact_below = 2.0 ** (np.finfo(values.dtype).nmant + 1)
    whole = (np.abs(values) < exact_below) & (values == np.floor(values))
    texts = pl.Series(np.where(whole, values, 0).astype(np.int64)).cast(pl.String)
    rows = np.flatnonzero(~whole)
    rest = [
        _ROUNDED_ID if exact_below <= abs(value) < np.inf else records.to_text(float(str(value)))
        for value in values[rows]
    ]
    return texts.scatter(rows, pl.Series(rest, dtype=pl.String)) if rest else texts
