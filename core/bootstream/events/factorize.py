"""The distinct values of a column, so that each is formatted, validated and hashed only once.

Each row is hashed to a slot, and compared with the first row in that slot. That is several
times faster than a join, and no result depends on the hash.
"""

import numpy as np
import polars as pl

from bootstream.kernel import Integers

# These affect only speed: a sample that is cheap to check, and that probably holds every value
# of a column if it holds this few.
_HEAD_ROWS, _FEW_VALUES = 4096, 64


def factorize(column: pl.Series) -> tuple[Integers, Integers]:
    """The rows where each value first appears, in order, and each row's index among them."""
    if len(column) > _HEAD_ROWS and (found := _factorize_from_head(column)):
        return found
    rows = np.arange(len(column))
    first = _first_equal(column, 0)
    firsts = np.flatnonzero(first == rows)
    rows[firsts] = np.arange(len(firsts))
    return firsts, rows[first]


def repeats_often(column: pl.Series) -> bool:
    """Whether finding the distinct ids costs less than hashing every row's."""
    return len(column) > _HEAD_ROWS and 2 * column[:_HEAD_ROWS].n_unique() < _HEAD_ROWS


def _factorize_from_head(column: pl.Series) -> tuple[Integers, Integers] | None:
    """A column of groups tends to have few values, and to show them all early."""
    firsts = np.sort(column[:_HEAD_ROWS].arg_unique().to_numpy()).astype(np.int64)
    if len(firsts) > _FEW_VALUES:
        return None
    slots = _slots(column, 0, bits=16)
    table = np.zeros(1 << 16, np.int64)
    table[slots[firsts]] = np.arange(len(firsts))
    index = table.take(slots)
    return (firsts, index) if column.gather(firsts).gather(index).equals(column) else None


def _first_equal(column: pl.Series, seed: int) -> Integers:
    """For each row, the first that is equal to it. Rows that share a slot are rehashed."""
    size = len(column)
    # A small column gets a sparse table, as rehashing would cost more than the extra slots.
    bits = max(size.bit_length() + 1, 16)
    slots = _slots(column, seed, bits)
    table = np.full(1 << bits, size, np.int32)
    np.minimum.at(table, slots, np.arange(size, dtype=np.int32))
    first: Integers = table.take(slots).astype(np.int64)
    unresolved = np.flatnonzero(column.gather(first).ne_missing(column).to_numpy())
    if len(unresolved):
        first[unresolved] = unresolved[_first_equal(column.gather(unresolved), seed + 1)]
    return first


def _slots(column: pl.Series, seed: int, bits: int) -> Integers:
    slots: Integers = (column.hash(seed).to_numpy() >> np.uint64(64 - bits)).view(np.int64)
    return slots
