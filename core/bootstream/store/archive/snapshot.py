"""Reading a snapshot of a whole metric in small steps, while commits continue.

It is copy-on-write. While the `snapshot` hash exists, commit.lua saves there each list or record
that it is about to change and each entity that it adds, and retention deletes nothing.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

from msgspec import Raw

from bootstream.cells import ALL_TIME, TIERS, Bucket
from bootstream.errors import StoreError, quoted
from bootstream.schema import Group, Rollup, rollups_of
from bootstream.store.archive.records import (
    CellSums,
    DistinctCounts,
    Entities,
    JoinedRecords,
    LoggedRecords,
    MetricHead,
    Record,
)
from bootstream.store.buckets import first_buckets
from bootstream.store.client import Command, as_hash
from bootstream.store.entries import Form, Lists, Usage, check_whole, merge, parse_entry
from bootstream.store.layout import Place, as_texts, new_id, parse_group, parse_member
from bootstream.store.meta import Meta
from bootstream.store.paging import pages_by_bytes
from bootstream.store.records import tables_of
from bootstream.store.registry import Registry
from bootstream.sums import Distinct, Kind, kinds_of

# Longer tolerates a slow disk or pipe, but a killed export blocks the next one for this long.
LEASE_SECONDS = 60
_LENGTH_DIGITS = 10  # as save_for_export.lua writes them
_ENTITIES_PER_CALL = 2000  # more saves round trips, but blocks other clients for longer
_LOG_ENTRIES_PER_CALL = 100  # the same; up to 1.6 MB


class ExportSnapshot:
    """One export's view of a metric. Close it, or retention pauses until the lease expires."""

    def __init__(self, registry: Registry, name: str) -> None:
        meta = registry.require(name)
        self._server, self._layout, self._definition = registry.server, meta.layout, meta.definition
        self._key, self._token = meta.layout.key("snapshot"), new_id()

    def close(self) -> None:
        with suppress(StoreError):
            self._server.run("unlock", [self._key], [self._token])

    def records(self) -> Iterator[Record]:
        """Begin the snapshot and yield its records. Raises `StoreError` if it is busy or lost."""
        metric, logged = self._begin()
        yield metric, b""
        groups: dict[Group, None] = {}
        for tier in (ALL_TIME.tier, *TIERS):
            for bucket in self._buckets(tier, metric.times.get(f"horizon:{tier}", "-inf")):
                for head, body in self._cells(bucket):
                    groups[head.group] = None
                    yield head, body
        if self._definition.distinct:
            for rollup in rollups_of(self._definition.group_by, groups):
                yield from self._distinct(rollup)
        if self._definition.join:
            for records in self._scan("scan_joined", self._layout.joined):
                yield JoinedRecords(), records
        for table, length in logged.items():
            log = self._layout.records(table)[1]
            for first in range(0, length, _LOG_ENTRIES_PER_CALL):
                last = min(first + _LOG_ENTRIES_PER_CALL, length) - 1
                (entries,) = self._read([("LRANGE", log, first, last)])
                yield from ((LoggedRecords(table), entry) for entry in entries)

    def _begin(self) -> tuple[MetricHead, dict[str, int]]:
        """Also returns the length of the log of each table of records."""
        layout, tables = self._layout, tables_of(self._definition)
        outcome, *stored = self._server.run(
            "begin_snapshot",
            layout.keys("snapshot positions counts notices rejects groups erasing")
            + [layout.records(table)[1] for table in tables],
            [layout.generation, self._token, LEASE_SECONDS],
        )
        if outcome == b"busy":
            raise StoreError(
                f"metric {quoted(layout.name)} is being exported already; wait until that ends, "
                f"or {LEASE_SECONDS} seconds if it was killed"
            )
        if outcome == b"erasing":
            raise StoreError(f"metric {quoted(layout.name)} is being erased; wait until that ends")
        if outcome != b"begun":
            raise self._snapshot_lost()
        *hashes, rejects, groups, log_lengths = stored
        meta, positions, counts, notices = (as_texts(as_hash(flat)) for flat in hashes)
        head = MetricHead(
            name=layout.name,
            definition=Raw(meta["definition"]),
            times=Meta(layout, meta).times,
            positions=positions,
            counts={field: int(count) for field, count in counts.items()},
            notices=notices,
            rejects=list(map(Raw, rejects)),
            groups=[parse_group(group) for group in sorted(groups)],
        )
        return head, dict(zip(tables, log_lengths, strict=True))

    def _buckets(self, tier: str, start: int | str) -> Iterator[Bucket]:
        """A tier's buckets, one at a time. Pages by rank would shift as commits add some."""
        if tier == ALL_TIME.tier:
            yield ALL_TIME
        while tier in TIERS and (first := first_buckets(self._read, self._layout, {tier: start})):
            yield Bucket(tier, first[tier])
            start = first[tier] + 1

    def _cells(self, bucket: Bucket) -> Iterator[tuple[CellSums, bytes]]:
        layout, kinds, (tier, start) = self._layout, kinds_of(self._definition), bucket
        cells, old = self._read(
            [
                ("HGETALL", layout.cells(bucket)),
                ("ZRANGEBYSCORE", layout.old_index(tier), start, start),
            ]
        )
        sizes = {Place(bucket, f.decode()): Usage.parse(usage).size for f, usage in cells.items()}
        dense = sum(kind.size(self._definition) for kind in kinds)
        sizes |= {parse_member(tier, member): dense for member in old}
        for places in pages_by_bytes(sizes):
            for place, lists in zip(places, self._totals(kinds, places), strict=True):
                if not lists[0]:  # the cell is newer than the snapshot
                    continue
                parts = {k.kind: parse_entry(e[0]) for k, e in zip(kinds, lists, strict=True) if e}
                flags = parts[kinds[0].kind][0]
                form = (
                    "rows" if flags & Form.ROWS else "rounded" if flags & Form.ROUNDED else "sums"
                )
                lengths = {kind: len(payload) for kind, (_, _, payload) in parts.items()}
                head = CellSums(tier, start, parse_group(place.field), lengths, form)  # type: ignore[arg-type]
                yield head, b"".join(payload for _, _, payload in parts.values())

    def _totals(self, kinds: Sequence[Kind], places: Sequence[Place]) -> list[Lists]:
        """Each place when the snapshot began, with one entry in a list at most."""
        keys = [self._layout.lists(kinds, place) for place in places]
        commands: list[Command] = []
        for key in chain(*keys):
            commands += [("HGET", self._key, key), ("LRANGE", key, 0, -1)]
        replies, totals = iter(self._read(commands)), list[Lists]()
        for each in keys:
            found = [(next(replies), next(replies)) for _ in each]
            if not found[0][1]:
                raise StoreError(
                    f"metric {quoted(self._layout.name)} has no sums at {quoted(each[0])}; unless "
                    "Redis has just failed over, they were deleted or evicted"
                )
            lists = [live if saved is None else list(_split(saved)) for saved, live in found]
            check_whole(lists)
            if max(map(len, lists)) > 1:
                (lists,) = merge(self._definition, kinds, [([lists], False)])
            totals.append(lists)
        return totals

    def _distinct(self, rollup: Rollup) -> Iterator[Record]:
        ((entries,),) = self._totals([Distinct], [Place.of_rollup(Distinct, rollup)])
        # Version 0.1 may have left keys that are not yet weighted, so even one entry is added up.
        ((total,),) = merge(self._definition, [Distinct], [([[entries]], False)])
        yield DistinctCounts(rollup), bytes(parse_entry(total[0])[2])
        for head in (Entities(rollup, "seen"), Entities(rollup, "converted")):
            for members in self._scan("scan", self._layout.table(head.set, rollup)):
                yield head, members

    def _scan(self, script: str, key: str) -> Iterator[bytes]:
        cursor, processes = None, set()
        while cursor != b"0":
            owner, process, cursor, members = self._server.run(
                script, [self._key, key], [cursor or 0, _ENTITIES_PER_CALL]
            )
            # A cursor is valid in one server process only. Another could skip members.
            processes.add(process)
            if owner != self._token.encode() or len(processes) > 1:
                raise self._snapshot_lost()
            self._read([])
            if members:
                yield members

    def _read(self, commands: Sequence[Command]) -> list[Any]:
        """Run commands in one transaction that also checks and renews the lease."""
        generation, owner, _, *replies = self._server.transaction(
            [
                ("HGET", self._layout.meta, "generation"),
                ("HGET", self._key, "owner"),
                ("EXPIRE", self._key, LEASE_SECONDS),
                *commands,
            ]
        )
        if (generation, owner) != (self._layout.generation.encode(), self._token.encode()):
            raise self._snapshot_lost()
        return replies

    def _snapshot_lost(self) -> StoreError:
        return StoreError(
            f"the export of {quoted(self._layout.name)} lost its snapshot: the metric was dropped, "
            f"Redis restarted or failed over, or the export stalled for {LEASE_SECONDS} seconds; "
            "export it again"
        )


def _split(saved: bytes) -> Iterator[bytes]:
    """The entries of a list that commit.lua saved. Each has its length as a prefix."""
    end = 0
    while end < len(saved):
        start = end + _LENGTH_DIGITS
        end = start + int(saved[end:start])
        yield saved[start:end]
