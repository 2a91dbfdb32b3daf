"""The compiled loop: weights × values → sums, with a block of sums held in registers."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bootstream.kernel.compiling import compiled
from bootstream.kernel.tile import Tile

# Rows that stay in the first-level cache while every block passes over them.
TILE = 256


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _add_tile(
    _: Any, scheme: Any, fields: Any, width: Any, out_of_bag: Any, counted: Any, data: Any, at: Any
) -> Any:
    form = [each.literal_value for each in (scheme, fields, width, out_of_bag, counted)]

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        Tile(context, builder, data, *given[5:]).add(*form)

    return types.void(scheme, fields, width, out_of_bag, counted, data, at), emit


@cache
def weighing_loop(scheme: str, fields: int, width: int, out_of_bag: int) -> Callable[..., Any]:
    """A loop that adds `width` columns, from column `first` on, into blocks `low` to `high`."""
    # The first column mostly counts events. 16-bit sums of it take a quarter of the instructions.
    heaviest = 8**fields if scheme == "poisson" and not out_of_bag else 1
    most_counted = 0 if scheme == "exponential" else (2**16 - 1) // heaviest

    def weigh(arrays: Any, offsets: Any, first: int, low: int, high: int) -> None:
        counts = np.empty(TILE, np.uint16)
        data = (*arrays, counts)
        for cell in range(len(offsets) - 1):
            for start in range(offsets[cell], offsets[cell + 1], TILE):
                stop = min(start + TILE, offsets[cell + 1])
                total = 0.0
                for row in range(start, stop):
                    value = arrays[1][first, row]
                    counts[row - start] = max(min(value, most_counted), 0)
                    total += value if counts[row - start] == value else np.inf
                for block in range(low, high):
                    at = (start, stop, cell, first, block)
                    if most_counted > 0 and total <= most_counted:
                        _add_tile(scheme, fields, width, out_of_bag, most_counted, data, at)
                    else:
                        _add_tile(scheme, fields, width, out_of_bag, 0, data, at)

    return compiled(weigh, f"_{scheme}_{fields}_{width}_{out_of_bag}")
