"""Reading a snapshot of a whole metric in small steps, while commits continue.

It is copy-on-write. While the `snapshot` hash exists, commit.lua saves there each list that it is
about to change and each entity that it adds, and retention deletes nothing.
"""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from msgspec import Raw

from bootstream.cells import ALL_TIME, TIERS, Cell
from bootstream.errors import StoreError, quoted
from bootstream.schema import Rollup, subsets
from bootstream.store.archive.records import CellSums, DistinctCounts, Entities, MetricHead, Record
from bootstream.store.client import Command, as_hash
from bootstream.store.compactor import BYTES_PER_CALL
from bootstream.store.layout import Meta, add_entries, as_texts, parse_group, parse_member
from bootstream.store.registry import Registry
from bootstream.sums import Distinct, Kind, kinds_of

# Longer tolerates a slow disk or pipe, but a killed export blocks the next one for this long.
LEASE_SECONDS = 60
_LENGTH_DIGITS = 10  # as commit.lua writes them
_ENTITIES_PER_CALL = 2000  # more saves round trips, but blocks other clients for longer


class ExportSnapshot:
    """One export's view of a metric. Close it, or retention pauses until the lease expires."""

    def __init__(self, registry: Registry, name: str) -> None:
        meta = registry.require(name)
        self._server, self._layout, self._definition = registry.server, meta.layout, meta.definition
        self._key, self._token = meta.layout.key("snapshot"), secrets.token_hex(8)

    def close(self) -> None:
        with suppress(StoreError):
            self._server.run("end_snapshot", [self._key], [self._token])

    def records(self) -> Iterator[Record]:
        """Begin the snapshot and yield its records. Raises `StoreError` if it is busy or lost."""
        metric = self._begin()
        yield metric, b""
        rollups: dict[Rollup, None] = {}
        for tier in (ALL_TIME.tier, *TIERS):
            for head, body in self._cells(tier, metric.times.get(f"horizon:{tier}", "-inf")):
                yield head, body
                if self._definition.distinct:
                    own = tuple(zip(self._definition.group_by, head.group, strict=True))
                    rollups |= dict.fromkeys(subsets(own))
        for rollup in rollups:
            yield from self._distinct(rollup)

    def _begin(self) -> MetricHead:
        layout = self._layout
        subjects = ("snapshot", "positions", "counts", "notices", "rejects", "groups")
        outcome, *stored = self._server.run(
            "begin_snapshot",
            [layout.meta, *map(layout.key, subjects)],
            [layout.generation, self._token, LEASE_SECONDS],
        )
        if outcome == b"busy":
            raise StoreError(
                f"metric {quoted(layout.name)} is being exported already; wait until that ends, "
                f"or {LEASE_SECONDS} seconds if it was killed"
            )
        if outcome != b"begun":
            raise self._snapshot_lost()
        meta, positions, counts, notices = (as_texts(as_hash(flat)) for flat in stored[:4])
        return MetricHead(
            name=layout.name,
            definition=Raw(meta["definition"]),
            times=Meta(layout, meta).times,
            positions=positions,
            counts={field: int(count) for field, count in counts.items()},
            notices=notices,
            rejects=list(map(Raw, stored[4])),
            groups=[parse_group(group) for group in sorted(stored[5])],
        )

    def _cells(self, tier: str, horizon: int | str) -> Iterator[tuple[CellSums, bytes]]:
        kinds = kinds_of(self._definition)
        per_call = max(1, BYTES_PER_CALL // sum(kind.size(self._definition) for kind in kinds))
        cells = self._indexed(tier, horizon)
        while chunk := list(islice(cells, per_call)):
            lists = [(self._layout.cell(kind, cell), kind) for cell in chunk for kind in kinds]
            totals = iter(self._totals(lists))
            for cell in chunk:
                parts = {kind.kind: next(totals) for kind in kinds}
                if all(parts.values()):  # otherwise the cell is newer than the snapshot
                    sizes = {kind: len(part) for kind, part in parts.items()}
                    head = CellSums(tier, cell.bucket.start, cell.group, sizes)  # type: ignore[arg-type]
                    yield head, b"".join(parts.values())

    def _indexed(self, tier: str, start: int | str) -> Iterator[Cell]:
        """A tier's cells, bucket by bucket. Pages by rank would shift as commits add cells."""
        index = self._layout.index(tier)
        while first := self._read([("ZRANGEBYSCORE", index, start, "+inf", "LIMIT", 0, 1)])[0]:
            start = parse_member(tier, first[0]).bucket.start
            members = self._read([("ZRANGEBYSCORE", index, start, start)])[0]
            yield from (parse_member(tier, member) for member in members)
            start += 1

    def _totals(self, lists: Sequence[tuple[str, Kind]]) -> list[bytes]:
        """The total of each list when the snapshot began; empty if the list did not exist."""
        commands: list[Command] = []
        for key, _ in lists:
            commands += [("HGET", self._key, key), ("LRANGE", key, 0, -1)]
        replies, totals = self._read(commands), []
        for (key, kind), saved, live in zip(lists, replies[::2], replies[1::2], strict=True):
            if not live:
                raise StoreError(
                    f"metric {quoted(self._layout.name)} has no sums at {quoted(key)}; unless "
                    "Redis has just failed over, they were deleted or evicted"
                )
            entries = live if saved is None else _split(saved)
            totals.append(add_entries(kind, entries, self._definition))
        return totals

    def _distinct(self, rollup: Rollup) -> Iterator[Record]:
        (counts,) = self._totals([(self._layout.rollup(Distinct.kind, rollup), Distinct)])
        yield DistinctCounts(rollup), counts
        for head in (Entities(rollup, "seen"), Entities(rollup, "converted")):
            for members in self._members(self._layout.rollup(head.set, rollup)):
                yield head, members

    def _members(self, key: str) -> Iterator[bytes]:
        cursor, processes = None, set()
        while cursor != b"0":
            owner, process, cursor, members = self._server.run(
                "scan", [self._key, key], [cursor or 0, _ENTITIES_PER_CALL]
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
