"""The compiled loop: weights × values → sums, with a block of sums held in registers."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

from bootstream.kernel.compilation import compiled
from bootstream.kernel.fused import SUBSET_ROWS, FusedTile
from bootstream.kernel.lanes import has_only_avx2, has_register_lookup
from bootstream.kernel.staged import StagedTile
from bootstream.kernel.tile import Tile
from bootstream.kernel.weights import AVX2_SCHEMES


@cache
def tile_type(scheme: str) -> type[Tile]:
    """The faster way to add these weights on this processor."""
    return StagedTile if has_only_avx2() and scheme in AVX2_SCHEMES else FusedTile


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _add_tile(
    _: Any, mode: Any, scheme: Any, fields: Any, width: Any, out_of_bag: Any, data: Any, at: Any
) -> Any:
    form = [each.literal_value for each in (mode, scheme, fields, width, out_of_bag)]

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        tile_type(scheme.literal_value)(context, builder, data, *given[5:]).add(*form)

    return types.void(mode, scheme, fields, width, out_of_bag, data, at), emit


@cache
def summation_loop(scheme: str, fields: int, width: int, out_of_bag: int) -> Callable[..., Any]:
    """A loop that adds `width` columns, from column `first` on, into blocks `low` to `high`."""
    tile_rows = tile_type(scheme).MAX_ROWS
    are_bits = scheme == "half" or bool(out_of_bag)
    by_subsets = are_bits and has_register_lookup()
    # The first column mostly counts events, and 16-bit sums of it take half the instructions.
    max_count = 0 if scheme == "exponential" else (2**16 - 1) // (1 if are_bits else 8**fields)

    def accumulate(arrays: Any, offsets: Any, first: int, low: int, high: int) -> None:
        columns, counts = arrays[1], np.empty(tile_rows, np.uint16)
        subsets = np.zeros((tile_rows // SUBSET_ROWS, width, 2**SUBSET_ROWS))
        for cell in range(len(offsets) - 1):
            for start in range(offsets[cell], offsets[cell + 1], tile_rows):
                stop = min(start + tile_rows, offsets[cell + 1])
                if by_subsets:
                    _sum_subsets(columns, first, start, stop, subsets)
                else:
                    counted = _are_counts(columns[first, start:stop], max_count, counts)
                for block in range(low, high):
                    at, data = (start, stop, cell, first, block), (*arrays, counts)
                    if by_subsets:
                        summed = (*arrays, subsets)
                        _add_tile("subsets", scheme, fields, width, out_of_bag, summed, at)
                    elif max_count > 0 and counted:
                        _add_tile("counts", scheme, fields, width, out_of_bag, data, at)
                    else:
                        _add_tile("plain", scheme, fields, width, out_of_bag, data, at)

    return compiled(accumulate, f"_{scheme}_{fields}_{width}_{out_of_bag}")


@register_jitable  # type: ignore[untyped-decorator]
def _are_counts(values: Any, maximum: int, counts: Any) -> bool:
    """Whether they are whole numbers whose sum is at most `maximum`. Fills `counts`."""
    total = 0
    for row in range(len(values)):
        counts[row] = max(min(values[row], maximum), 0)
        total += counts[row] if counts[row] == values[row] else maximum + 1
    return total <= maximum


@register_jitable  # type: ignore[untyped-decorator]
def _sum_subsets(columns: Any, first: int, start: int, stop: int, subsets: Any) -> None:
    """For each four rows and each column, the sum of every subset of those rows."""
    for iteration in range(-((start - stop) // SUBSET_ROWS)):
        for column in range(subsets.shape[1]):
            for bit in range(SUBSET_ROWS):
                row = start + SUBSET_ROWS * iteration + bit
                value = columns[first + column, row] if row < stop else 0.0
                for without in range(1 << bit):
                    subsets[iteration, column, without + (1 << bit)] = (
                        subsets[iteration, column, without] + value
                    )
