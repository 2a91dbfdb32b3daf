"""Copying entries out of Redis: into the process's cache, or if that is full to a file."""

from array import array
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bootstream.cells import Bucket
from bootstream.cells.budget import CACHE, Entry, Spill
from bootstream.cells.source import check_read_size
from bootstream.errors import quoted
from bootstream.schema import Group, Rollup
from bootstream.store.entries import Lists, Usage, as_of, missing_sums
from bootstream.store.layout import Place, rollup_text
from bootstream.store.paging import BYTES_PER_CALL, KEYS_PER_CALL
from bootstream.store.reading.view import Conflict, View
from bootstream.sums import Kind, kinds_of
from bootstream.sums.rows import row_bytes

# Python's objects for a cell and for an entry, as tracemalloc measures them.
_CELL_BYTES, _ENTRY_BYTES = 250, 45
_CELL_COST = 1024  # towards the limit of a read, so that it has at most a million cells


@dataclass(eq=False)
class Block:
    """Some cells of one bucket, as they are stored. It does not change once it is filled."""

    kinds: tuple[Kind, ...]
    cost: int
    spill: Spill | None
    groups: list[Group] = field(default_factory=list)
    _cells: list[Lists] = field(default_factory=list)
    _spilled: "array[int]" = field(default_factory=lambda: array("q"))

    def append(self, group: Group, lists: Lists) -> None:
        self.groups.append(group)
        if self.spill:
            self._spilled.append(self.spill.write(lists))
        else:
            self._cells.append(lists)

    def lists(self, index: int) -> Lists:
        """The entries of `groups[index]`, for each of `kinds`."""
        if self.spill:
            lists: Lists = self.spill.read(self._spilled[index])
            return lists
        return self._cells[index]


class _Unread(NamedTuple):
    """A bucket that is listed, and not in the cache."""

    bucket: Bucket
    key: Hashable
    kinds: tuple[Kind, ...]
    groups: list[Group]
    sizes: "array[int]"
    fields: Mapping[Group, str]
    memory: int


class Blocks:
    """The blocks of one read, by bucket. They hold their room in the cache while this exists."""

    def __init__(self, view: View, *, limited: bool = True) -> None:
        """Without `limited`, a read may be of any size."""
        self.view, self.by_bucket = view, dict[Bucket, Block]()
        self._definition, self._spill = view.meta.definition, Spill()
        self._limited = limited
        self._unread: list[_Unread] = []
        self._cells = self._cost = 0

    def want_cells(
        self, buckets: Sequence[Bucket], kinds: tuple[Kind, ...], groups: Collection[Group]
    ) -> None:
        """List these groups' cells. Raises `UsageError` if they are too large, or `Conflict`."""
        view = self.view
        # A group that is new to the metric is in no bucket whose version is unchanged.
        which = None if len(groups) == len(view.groups) else frozenset(groups)
        keys = {b: (view.meta.layout, b, kinds, which) for b in buckets if view.has(b)}
        missing = [bucket for bucket, key in keys.items() if not self._is_cached(bucket, key)]
        # The usage has the size of all kinds together, which is too much if fewer are read.
        is_exact = kinds == kinds_of(self._definition)
        dense = sum(kind.size(self._definition) for kind in kinds)
        row_size = row_bytes(self._definition)

        def size_of(usage: Usage | None) -> int:
            if usage is None or is_exact:
                return usage.size if usage else dense
            sums = max(usage.exact_sums + self._definition.compact, 1) * (dense + _ENTRY_BYTES)
            return min(usage.size, sums + usage.rows * row_size + usage.entries * _ENTRY_BYTES)

        for bucket, cells in view.cells(missing, groups):
            sizes = array("q", map(size_of, cells.values()))
            entries = sum(usage.entries for usage in cells.values() if usage)
            memory = sum(sizes) + len(cells) * _CELL_BYTES + entries * _ENTRY_BYTES + _CELL_BYTES
            self._want(
                _Unread(bucket, keys[bucket], kinds, list(cells), sizes, view.groups, memory)
            )

    def want_rollups(self, kind: Kind, rollups: Mapping[Rollup, Group]) -> None:
        """Add the sums of rollups. Each goes under the given group, which is one of its own."""
        bucket, fields = Bucket(kind.kind, 0), {g: rollup_text(r) for r, g in rollups.items()}
        key = self.view.meta.layout, bucket, frozenset(fields.items())
        if rollups and not self._is_cached(bucket, key):
            sizes = array("q", [2 * kind.size(self._definition)] * len(fields))
            self._want(_Unread(bucket, key, (kind,), list(fields), sizes, fields, sum(sizes)))

    def fetch(self) -> None:
        """Read all that is wanted, in that order. Raises `Conflict` or `StoreError`."""
        piece: list[tuple[_Unread, int]] = []
        filled: list[tuple[_Unread, Entry | None]] = []
        size = 0
        for unread in self._unread:
            room = CACHE.reserve(unread.memory, self)
            block = Block(unread.kinds, _cost(unread), None if room else self._spill)
            self.by_bucket[unread.bucket] = block
            for index, cell_size in enumerate(unread.sizes):
                is_full = size + cell_size > BYTES_PER_CALL or len(piece) >= KEYS_PER_CALL
                if is_full and not self.view.allows_commits:
                    self._read(piece, filled)
                    piece, filled, size = [], [], 0
                piece.append((unread, index))
                size += cell_size
            filled.append((unread, room))
        self._read(piece, filled)
        self._unread = []

    def _read(
        self, piece: list[tuple[_Unread, int]], filled: list[tuple[_Unread, Entry | None]]
    ) -> None:
        """Read a piece in one transaction, and then cache the blocks that it has filled."""
        view, layout = self.view, self.view.meta.layout
        keys = [
            layout.lists(unread.kinds, Place(unread.bucket, unread.fields[unread.groups[index]]))
            for unread, index in piece
        ]
        commands = [("LRANGE", key, 0, -1) for each in keys for key in each]
        buckets = {unread.bucket for unread, _ in piece}
        found, changed = view.run(buckets, commands) if piece else ([], False)
        replies = iter(found)
        for (unread, index), each in zip(piece, keys, strict=True):
            lists = [next(replies) for _ in each]
            if not lists[0] and view.allows_commits:  # retention may have deleted it
                raise Conflict
            if not lists[0]:
                raise missing_sums(f"metric {quoted(layout.name)}: the sums at {quoted(each[0])}")
            if changed and None in (lists := [as_of(view.commit, entries) for entries in lists]):
                raise Conflict
            if lists[0]:
                self.by_bucket[unread.bucket].append(unread.groups[index], lists)
        for unread, room in filled:
            if room and view.meta.is_upgraded:
                version, block = view.versions[unread.bucket], self.by_bucket[unread.bucket]
                CACHE.publish(room, unread.key, version, block)

    def _is_cached(self, bucket: Bucket, key: Hashable) -> bool:
        if block := self.view.meta.is_upgraded and CACHE.get(key, self.view.versions[bucket], self):
            self.by_bucket[bucket] = block
            self._count(len(block.groups), block.cost)
        return bool(block)

    def _want(self, unread: _Unread) -> None:
        self._unread.append(unread)
        self._count(len(unread.groups), _cost(unread))

    def _count(self, cells: int, cost: int) -> None:
        self._cells, self._cost = self._cells + cells, self._cost + cost
        if self._limited:
            check_read_size(self._cells, self._cost)

    def cells(self, buckets: Collection[Bucket]) -> Iterator[tuple[Group, Block, int]]:
        """Each cell of these buckets: its group, its block and its index there."""
        for block in filter(None, map(self.by_bucket.get, buckets)):
            yield from ((group, block, index) for index, group in enumerate(block.groups))


def _cost(unread: _Unread) -> int:
    return sum(max(size, _CELL_COST) for size in unread.sizes)
