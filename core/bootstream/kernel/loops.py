"""The compiled loops: weights × values → sums, with a block of sums held in registers."""

from collections.abc import Callable
from functools import cache, reduce
from operator import mul
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bootstream.kernel.compiling import compiled
from bootstream.kernel.lanes import DOUBLE, Lanes
from bootstream.kernel.weights import BLOCK, SCHEMES

# Rows that stay in the first-level cache while every block passes over them.
TILE = 256


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _add_tile(
    _: Any, scheme: Any, fields: Any, width: Any, out_of_bag: Any, arrays: Any, place: Any
) -> Any:
    """Add rows `start` to `stop` into one block of replicates of `width` columns of a cell."""

    def emit(context: Any, build: Any, signature: Any, given: Any) -> None:
        keys, columns, table, sums = (
            context.make_array(kind)(context, build, array)
            for kind, array in zip(arrays, cgutils.unpack_tuple(build, given[4]), strict=True)
        )
        start, stop, cell, first, block = cgutils.unpack_tuple(build, given[5])
        number = start.type

        def at(array: Any, *index: Any) -> Any:
            shape, strides = (cgutils.unpack_tuple(build, x) for x in (array.shape, array.strides))
            return cgutils.get_item_pointer2(context, build, array.data, shape, strides, "C", index)

        vector = ir.VectorType(DOUBLE, BLOCK)
        wanted = [build.add(first, number(i)) for i in range(width.literal_value)]
        totals = [cgutils.alloca_once_value(build, ir.Constant(vector, None)) for _ in wanted]
        draw = SCHEMES[scheme.literal_value]

        with cgutils.for_range_slice(build, start, stop, number(1)) as (row, _):
            each_field = (
                Lanes.repeat(build, build.load(at(keys, row, number(field))), 1)
                for field in range(fields.literal_value)
            )
            weight = reduce(
                mul, (draw(key, Lanes.repeat(build, block, 1), table.data) for key in each_field)
            )
            if out_of_bag.literal_value:
                weight = weight.compare("==", 0)
            for column, total in zip(wanted, totals, strict=True):
                value = Lanes.repeat(build, build.load(at(columns, column, row)), BLOCK)
                so_far = Lanes(build, build.load(total))
                if weight.bits == 1:
                    build.store(weight.choose(so_far + value, so_far).value, total)
                else:
                    build.store((so_far + weight.to_double() * value).value, total)

        replicate = build.add(build.mul(block, number(BLOCK)), number(1))
        for column, total in zip(wanted, totals, strict=True):
            target = build.bitcast(at(sums, cell, column, replicate), vector.as_pointer())
            stored = build.load(target, align=8, typ=vector)
            build.store(build.fadd(stored, build.load(total)), target, align=8)

    return types.void(scheme, fields, width, out_of_bag, arrays, place), emit


@cache
def weighing_loop(scheme: str, fields: int, width: int, out_of_bag: int) -> Callable[..., Any]:
    """A loop that adds `width` columns, from column `first` on, into blocks `low` to `high`."""

    def weigh(arrays: Any, offsets: Any, first: int, low: int, high: int) -> None:
        for cell in range(len(offsets) - 1):
            for start in range(offsets[cell], offsets[cell + 1], TILE):
                stop = min(start + TILE, offsets[cell + 1])
                for block in range(low, high):
                    place = (start, stop, cell, first, block)
                    _add_tile(scheme, fields, width, out_of_bag, arrays, place)

    return compiled(weigh, f"_{scheme}_{fields}_{width}_{out_of_bag}")


@compiled
def pool_entities(keys: Any, columns: Any, offsets: Any, slots: Any) -> int:
    """Sum, in place, each cell's rows that have the same keys. Returns how many rows are left.

    `slots` is a hash table of row numbers, filled with -1; its size is a power of two.
    """
    kept = start = 0
    for cell in range(len(offsets) - 1):
        first, stop = kept, offsets[cell + 1]
        for row in range(start, stop):
            slot = 0
            for field in range(keys.shape[1]):
                slot = slot * 31 + types.int64(keys[row, field])
            while True:
                slot &= len(slots) - 1
                twin = slots[slot]
                if twin < first:  # empty, or left from an earlier cell
                    slots[slot] = kept
                    for field in range(keys.shape[1]):
                        keys[kept, field] = keys[row, field]
                    for column in range(columns.shape[0]):
                        columns[column, kept] = columns[column, row]
                    kept += 1
                    break
                same = True
                for field in range(keys.shape[1]):
                    same &= keys[twin, field] == keys[row, field]
                if same:
                    for column in range(columns.shape[0]):
                        columns[column, twin] += columns[column, row]
                    break
                slot += 1
        start, offsets[cell + 1] = stop, kept
    return kept
