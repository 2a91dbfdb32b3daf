"""A tile as several short loops, for whole-number weights on AVX2.

One loop would spill from AVX2's 16 registers, and wait on a long chain of dependent instructions.
Here each loop does one step for every row, and leaves its results in the first-level cache.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from operator import mul
from typing import Any

from numba.core import cgutils

from bootstream.kernel.lanes import DOUBLE, SHORT, Buffer, Lanes, Variable
from bootstream.kernel.tile import Tile
from bootstream.kernel.weights import AVX2_SCHEMES, BLOCK, Step

# The totals of 16 replicates of three columns fill 12 registers. The values and a weight take the
# other four.
_REPLICATES_PER_LOOP, _COLUMNS_PER_LOOP = 16, 3
_DOUBLES_PER_REGISTER = 4


class StagedTile(Tile):
    """Hashes all the rows, then stores their weights, then adds a few columns at a time."""

    # The buffers of two fields take 30 KB, and a first-level cache holds 32 KB. With fewer than 128
    # rows, a count of events fits in 16 bits even if three fields all have a weight of 8.
    MAX_ROWS = 120
    # Columns share the hashing. Measured on Zen 3, 55 at once slowed cells of a few rows.
    MAX_COLUMNS = 28

    def add(self, mode: str, scheme: str, fields: int, width: int, out_of_bag: int) -> None:
        build, number = self._build, self._number
        even, odd, counts = self._draw(mode, scheme, fields, out_of_bag)
        first = self._first
        if mode == "counts":
            self._add_to_sums(first, self._first_replicate(), counts)
            first, width = build.add(first, number(1)), width - 1
        left = width % _COLUMNS_PER_LOOP
        stop = build.add(first, number(width - left))
        if width > left:
            with cgutils.for_range_slice(build, first, stop, number(_COLUMNS_PER_LOOP)) as (at, _):
                self._add_columns(even, odd, at, _COLUMNS_PER_LOOP)
        if left:
            self._add_columns(even, odd, stop, left)

    def _draw(
        self, mode: str, scheme: str, fields: int, out_of_bag: int
    ) -> tuple[Buffer, Buffer, Lanes]:
        """Each row's weights in the even and in the odd replicates, and the weighted counts."""
        build = self._build
        *hashing, last = AVX2_SCHEMES[scheme]
        hashes = [self._hash(hashing, field) for field in range(fields)]

        counts = Variable(Lanes.broadcast(build, SHORT(0), BLOCK))
        with self._rows() as (index, _):
            weight = reduce(mul, (self._take(last, each.get(index)) for each in hashes))
            weight = (weight.compare("==", 0) if out_of_bag else weight).resize(16)
            if mode == "counts":
                count = build.load(self._at(self._prepared, index))
                counts.set(counts.get() + weight * Lanes.broadcast(build, count, BLOCK))
            # Only 32-bit integers convert to doubles. A mask and a shift widen the even and the
            # odd replicates in fewer instructions than it takes to keep them in order.
            pairs = weight.split(32)
            even, odd = (Buffer(pairs, self.MAX_ROWS) for _ in range(2))
            even.set(index, pairs & 2**16 - 1)
            odd.set(index, pairs >> 16)
        return even, odd, counts.get()

    def _hash(self, steps: Sequence[Step], field: int) -> Buffer:
        """Take one field's keys through the steps, with a loop for each."""
        with self._rows() as (index, row):
            lanes = self._take(steps[0], self._key(row, field))
            results = Buffer(lanes, self.MAX_ROWS)
            results.set(index, lanes)
        for step in steps[1:]:
            with self._rows() as (index, _):
                results.set(index, self._take(step, results.get(index)))
        return results

    def _add_columns(self, even: Buffer, odd: Buffer, first: Any, width: int) -> None:
        """Add weight × value for `width` columns, from column `first` on."""
        build, number, lanes = self._build, self._number, _DOUBLES_PER_REGISTER
        columns = [build.add(first, number(i)) for i in range(width)]
        span = 2 * lanes  # the replicates that one even and one odd register cover
        spans, zero = range(_REPLICATES_PER_LOOP // span), Lanes.broadcast(build, DOUBLE(0), lanes)

        with cgutils.for_range_slice(
            build, number(0), number(BLOCK // span), number(len(spans))
        ) as (first_span, _):
            # Indexed by span, then by even or odd, then by column.
            totals = [[[Variable(zero) for _ in columns] for _ in (even, odd)] for _ in spans]
            with self._rows() as (index, row):
                addresses = (self._at(self._columns, column, row) for column in columns)
                values = [Lanes.broadcast(build, build.load(each), lanes) for each in addresses]
                start = build.add(build.mul(index, number(BLOCK // span)), first_span)
                for i in spans:
                    for weights, own in zip((even, odd), totals[i], strict=True):
                        weight = weights.get(build.add(start, number(i)), lanes)
                        weight = weight.to_double(maximum=2**16 - 1)
                        for total, value in zip(own, values, strict=True):
                            total.set(total.get() + weight * value)
            for i in spans:
                offset = build.mul(build.add(first_span, number(i)), number(span))
                replicate = build.add(self._first_replicate(), offset)
                for column, evens, odds in zip(columns, *totals[i], strict=True):
                    self._add_to_sums(column, replicate, evens.get().interleave(odds.get()))

    def _take(self, step: Step, lanes: Lanes) -> Lanes:
        return step(lanes, Lanes.broadcast(self._build, self._block, 1), self._table.data)

    @contextmanager
    def _rows(self) -> Iterator[tuple[Any, Any]]:
        """A loop over the rows. It gives a row's index in the tile, and in the arrays."""
        with cgutils.for_range(self._build, self._build.sub(self._stop, self._start)) as loop:
            yield loop.index, self._build.add(self._start, loop.index)
