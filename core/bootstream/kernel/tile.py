"""A tile: a few rows of one cell, to be added into one block of replicates."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from numba.core import cgutils

from bootstream.kernel.lanes import Lanes
from bootstream.kernel.weights import BLOCK


class Tile(ABC):
    """Emits LLVM instructions. `loops` uses it while numba compiles, never at run time."""

    MAX_ROWS: ClassVar[int]
    MAX_COLUMNS: ClassVar[int]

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

    @abstractmethod
    def add(self, mode: str, scheme: str, fields: int, width: int, out_of_bag: int) -> None:
        """Emit the code. `mode` is `plain`, or what the caller prepared: `counts` or `subsets`."""

    def _key(self, row: Any, field: int) -> Lanes:
        address = self._at(self._keys, row, self._number(field))
        return Lanes.broadcast(self._build, self._build.load(address), 1)

    def _first_replicate(self) -> Any:
        """Where the block starts in the sums, whose entry 0 is unweighted."""
        return self._build.add(self._build.mul(self._block, self._number(BLOCK)), self._number(1))

    def _add_to_sums(self, column: Any, replicate: Any, totals: Lanes) -> None:
        added = totals.to_double(maximum=2**16 - 1).value
        build, address = self._build, self._at(self._sums, self._cell, column, replicate)
        target = build.bitcast(address, added.type.as_pointer())
        stored = build.load(target, align=8, typ=added.type)
        build.store(build.fadd(stored, added), target, align=8)

    def _at(self, array: Any, *index: Any) -> Any:
        build = self._build
        shape, strides = (cgutils.unpack_tuple(build, x) for x in (array.shape, array.strides))
        return cgutils.get_item_pointer2(
            self._context, build, array.data, shape, strides, "C", index
        )
