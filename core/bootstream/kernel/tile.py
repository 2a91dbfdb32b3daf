"""The instructions that add a tile of rows into one block of replicates of a cell."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import mul
from typing import Any

from numba.core import cgutils

from bootstream.kernel.lanes import DOUBLE, SHORT, Lanes
from bootstream.kernel.weights import BLOCK, SCHEMES, Step

SUBSET_ROWS = 4  # the 16 subset sums of four rows fill two AVX-512 registers


class Tile:
    """Emits LLVM instructions. `loops` uses it while numba compiles, never at run time."""

    def __init__(self, context: Any, builder: Any, kinds: Any, data: Any, at: Any) -> None:
        self._context, self._build = context, builder
        self._keys, self._columns, self._table, self._sums, self._prepared = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(kinds, cgutils.unpack_tuple(builder, data), strict=True)
        )
        self._start, self._stop, self._cell, self._first, self._block = cgutils.unpack_tuple(
            builder, at
        )
        self._number = self._start.type

    def add(self, mode: str, scheme: str, fields: int, width: int, out_of_bag: int) -> None:
        """Emit the loop. `mode` is `plain`, or what the caller prepared: `counts` or `subsets`."""
        build, number = self._build, self._number
        columns = [build.add(self._first, number(i)) for i in range(width)]
        kinds = [SHORT if mode == "counts" else DOUBLE, *[DOUBLE] * (width - 1)]
        totals = [_Variable(Lanes.broadcast(build, kind(0), BLOCK)) for kind in kinds]
        draws = [self._draws(SCHEMES[scheme], field) for field in range(fields)]

        def weight_of(row: Any) -> Lanes:
            weight = reduce(mul, (draw(row) for draw in draws))
            return weight.compare("==", 0) if out_of_bag else weight

        step = number(SUBSET_ROWS if mode == "subsets" else 1)
        with cgutils.for_range_slice(build, self._start, self._stop, step) as (row, iteration):
            if mode == "subsets":
                bits = [weight_of(build.add(row, number(i))) for i in range(SUBSET_ROWS)]
                self._add_subsets(bits, iteration, totals)
            else:
                addresses = [self._at(self._columns, column, row) for column in columns]
                if mode == "counts":
                    addresses[0] = self._at(self._prepared, iteration)
                self._add_row(weight_of(row), 8**fields, addresses, totals)

        replicate = build.add(build.mul(self._block, number(BLOCK)), number(1))
        for column, total in zip(columns, totals, strict=True):
            added = total.get().to_double(maximum=2**16 - 1).value
            address = self._at(self._sums, self._cell, column, replicate)
            target = build.bitcast(address, added.type.as_pointer())
            stored = build.load(target, align=8, typ=added.type)
            build.store(build.fadd(stored, added), target, align=8)

    def _add_row(
        self, weight: Lanes, maximum: int, addresses: list[Any], totals: list["_Variable"]
    ) -> None:
        for address, total in zip(addresses, totals, strict=True):
            value = Lanes.broadcast(self._build, self._build.load(address), BLOCK)
            so_far = total.get()
            if weight.bits == 1:
                total.set(weight.select(so_far + value, so_far))
            elif value.bits == 16:
                total.set(so_far + weight * value)
            else:
                total.set(so_far + weight.to_double(maximum=maximum) * value)

    def _add_subsets(self, bits: list[Lanes], iteration: Any, totals: list["_Variable"]) -> None:
        """A replicate's weight bits for a few rows index the precomputed sum of that subset."""
        subset = Lanes.broadcast(self._build, SHORT(0), BLOCK)
        for index, bit in enumerate(bits):
            subset = bit.select(subset + 2**index, subset)
        for column, total in enumerate(totals):
            sums = self._at(self._prepared, iteration, self._number(column), self._number(0))
            total.set(total.get() + subset.lookup_double(sums))

    def _draws(self, steps: Sequence[Step], field: int) -> Callable[[Any], Lanes]:
        """One field's weights, row after row. The steps are software-pipelined, since
        the processor would otherwise wait on one long dependency chain."""
        build, block = self._build, Lanes.broadcast(self._build, self._block, 1)

        def key(row: Any, ahead: int) -> Lanes:
            later = build.add(row, self._number(ahead))
            within = build.select(build.icmp_signed("<", later, self._stop), later, self._start)
            loaded = build.load(self._at(self._keys, within, self._number(field)))
            return Lanes.broadcast(build, loaded, 1)

        def take(lanes: Lanes, step: Step) -> Lanes:
            return step(lanes, block, self._table.data)

        held = [
            _Variable(reduce(take, steps[:done], key(self._start, len(steps) - done)))
            for done in range(1, len(steps) + 1)
        ]

        def draw(row: Any) -> Lanes:
            *unfinished, weights = key(row, len(steps)), *(each.get() for each in held)
            for lanes, step, variable in zip(unfinished, steps, held, strict=True):
                variable.set(take(lanes, step))
            return weights

        return draw

    def _at(self, array: Any, *index: Any) -> Any:
        build = self._build
        shape, strides = (cgutils.unpack_tuple(build, x) for x in (array.shape, array.strides))
        return cgutils.get_item_pointer2(
            self._context, build, array.data, shape, strides, "C", index
        )


class _Variable:
    """Lanes that last from one row to the next. LLVM keeps them in registers."""

    def __init__(self, first: Lanes) -> None:
        self._build = first.builder
        self._address = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> Lanes:
        return Lanes(self._build, self._build.load(self._address))

    def set(self, lanes: Lanes) -> None:
        self._build.store(lanes.value, self._address)
