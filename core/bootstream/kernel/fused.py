"""A tile as one loop, which takes each row from its keys to the totals in registers.

It is written for the 32 wide registers of AVX-512, and is also the portable path.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import mul
from typing import Any

from numba.core import cgutils

from bootstream.kernel.lanes import DOUBLE, SHORT, Lanes, Variable
from bootstream.kernel.tile import Tile
from bootstream.kernel.weights import BLOCK, SCHEMES, Step

SUBSET_ROWS = 4  # the 16 subset sums of four rows fill two AVX-512 registers


class FusedTile(Tile):
    """Draws a row's weights and adds its columns in the same iteration."""

    MAX_ROWS = 256  # they stay in the first-level cache while every block passes over them
    MAX_COLUMNS = 6  # their totals for one block fill 24 of the 32 registers of AVX-512

    def add(self, mode: str, scheme: str, fields: int, width: int, out_of_bag: int) -> None:
        build, number = self._build, self._number
        columns = [build.add(self._first, number(i)) for i in range(width)]
        kinds = [SHORT if mode == "counts" else DOUBLE, *[DOUBLE] * (width - 1)]
        totals = [Variable(Lanes.broadcast(build, kind(0), BLOCK)) for kind in kinds]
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

        replicate = self._first_replicate()
        for column, total in zip(columns, totals, strict=True):
            self._add_to_sums(column, replicate, total.get())

    def _add_row(
        self, weight: Lanes, maximum: int, addresses: list[Any], totals: list[Variable]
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

    def _add_subsets(self, bits: list[Lanes], iteration: Any, totals: list[Variable]) -> None:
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
            return self._key(within, field)

        def take(lanes: Lanes, step: Step) -> Lanes:
            return step(lanes, block, self._table.data)

        held = [
            Variable(reduce(take, steps[:done], key(self._start, len(steps) - done)))
            for done in range(1, len(steps) + 1)
        ]

        def draw(row: Any) -> Lanes:
            *unfinished, weights = key(row, len(steps)), *(each.get() for each in held)
            for lanes, step, variable in zip(unfinished, steps, held, strict=True):
                variable.set(take(lanes, step))
            return weights

        return draw
