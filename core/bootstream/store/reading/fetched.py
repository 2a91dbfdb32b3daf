"""From fetched entries to sums. They are added and weighted only as a question uses them."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from xxhash import xxh3_128_digest

from bootstream.cells import ALL_TIME, Bucket, Request, Snapshot, Span, Timeline
from bootstream.cells.source import group_warnings
from bootstream.schema import Caveat, Group
from bootstream.store.entries import Total
from bootstream.store.reading.blocks import Block, Blocks
from bootstream.sums import KINDS, Kind, Moments, Sums

# Rows are weighted in chunks, to share the cost of a call to the kernel. A few chunks are kept,
# for a comparison's baseline and for the next question about the same read.
_CHUNK_BYTES, _KEPT_BYTES = 2 * 2**20, 8 * 2**20
_WAITING_BYTES = 2**16  # of entries that a row may hold until the rest of its chunk is read

_Cells = dict[Group, list[tuple[Block, int]]]


def cell_kinds(request: Request) -> tuple[Kind, ...]:
    """The lists to read of each cell. The moments' list is always one, as it has any rows."""
    kinds = [kind for kind in KINDS if kind in request.kinds]
    return tuple(dict.fromkeys([Moments, *kinds])) if kinds else ()


@dataclass(eq=False)
class Fetched:
    """What one read has copied from the store. Only one thread at a time may use it."""

    blocks: Blocks
    timeline: Timeline
    spans: Sequence[Span] | None
    warnings: Sequence[Caveat]
    _chunks: OrderedDict[Hashable, tuple[int, list[Sums]]] = field(default_factory=OrderedDict)
    _kept_bytes: int = 0
    _last_cells: dict[Hashable, _Cells] = field(default_factory=dict)

    def snapshot(self, request: Request) -> Snapshot:
        """The sums for the request that was read, or for one with fewer kinds or another `by`."""
        view, blocks = self.blocks.view, self.blocks.by_bucket
        selection = request.selection.spelled_as(view.groups)
        projected, rows = selection.rows(view.groups)
        rollups = tuple(Bucket(kind.kind, 0) for kind in request.rollup_kinds)
        covers = [(ALL_TIME, *rollups)] if self.spans is None else [s.buckets for s in self.spans]
        kinds = (*cell_kinds(request), *request.rollup_kinds)
        size = sum(kind.size(view.meta.definition) for kind in kinds)
        shape = _Shape(selection.by, kinds, size, projected, rows, dict(zip(rows, count())))
        present = {group for block in blocks.values() for group in block.groups}
        warnings = [*self.warnings, *group_warnings(selection, view.groups, present)]
        versions = None
        if view.meta.is_upgraded:
            stamps = ([(b, view.versions[b]) for b in cover if view.has(b)] for cover in covers)
            versions = [xxh3_128_digest(repr(each).encode()) for each in stamps]
        sums = [_SpanSums(self, shape, cover) for cover in covers]
        return Snapshot(self.timeline, self.spans, sums, warnings, versions)

    def sums(self, shape: "_Shape", cover: tuple[Bucket, ...], row: Group) -> Sums:
        """One row of one span. Raises `KeyError` if there is no such row."""
        size = shape.row_bytes
        per_chunk = max(_CHUNK_BYTES // size, 1)
        chunk, within = divmod(shape.index[row], per_chunk)
        key = shape.by, shape.kinds, cover, chunk
        if key not in self._chunks:
            rows, cells = shape.rows[chunk * per_chunk :][:per_chunk], self._cells(shape, cover)
            totals = [self._total(shape.kinds, cells.get(each, ())) for each in rows]
            self._chunks[key] = size * len(rows), Total.sums(totals)
            self._kept_bytes += size * len(rows)
            while self._kept_bytes > _KEPT_BYTES and len(self._chunks) > 2:
                self._kept_bytes -= self._chunks.popitem(last=False)[1][0]
        self._chunks.move_to_end(key)
        return self._chunks[key][1][within]

    def _cells(self, shape: "_Shape", cover: tuple[Bucket, ...]) -> _Cells:
        """The last two are kept, as a comparison of windows goes back and forth between them."""
        if (key := (shape.by, cover)) not in self._last_cells:
            cells: _Cells = {}
            for group, block, index in self.blocks.cells(cover):
                cells.setdefault(shape.projected[group], []).append((block, index))
            self._last_cells = dict([*self._last_cells.items(), (key, cells)][-2:])
        return self._last_cells[key]

    def _total(self, kinds: tuple[Kind, ...], cells: Sequence[tuple[Block, int]]) -> Total:
        total = Total(self.blocks.view.meta.definition, [kind for kind in kinds if kind in KINDS])
        for block, index in cells:
            lists = block.lists(index)
            if block.kinds == kinds:
                total.add(kinds, lists)
            elif wanted := {k: e for k, e in zip(block.kinds, lists, strict=True) if k in kinds}:
                total.add(list(wanted), list(wanted.values()))
        total.shrink(_WAITING_BYTES)
        return total


@dataclass(frozen=True)
class _Shape:
    """What every span of a snapshot has in common."""

    by: tuple[str, ...]
    kinds: tuple[Kind, ...]
    row_bytes: int
    """The most that the sums of one row take."""
    projected: Mapping[Group, Group]
    rows: Sequence[Group]
    index: Mapping[Group, int]


class _SpanSums(Mapping[Group, Sums]):
    def __init__(self, fetched: Fetched, shape: _Shape, cover: tuple[Bucket, ...]) -> None:
        self._fetched, self._shape, self._cover = fetched, shape, cover

    def __getitem__(self, row: Group) -> Sums:
        return self._fetched.sums(self._shape, self._cover, row)

    def __contains__(self, row: object) -> bool:
        return row in self._shape.index

    def __iter__(self) -> Iterator[Group]:
        return iter(self._shape.rows)

    def __len__(self) -> int:
        return len(self._shape.rows)
