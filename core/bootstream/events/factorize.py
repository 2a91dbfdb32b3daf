"""The distinct values of a column, so that each is spelled, checked and hashed only once.

Rows are dealt to slots by a hash, and compared with the first row in their slot. That is several
times quicker than a join, and no result depends on the hash.
"""

import numpy as np
import polars as pl

from bootstream.kernel import Integers

_HEAD_ROWS = 4096
_FEW_VALUES = 64


def factorize(column: pl.Series) -> tuple[Integers, Integers]:
    """The rows where each value first appears, in order, and each row's place among them."""
    if len(column) > _HEAD_ROWS and (found := _among_the_first_rows(column)):
        return found
    rows = np.arange(len(column))
    first = _first_alike(column, 0)
    firsts = np.flatnonzero(first == rows)
    rows[firsts] = np.arange(len(firsts))
    return firsts, rows[first]


def repeats_often(column: pl.Series) -> bool:
    """Whether finding the distinct ids costs less than hashing every row's."""
    return len(column) > _HEAD_ROWS and 2 * column[:_HEAD_ROWS].n_unique() < _HEAD_ROWS


def _among_the_first_rows(column: pl.Series) -> tuple[Integers, Integers] | None:
    """A column of groups tends to have few values, and to show them all early."""
    firsts = np.sort(column[:_HEAD_ROWS].arg_unique().to_numpy()).astype(np.int64)
    if len(firsts) > _FEW_VALUES:
        return None
    slots = _slots(column, 0, bits=16)
    table = np.zeros(1 << 16, np.int64)
    table[slots[firsts]] = np.arange(len(firsts))
    index = table.take(slots)
    return (firsts, index) if column.gather(firsts).gather(index).equals(column) else None


def _first_alike(column: pl.Series, seed: int) -> Integers:
    """For each row, the first that is equal to it. Rows that share a slot are dealt again."""
    size = len(column)
    # A small column gets a roomy table, as a second deal would cost more than the room.
    bits = max(size.bit_length() + 1, 16)
    slots = _slots(column, seed, bits)
    table = np.full(1 << bits, size, np.int32)
    np.minimum.at(table, slots, np.arange(size, dtype=np.int32))
    first: Integers = table.take(slots).astype(np.int64)
    unresolved = np.flatnonzero(column.gather(first).ne_missing(column).to_numpy())
    if len(unresolved):
        first[unresolved] = unresolved[_first_alike(column.gather(unresolved), seed + 1)]
    return first


def _slots(column: pl.Series, seed: int, bits: int) -> Integers:
    slots: Integers = (column.hash(seed).to_numpy() >> np.uint64(64 - bits)).view(np.int64)
    return slots
