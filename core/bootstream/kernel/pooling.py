"""Summing the rows of one entity before they are weighted, which costs far less than weighting."""

from functools import reduce
from operator import xor
from typing import Any

import numpy as np
from numba import types

from bootstream.kernel.arrays import Floats, Integers, Keys
from bootstream.kernel.compilation import compiled

_ROW = 2**32 - 1


def pooling_pays(keys: Keys) -> bool:
    """Whether a fifth of the rows are repeats, judged by all the rows of one entity in 64."""
    mixed = reduce(xor, keys.T)
    sample = np.sort(mixed[mixed < 2**58])
    # Too small a sample means few rows or few entities, and then pooling costs little.
    return len(sample) < 64 or bool(np.mean(sample[1:] == sample[:-1]) > 0.2)


def pooled(keys: Keys, columns: Floats, offsets: Integers) -> tuple[Keys, Floats, Integers]:
    """With most of each cell's rows that have the same keys summed. The last rows are unused."""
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
            twin = slots[slot] & _ROW
            if (slots[slot] ^ mixed) >> 32 == 0 and first <= twin < kept:
                same = True
                for field in range(keys.shape[1]):
                    same &= keys[twin, field] == keys[row, field]
                if same:
                    for column in range(columns.shape[0]):
                        columns[column, twin] += columns[column, row]
                    continue
            slots[slot] = mixed & ~_ROW | kept
            for field in range(keys.shape[1]):
                keys[kept, field] = keys[row, field]
            for column in range(columns.shape[0]):
                columns[column, kept] = columns[column, row]
            kept += 1
        start, offsets[cell + 1] = stop, kept
