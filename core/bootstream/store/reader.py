"""Reading a live metric's sums consistently: a read never sees part of a commit."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from bootstream.cells import ALL_TIME, TIERS, Bucket, Cell, Request, Snapshot, Span, Timeline
from bootstream.errors import StoreError, quoted
from bootstream.schema import Group
from bootstream.schema.tally_warnings import empty_warnings
from bootstream.store.counts import StoredCounts
from bootstream.store.layout import Meta, decode_entry, parse_group, parse_member
from bootstream.store.registry import Registry
from bootstream.sums import KINDS, Kind, Part

# A read takes two attempts, or more if commits add cells meanwhile. This only bounds the loop.
_ATTEMPTS = 25
_UNREAD = "No event has been read yet; the metric's status shows whether a consumer is running."

_List = tuple[str, Kind, Cell]


class Reader:
    """The `SumsSource` of a live metric."""

    replay = None

    def __init__(self, registry: Registry, name: str) -> None:
        self._registry, self._meta = registry, registry.require(name)
        self.name, self.definition = name, self._meta.definition

    def read(self, request: Request) -> Snapshot:
        """Read the lists in one transaction with the indexes that name them. Raises `StoreError`.

        If the indexes show a list that was not read, it tries again with that list too. A Lua
        script would need no retry, but would copy every byte twice while it blocks Redis.
        """
        request.check_window()
        server, layout, now = self._registry.server, self._meta.layout, math.floor(time.time()) + 1
        timeline = self._timeline(self._meta, now) if request.plan else self._meta.timeline(now)
        spans = request.plan(timeline) if request.plan else None
        keys: list[str] = []
        needed: list[_List] = []
        listed: object = None
        for _ in range(_ATTEMPTS):
            ranges = _ranges(spans)
            stored, notices, counts, rejects, all_time, *replies = server.transaction(
                [
                    ("HGETALL", layout.meta),
                    ("HGETALL", layout.key("notices")),
                    ("HGETALL", layout.key("counts")),
                    ("LRANGE", layout.key("rejects"), 0, -1),
                    ("ZRANGE", layout.index(ALL_TIME.tier), 0, -1),
                    *(("ZRANGEBYSCORE", layout.index(tier), a, b) for tier, a, b in ranges),
                    *(("LRANGE", key, 0, -1) for key in keys),
                ]
            )
            meta = Meta.parse(self.name, stored)
            if meta is None or meta.layout != layout:
                self._registry.require(self.name)
                break
            if request.plan and (latest := self._timeline(meta, now)) != timeline:
                timeline, spans = latest, request.plan(latest)
                if _ranges(spans) != ranges:
                    keys = []
                    continue
            groups = [parse_group(member.partition(b":")[2]) for member in all_time]
            request = replace(request, selection=request.selection.spelled_as(groups))
            if (indexes := (all_time, ranges, replies[: len(ranges)])) != listed:
                listed = indexes
                cells = [Cell(ALL_TIME, group) for group in groups] if spans is None else []
                for (tier, _, _), members in zip(ranges, replies, strict=False):
                    cells += [parse_member(tier, member) for member in members]
                needed = self._lists(request, cells)
            entries = dict(zip(keys, replies[len(ranges) :], strict=True))
            if all(key in entries for key, _, _ in needed):
                parts = self._parts(needed, entries)
                counted = StoredCounts(meta, counts, rejects, spans[0].since if spans else None)
                warnings = counted.warnings(notices) + empty_warnings(counted.tally, _UNREAD)
                return Snapshot.merge(request.selection, timeline, spans, groups, parts, warnings)
            expected = self._next_keys(request, ranges, groups) if keys else []
            keys = list(dict.fromkeys([*(key for key, _, _ in needed), *expected]))
        raise StoreError(f"metric {quoted(self.name)} changed while it was being read; ask again")

    def _timeline(self, meta: Meta, now: int) -> Timeline:
        """The timeline, with its first buckets if it needs them. Those take another read."""
        timeline = meta.timeline(now)
        if not timeline.has_expired:
            return timeline
        found = self._registry.server.transaction(
            [
                ("ZRANGEBYSCORE", meta.layout.index(tier), horizon, "+inf", "LIMIT", 0, 1)
                for tier, horizon in timeline.horizons.items()
            ]
        )
        tiers = zip(timeline.horizons, found, strict=True)
        firsts = dict(parse_member(tier, first[0]).bucket for tier, first in tiers if first)
        return replace(timeline, first_buckets=firsts)

    def _lists(self, request: Request, cells: list[Cell]) -> list[_List]:
        layout, selection = self._meta.layout, request.selection
        kept: set[Group] = set(filter(selection.keeps, {cell.group for cell in cells}))
        cells = [cell for cell in cells if cell.group in kept]
        request.check_size(self.definition, len(cells))
        lists = [(layout.cell(k, c), k, c) for k in request.kinds if k in KINDS for c in cells]
        for kind in request.rollup_kinds:
            for rollup, group in selection.rollups(cell.group for cell in cells).items():
                lists.append((layout.rollup(kind.kind, rollup), kind, Cell(ALL_TIME, group)))
        return lists

    def _next_keys(
        self, request: Request, ranges: list[tuple[str, int, int]], groups: list[Group]
    ) -> list[str]:
        """The lists that commits may create next. With rare groups, nearly every commit does."""
        newest = {tier: Bucket(tier, last) for tier, _, last in ranges}.values()
        return [
            self._meta.layout.cell(kind, Cell(bucket, group))
            for group in filter(request.selection.keeps, groups)
            for bucket in newest
            for kind in request.kinds
        ]

    def _parts(
        self, lists: list[_List], entries: Mapping[str, list[bytes]]
    ) -> Iterator[tuple[Cell, Part]]:
        for key, kind, cell in lists:
            if not entries[key]:
                raise StoreError(
                    f"metric {quoted(self.name)}: the sums at {quoted(key)} were deleted or "
                    "evicted; drop the metric and read its source again, or import an export"
                )
            for entry in entries[key]:
                yield cell, decode_entry(kind, entry, self.definition)


def _ranges(spans: Sequence[Span] | None) -> list[tuple[str, int, int]]:
    """The spans' buckets as ranges of adjacent buckets: tier, first start, last start."""
    ranges: list[tuple[str, int, int]] = []
    for tier, start in sorted({bucket for span in spans or () for bucket in span.buckets}):
        if ranges and ranges[-1][0] == tier and ranges[-1][2] + TIERS[tier] == start:
            ranges[-1] = tier, ranges[-1][1], start
        else:
            ranges.append((tier, start, start))
    return ranges
