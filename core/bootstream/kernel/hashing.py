"""The keys of a whole column of ids, with no Python object for each and without the GIL."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from xxhash import _xxhash  # type: ignore[attr-defined]

from bootstream.kernel.arrays import Keys
from bootstream.kernel.compilation import compiled
from bootstream.kernel.keys import entity_keys, field_seed


def column_keys(ids: pl.Series, field: str, seed: int) -> Keys:
    """The same keys as `entity_keys`, for a text column with no nulls."""
    if (xxh3 := _library_function()) is None:
        return entity_keys(ids.cast(pl.Binary).to_list(), field, seed)
    text = np.frombuffer(ids.str.join("").cast(pl.Binary).item(), np.uint8)
    lengths = np.array(ids.str.len_bytes(), np.int64)
    keys: Keys = _hash_each(xxh3, text, lengths, np.uint64(field_seed(field, seed)))
    return keys


@cache
def _library_function() -> Any:
    """The C function inside the xxhash package, where its build exports that."""
    try:
        function = ctypes.CDLL(_xxhash.__file__).XXH3_64bits_withSeed
    except (AttributeError, OSError):
        return None
    function.argtypes = ctypes.c_uint64, ctypes.c_size_t, ctypes.c_uint64
    function.restype = ctypes.c_uint64
    return function


@compiled
def _hash_each(xxh3: Any, text: Any, lengths: Any, seed: Any) -> Any:
    keys = np.empty(len(lengths), np.uint64)
    address = np.int64(text.ctypes.data)
    for row in range(len(lengths)):
        keys[row] = xxh3(address, lengths[row], seed)
        address += lengths[row]
    return keys
