"""Reading a live metric's sums consistently: a read never sees part of a commit."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from bootstream.cells import ALL_TIME, TIERS, Bucket, Request, Snapshot, Span, Timeline
from bootstream.errors import DataError, StoreError, quoted
from bootstream.schema import DAY, iso
from bootstream.schema.tally_warnings import empty_warnings
from bootstream.store.buckets import first_buckets
from bootstream.store.client import Server
from bootstream.store.counts import StoredCounts
from bootstream.store.meta import Meta
from bootstream.store.reading.blocks import Blocks
from bootstream.store.reading.fetched import Fetched, cell_kinds
from bootstream.store.reading.view import Conflict, View, pinned
from bootstream.store.registry import Registry

# Most reads take one attempt, and a long one during ingestion two. This only bounds the loop.
_ATTEMPTS = 25
_UNREAD = "No event has been read yet; the metric's status shows whether a consumer is running."


class Reader:
    """The `SumsSource` of a live metric. Without `limited`, a read may be of any size."""

    replay = None

    def __init__(self, registry: Registry, name: str, *, limited: bool = True) -> None:
        self._registry, self._meta, self._limited = registry, registry.require(name), limited
        self.name, self.definition = name, self._meta.definition

    def read(self, request: Request) -> Snapshot:
        return self.fetch(request).snapshot(request)

    def fetch(self, request: Request) -> Fetched:
        """Copy the entries that a request needs. Raises `UsageError` or `StoreError`."""
        request.check_window()
        conflicts = 0
        with ExitStack() as stack:
            for _ in range(_ATTEMPTS):
                try:
                    if fetched := self._attempt(request, conflicts):
                        return fetched
                except Conflict:
                    conflicts += 1
                    if conflicts == 1 and self._meta.is_upgraded:
                        stack.enter_context(pinned(self._registry.server, self._meta.layout))
        raise self._changed()

    def _attempt(self, request: Request, conflicts: int) -> Fetched | None:
        """Returns None if new events have changed which buckets the request needs."""
        server, now = self._registry.server, math.floor(time.time()) + 1

        def planned() -> tuple[Timeline, list[Span] | None]:
            if not request.plan:
                return self._meta.timeline(now), None
            return (timeline := read_timeline(server, self._meta, now)), request.plan(timeline)

        # 1. Take a view of the buckets that the metric's times, as last seen, call for.
        timeline, spans = planned()
        rollups = [Bucket(kind.kind, 0) for kind in request.rollup_kinds]
        view = View.take(server, self._meta.layout, [*_buckets(spans), *rollups])
        if view is None:
            self._registry.require(self.name)
            raise self._changed()
        before, self._meta = self._meta, view.meta
        if view.meta.timeline(now) != before.timeline(now):
            timeline, spans = planned()
        if not view.versions.keys() >= set(buckets := _buckets(spans)):
            return None

        # 2. Copy their entries. Format 1 has no commit numbers, so while it is being written to,
        #    only a single call is consistent.
        if conflicts and not view.meta.is_upgraded:
            view = replace(view, allows_commits=True)
            cells = [len(view.groups), *view.cell_counts(buckets)]
        blocks = Blocks(view, limited=self._limited)
        selection = request.selection.spelled_as(view.groups)
        groups = list(filter(selection.keeps, view.groups))
        for kind in request.rollup_kinds:
            blocks.want_rollups(kind, selection.rollups(groups))
        if groups and (kinds := cell_kinds(request)):
            blocks.want_cells(buckets, kinds, groups)
        blocks.fetch()
        if view.allows_commits:
            self._meta = self._registry.require(self.name)
            if view.cell_counts([ALL_TIME, *buckets]) != cells or planned()[1] != spans:
                raise Conflict

        if timeline.zone.name:
            _check_days(server, view.meta, buckets)
        since = min(span.since for span in spans) if spans else None
        counted = StoredCounts(
            view.meta, view.counts, view.rejects, spans[0].since if spans else None
        )
        warnings = counted.warnings(view.notices, since) + empty_warnings(counted.tally, _UNREAD)
        return Fetched(blocks, timeline, spans, warnings)

    def _changed(self) -> StoreError:
        return StoreError(f"metric {quoted(self.name)} changed while it was being read; ask again")


def read_timeline(server: Server, meta: Meta, now: int) -> Timeline:
    """The metric's timeline, with its first buckets if it needs them. Those take a read."""
    timeline = meta.timeline(now)
    if not timeline.has_expired:
        return timeline
    firsts = first_buckets(server.transaction, meta.layout, timeline.horizons)
    return replace(timeline, first_buckets=firsts)


def _check_days(server: Server, meta: Meta, buckets: Sequence[Bucket]) -> None:
    """A day that was stored under other rules for the time zone would be missed by a read."""
    if not (days := {bucket.start for bucket in buckets if bucket.tier == "day"}):
        return
    zone, key = meta.definition.zone, meta.layout.buckets("day")
    for start in map(int, server.call("ZRANGEBYSCORE", key, min(days) - DAY, max(days) + DAY)):
        if zone.floor(start, DAY) != start and zone.floor(start + DAY // 2, DAY) in days:
            raise DataError(
                f"metric {quoted(meta.layout.name)} has a day that begins at {iso(start)}, which "
                f"is not so by this installation's rules for {zone.name}; install the same version "
                "of tzdata in every process, or ask for a window without that whole day"
            )


def _buckets(spans: Sequence[Span] | None) -> list[Bucket]:
    """The spans' buckets, the latest first: those are the likeliest to change during a read."""
    if spans is None:
        return [ALL_TIME]
    buckets = {bucket for span in spans for bucket in span.buckets}
    return sorted(buckets, key=lambda bucket: (bucket.start + TIERS[bucket.tier], bucket))[::-1]
