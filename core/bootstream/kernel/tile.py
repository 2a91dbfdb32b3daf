"""The instructions that add a tile of rows into one block of replicates of a cell."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import mul
from typing import Any

from numba.core import cgutils

from bootstream.kernel.lanes import DOUBLE, SHORT, Lanes
from bootstream.kernel.weights import BLOCK, SCHEMES, Step

SUBSET_ROWS = 4


class Tile:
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

    def add(self, way: str, scheme: str, fields: int, width: int, out_of_bag: int) -> None:
        """`way` is `plain`, or says what the loop has prepared: `counts` or `subsets`."""
        build, number = self._build, self._number
        columns = [build.add(self._first, number(i)) for i in range(width)]
        kinds = [SHORT if way == "counts" else DOUBLE, *[DOUBLE] * (width - 1)]
        totals = [_Variable(Lanes.repeat(build, kind(0), BLOCK)) for kind in kinds]
        draws = [self._draws(SCHEMES[scheme], field) for field in range(fields)]

        def weight_of(row: Any) -> Lanes:
            weight = reduce(mul, (draw(row) for draw in draws))
            return weight.compare("==", 0) if out_of_bag else weight

        step = number(SUBSET_ROWS if way == "subsets" else 1)
        with cgutils.for_range_slice(build, self._start, self._stop, step) as (row, turn):
            if way == "subsets":
                self._add_subsets(
                    [weight_of(build.add(row, number(i))) for i in range(SUBSET_ROWS)], turn, totals
                )
            else:
                places = [self._at(self._columns, column, row) for column in columns]
                if way == "counts":
                    places[0] = self._at(self._prepared, turn)
                self._add_row(weight_of(row), 8**fields, places, totals)

        replicate = build.add(build.mul(self._block, number(BLOCK)), number(1))
        for column, total in zip(columns, totals, strict=True):
            added = total.get().to_double(most=2**16 - 1).value
            place = self._at(self._sums, self._cell, column, replicate)
            target = build.bitcast(place, added.type.as_pointer())
            stored = build.load(target, align=8, typ=added.type)
            build.store(build.fadd(stored, added), target, align=8)

    def _add_row(
        self, weight: Lanes, most: int, places: list[Any], totals: list["_Variable"]
    ) -> None:
        for place, total in zip(places, totals, strict=True):
            value, so_far = Lanes.repeat(self._build, self._build.load(place), BLOCK), total.get()
            if weight.bits == 1:
                total.set(weight.choose(so_far + value, so_far))
            elif value.bits == 16:
                total.set(so_far + weight * value)
            else:
                total.set(so_far + weight.to_double(most=most) * value)

    def _add_subsets(self, bits: list[Lanes], turn: Any, totals: list["_Variable"]) -> None:
        """A replicate's bits for a few rows pick the sum of those rows that it takes."""
        subset = Lanes.repeat(self._build, SHORT(0), BLOCK)
        for place, bit in enumerate(bits):
            subset = bit.choose(subset + 2**place, subset)
        for column, total in enumerate(totals):
            sums = self._at(self._prepared, turn, self._number(column), self._number(0))
            total.set(total.get() + subset.double_in(sums))

    def _draws(self, steps: Sequence[Step], field: int) -> Callable[[Any], Lanes]:
        """One field's weights, row after row. Each step works a row ahead of the next, since
        the processor would otherwise wait on one long chain of results."""
        build, block = self._build, Lanes.repeat(self._build, self._block, 1)

        def key(row: Any, ahead: int) -> Lanes:
            later = build.add(row, self._number(ahead))
            within = build.select(build.icmp_signed("<", later, self._stop), later, self._start)
            loaded = build.load(self._at(self._keys, within, self._number(field)))
            return Lanes.repeat(build, loaded, 1)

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
        self._place = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> Lanes:
        return Lanes(self._build, self._build.load(self._place))

    def set(self, lanes: Lanes) -> None:
        self._build.store(lanes.value, self._place)
