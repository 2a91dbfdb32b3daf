"""Reading a whole metric as it stood at one moment, a little at a time, while commits go on.

The `snapshot` hash marks the moment. While it exists, commit.lua saves there each list that it is
about to change and each entity that it adds, and retention deletes nothing. It expires if the
exporter dies.
"""

import json
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from msgspec import Raw

from bootstream.cells import ALL_TIME, TIERS, Cell
from bootstream.errors import StoreError, quoted
from bootstream.schema import Rollup, rollups_of
from bootstream.store.archive.records import CellSums, DistinctCounts, Entities, MetricHead, Record
from bootstream.store.client import Command, as_hash
from bootstream.store.compactor import BYTES_AT_ONCE
from bootstream.store.layout import Meta, as_texts, parse_member, unframe
from bootstream.store.registry import Registry
from bootstream.sums import Distinct, Kind, Sums, kinds_of

LEASE_SECONDS = 60
_LENGTH_DIGITS = 10
_ENTITIES_AT_ONCE = 2000


class ExportSnapshot:
    def __init__(self, registry: Registry, name: str) -> None:
        meta = registry.require(name)
        self._server, self._layout, self._definition = registry.server, meta.layout, meta.definition
        self._key, self._token = meta.layout.key("snapshot"), secrets.token_hex(8)

    def close(self) -> None:
        with suppress(StoreError):
            self._server.run("end_snapshot", [self._key], [self._token])

    def records(self) -> Iterator[Record]:
        metric = self._begin()
        yield metric, b""
        rollups: dict[Rollup, None] = {}
        for tier in (ALL_TIME.tier, *TIERS):
            for head, body in self._cells(tier, metric.times.get(f"horizon:{tier}", "-inf")):
                yield head, body
                if self._definition.distinct:
                    rollups |= dict.fromkeys(rollups_of(self._definition.group_by, head.group))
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
            raise self._lost()
        meta, positions, counts, notices = (as_texts(as_hash(flat)) for flat in stored[:4])
        return MetricHead(
            name=layout.name,
            definition=Raw(meta["definition"]),
            times=Meta(layout, meta).times,
            positions=positions,
            counts={field: int(count) for field, count in counts.items()},
            notices=notices,
            rejects=list(map(Raw, stored[4])),
            groups=[tuple(json.loads(group)) for group in sorted(stored[5])],
        )

    def _cells(self, tier: str, horizon: int | str) -> Iterator[tuple[CellSums, bytes]]:
        kinds = kinds_of(self._definition)
        at_once = max(1, BYTES_AT_ONCE // sum(kind.size(self._definition) for kind in kinds))
        cells = self._indexed(tier, horizon)
        while some := list(islice(cells, at_once)):
            lists = [(self._layout.cell(kind, cell), kind) for cell in some for kind in kinds]
            totals = iter(self._totals(lists))
            for cell in some:
                parts = {kind.kind: next(totals) for kind in kinds}
                if all(parts.values()):  # or else a later commit has made the cell
                    sizes = {kind: len(part) for kind, part in parts.items()}
                    head = CellSums(tier, cell.bucket.start, cell.group, sizes)  # type: ignore[arg-type]
                    yield head, b"".join(parts.values())

    def _indexed(self, tier: str, start: int | str) -> Iterator[Cell]:
        """Bucket by bucket: pages by rank would shift as commits add cells."""
        index = self._layout.index(tier)
        while first := self._ask([("ZRANGEBYSCORE", index, start, "+inf", "LIMIT", 0, 1)])[0]:
            start = parse_member(tier, first[0]).bucket.start
            members = self._ask([("ZRANGEBYSCORE", index, start, start)])[0]
            yield from (parse_member(tier, member) for member in members)
            start += 1

    def _totals(self, lists: Sequence[tuple[str, Kind]]) -> list[bytes]:
        """What each list added up to at the snapshot's moment; empty if it did not exist."""
        commands: list[Command] = []
        for key, _ in lists:
            commands += [("HGET", self._key, key), ("LRANGE", key, 0, -1)]
        replies, totals = self._ask(commands), []
        for (key, kind), saved, live in zip(lists, replies[::2], replies[1::2], strict=True):
            if not live:
                raise StoreError(
                    f"metric {quoted(self._layout.name)} has no sums at {quoted(key)}; unless "
                    "Redis has just failed over, they were deleted or evicted"
                )
            entries = live if saved is None else _split(saved)
            total = Sums.of(unframe(kind, entry, self._definition) for entry in entries)
            totals.append(total[kind].to_bytes() if total else b"")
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
                "scan", [self._key, key], [cursor or 0, _ENTITIES_AT_ONCE]
            )
            # A cursor means nothing to another server process, which could skip members.
            processes.add(process)
            if owner != self._token.encode() or len(processes) > 1:
                raise self._lost()
            self._ask([])
            if members:
                yield members

    def _ask(self, commands: Sequence[Command]) -> list[Any]:
        generation, owner, _, *replies = self._server.transaction(
            [
                ("HGET", self._layout.meta, "generation"),
                ("HGET", self._key, "owner"),
                ("EXPIRE", self._key, LEASE_SECONDS),
                *commands,
            ]
        )
        if (generation, owner) != (self._layout.generation.encode(), self._token.encode()):
            raise self._lost()
        return replies

    def _lost(self) -> StoreError:
        return StoreError(
            f"the export of {quoted(self._layout.name)} lost its snapshot: the metric was dropped, "
            f"Redis restarted or failed over, or the export stalled for {LEASE_SECONDS} seconds; "
            "export it again"
        )


def _split(saved: bytes) -> Iterator[bytes]:
    """Entries as commit.lua saves them, each after its length."""
    end = 0
    while end < len(saved):
        start = end + _LENGTH_DIGITS
        end = start + int(saved[end:start])
        yield saved[start:end]
