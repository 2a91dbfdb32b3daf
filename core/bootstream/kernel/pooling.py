"""Pre-aggregation: summing the rows of one entity first, which costs far less than weighting."""

from functools import reduce
from operator import xor
from typing import Any

import numpy as np
from numba import types

from bootstream.kernel.arrays import Floats, Integers, Keys
from bootstream.kernel.compilation import compiled

_ROW_MASK = 2**32 - 1
# These affect only speed: pooling costs a pass over the rows, and saves weighting the repeats.
_SAMPLED_BELOW, _MIN_SAMPLE, _MIN_REPEATS = 2**64 // 64, 64, 0.2


def should_pool(keys: Keys, offsets: Integers) -> bool:
    """Whether enough rows repeat an entity of their cell, by all the rows of one entity in 64."""
    mixed = reduce(xor, keys.T)
    rows = np.flatnonzero(mixed < _SAMPLED_BELOW)
    sample = np.sort(mixed[rows] + np.searchsorted(offsets, rows, side="right").astype(np.uint64))
    # Too small a sample means few rows or few entities, and then pooling costs little.
    return len(sample) < _MIN_SAMPLE or bool(np.mean(sample[1:] == sample[:-1]) > _MIN_REPEATS)


def pooled(keys: Keys, columns: Floats, offsets: Integers) -> tuple[Keys, Floats, Integers]:
    """Copies with most of a cell's rows of equal keys summed. Rows past the offsets are unused."""
    keys, columns, offsets = keys.copy(), columns.copy(), offsets.copy()
    slots = np.zeros(2 << int(np.diff(offsets).max() - 1).bit_length(), np.int64)
    _pool(keys, columns, offsets, slots)
    return keys, columns, offsets


@compiled
def _pool(keys: Any, columns: Any, offsets: Any, slots: Any) -> None:
    # A slot holds the upper half of a hash and the latest row that came to it. An entity that
    # loses its slot just takes a second row: probing would cost more, in mispredicted branches.
    kept = start = 0
    for cell in range(len(offsets) - 1):
        first, stop = kept, offsets[cell + 1]
        for row in range(start, stop):
            mixed = 0
            for field in range(keys.shape[1]):
                mixed = mixed * 31 + types.int64(keys[row, field])
            slot = mixed & (len(slots) - 1)
            previous = slots[slot] & _ROW_MASK
            if (slots[slot] ^ mixed) >> 32 == 0 and first <= previous < kept:
                same = True
                for field in range(keys.shape[1]):
                    same &= keys[previous, field] == keys[row, field]
                if same:
                    for column in range(columns.shape[0]):
                        columns[column, previous] += columns[column, row]
                    continue
            slots[slot] = mixed & ~_ROW_MASK | kept
            for field in range(keys.shape[1]):
                keys[kept, field] = keys[row, field]
            for column in range(columns.shape[0]):
                columns[column, kept] = columns[column, row]
            kept += 1
        start, offsets[cell + 1] = stop, kept
