"""Vectors from a column of lists, or of JSON arrays as text."""

import msgspec
import numpy as np
import polars as pl

from bootstream.events.column import ParsedColumn, to_mask, to_primitive
from bootstream.events.numbers import MISSING_WORDS
from bootstream.events.records import NOT_SCALAR
from bootstream.kernel import Mask
from bootstream.schema import MAX_DIMENSIONS, MAX_MAGNITUDE

_DECODER = msgspec.json.Decoder(list[float | bool], strict=False)


def read_vectors(column: pl.Series, dimensions: int | None, wanted: Mask) -> ParsedColumn:
    """A (rows, dimensions) matrix. The default length is the most common in the `wanted` rows."""
    inner = column.dtype.inner if isinstance(column.dtype, pl.List | pl.Array) else pl.Null()
    if inner.is_numeric() or inner == pl.Boolean:
        missing = to_mask(column.is_null())
        lists = column.cast(pl.List(pl.Float64))
    else:
        texts = to_primitive(column).cast(pl.String).str.strip_prefix(NOT_SCALAR)
        words = texts.str.head(9).str.to_lowercase()  # longer than any of `MISSING_WORDS`
        missing = to_mask(texts.is_null() | words.is_in(MISSING_WORDS))
        lists = pl.Series([_decode(text) for text in texts], dtype=pl.List(pl.Float64))
    lengths = lists.list.len().fill_null(0).to_numpy()
    usable = (lengths > 0) & (lengths <= MAX_DIMENSIONS)
    if dimensions is None:
        dimensions = int(np.bincount(lengths[usable & wanted], minlength=1).argmax())
    fits = usable & (lengths == dimensions)
    values = np.zeros((len(column), dimensions))
    if fits.any():
        values[fits] = lists.filter(fits).explode().to_numpy().reshape(-1, dimensions)
    faults = {
        "missing": missing,
        "invalid": (lengths == 0) | ~np.isfinite(values).all(axis=1),
        "oversized": ~usable | (np.abs(values) > MAX_MAGNITUDE).any(axis=1),
        "mismatched": ~fits,
    }
    return ParsedColumn(values, faults)


def _decode(text: str | None) -> list[float] | None:
    try:
        return None if text is None else list(map(float, _DECODER.decode(text)))
    except (msgspec.MsgspecError, RecursionError):
        return None
