"""The distinct values of a column, so that each is spelled, checked and hashed only once."""

import numpy as np
import polars as pl

from bootstream.arrays import Integers


def distinct(column: pl.Series) -> tuple[Integers, Integers]:
    """The rows where each value first appears, in order, and each row's place among them.

    Rows are dealt to slots by a hash, and those equal to their slot's first row are settled; the
    rest are dealt again. That is several times quicker than a join, and no result depends on
    the hash.
    """
    rows = np.arange(len(column))
    first = _first_alike(column, 0)
    is_first = first == rows
    firsts = np.flatnonzero(is_first)
    rows[firsts] = np.arange(len(firsts))
    return firsts, rows[first]


def _first_alike(column: pl.Series, seed: int) -> Integers:
    size = len(column)
    bits = size.bit_length() + 1
    slots = (column.hash(seed).to_numpy() >> np.uint64(64 - bits)).view(np.int64)
    table = np.full(1 << bits, size, np.int32)
    np.minimum.at(table, slots, np.arange(size, dtype=np.int32))
    first: Integers = table[slots].astype(np.int64)
    unsettled = np.flatnonzero(column.gather(first).ne_missing(column).to_numpy())
    if len(unsettled):
        first[unsettled] = unsettled[_first_alike(column.gather(unsettled), seed + 1)]
    return first
