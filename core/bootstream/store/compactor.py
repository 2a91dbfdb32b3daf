"""Keeping a metric small: a place's entries are merged, and buckets past retention are deleted.

Neither changes an answer, apart from the rounding that `compact` asks for. So any number of writers
may do both at once, or stop halfway.
"""

import json
import math
import time
from collections.abc import Mapping
from typing import NamedTuple

from bootstream.cells import ALL_TIME, TIERS, Bucket, Horizons
from bootstream.operators import operators_of
from bootstream.schema import Definition
from bootstream.store.buckets import stored_buckets
from bootstream.store.client import Server
from bootstream.store.entries import ID_BYTES, Usage, merge
from bootstream.store.layout import Layout, Place, kinds_in
from bootstream.store.paging import pages, pages_by_bytes
from bootstream.sums import Kind, kinds_of
from bootstream.sums.rounding import is_rounded
from bootstream.sums.rows import max_rows

# Entries of sums, and entries in all, at which a list is merged. Shorter lists take less memory and
# are faster to read, but are written again more often.
MAX_SUMS, MAX_ENTRIES = 6, 64
# While a long read runs, lists may grow to this many times those lengths.
_POSTPONED_FACTOR = 4
# The longest that compaction waits for reads. They may overlap without end, and each renews the
# request of one that was killed.
_MAX_WAIT_SECONDS = 120.0
# A place that nothing was added to for so long is probably finished.
_IDLE_COMMITS, _IDLE_SECONDS = 3, 5.0
_SWEEP_SECONDS = 0.1  # at a time, so that commits are hardly delayed


class _Written(NamedTuple):
    """A place's usage, with the number and the monotonic time of the last commit to it."""

    usage: Usage
    commit: float = -math.inf
    at: float = -math.inf


class Compactor:
    """One writer's compaction and retention. Its methods block, and may raise `StoreError`."""

    def __init__(self, server: Server, layout: Layout, definition: Definition) -> None:
        self._server, self._layout, self._definition = server, layout, definition
        self._max_rows, self._rounds = max_rows(definition), is_rounded(definition)
        self._commits, self._newest = 0, -math.inf
        self._pending: dict[Place, _Written] = {}
        """The places that need compaction, now or once they are finished."""
        self._unswept: list[Bucket] | None = None
        """The buckets that may hold work which an earlier process, or earlier settings, left."""
        self._horizons: Horizons = {}
        self._expired_to: Horizons = {}
        self._waiting_since = math.inf

    def after_commit(
        self, usages: Mapping[Place, Usage], horizons: Horizons, newest: int | None
    ) -> None:
        """Note what a commit returned, and the time of its newest event. Does not block."""
        self._commits += 1
        self._horizons = horizons or self._horizons
        self._newest = self._newest if newest is None else max(self._newest, newest)
        now = time.monotonic()
        for place, usage in usages.items():
            self._note(place, _Written(usage, self._commits, now))

    def work(self, *, finish: bool = False) -> None:
        """Do the work that is due. With `finish`, do all of it, as no more commits will come."""
        self._compact_due(finish)
        if self._horizons != self._expired_to and not self._is_being_read():
            self._expire(self._horizons)
        deadline = math.inf if finish else time.monotonic() + _SWEEP_SECONDS
        while self._unswept != [] and time.monotonic() < deadline:
            self._sweep()
            self._compact_due(finish)

    def _note(self, place: Place, written: _Written) -> None:
        if self._is_due(written.usage, idle=True, closed=place.bucket.tier in TIERS):
            self._pending[place] = written
        else:
            self._pending.pop(place, None)

    def _is_due(self, usage: Usage, *, idle: bool, closed: bool) -> bool:
        if usage.rows > self._max_rows or _is_long(usage):
            return True
        if closed:
            return idle and (usage.entries > 1 or (self._rounds and usage.exact_sums > 0))
        return idle and usage.exact_sums > 1

    def _compact_due(self, finish: bool) -> None:
        due: dict[Place, bool] = {}
        now, clock, zone = time.monotonic(), time.time(), self._definition.zone
        for place, (usage, commit, at) in self._pending.items():
            quiet = finish or now - at >= _IDLE_SECONDS
            idle = quiet or self._commits - commit >= _IDLE_COMMITS
            # Old events that are still arriving close a bucket by their own times.
            end = place.bucket.end(zone) if place.bucket.tier in TIERS else math.inf
            closed = idle and end <= (clock if quiet else min(self._newest, clock))
            if self._is_due(usage, idle=idle, closed=closed):
                due[place] = closed
        if due and self._is_being_read():
            due = {p: due[p] for p in due if _is_long(self._pending[p].usage, _POSTPONED_FACTOR)}
        for tier in {place.bucket.tier for place in due}:
            kinds = kinds_in(Bucket(tier, 0), self._definition)
            dense = sum(kind.size(self._definition) for kind in kinds)
            usages = {p: self._pending[p].usage for p in due if p.bucket.tier == tier}
            sizes = {p: max(u.size, dense * (u.rows > self._max_rows)) for p, u in usages.items()}
            for page in pages_by_bytes(sizes):
                self._compact(kinds, {place: self._rounds and due[place] for place in page})

    def _compact(self, kinds: tuple[Kind, ...], rounded: Mapping[Place, bool]) -> None:
        """Replace each place's entries by their total, unless another writer does so first."""
        layout, definition = self._layout, self._definition
        keys = {
            place: [layout.cells(place.bucket), *layout.lists(kinds, place)] for place in rounded
        }
        commands: list[tuple[object, ...]] = [("EXISTS", layout.key("readers"))]
        for place, (cells, *names) in keys.items():
            commands += [("HGET", cells, place.field), *(("LRANGE", key, 0, -1) for key in names)]
        replies = iter(self._server.transaction(commands))
        is_being_read, found = next(replies), {}
        for place in rounded:
            usage, lists = Usage.parse(next(replies)), [next(replies) for _ in kinds]
            if is_being_read and not _is_long(usage, _POSTPONED_FACTOR):
                continue
            del self._pending[place]  # so that a damaged cell does not hold up the others
            if lists[0]:
                found[place] = usage, lists
        totals = merge(definition, kinds, [([e], rounded[p]) for p, (_, e) in found.items()])

        arguments: list[object] = [len(kinds)]
        done = {}
        for (place, (before, lists)), total in zip(found.items(), totals, strict=True):
            after = Usage.of(total, definition)
            growth = [b - a for a, b in zip(before, after, strict=True)]
            arguments += place.field, json.dumps(growth)
            for entries, new in zip(lists, total, strict=True):
                arguments += b"".join(entry[:ID_BYTES] for entry in entries), b"".join(new)
            # It may still be rounded once it closes. Until the swap succeeds, it stays as it was.
            done[place], self._pending[place] = after, _Written(before)
        if found:
            named = [key for place in found for key in keys[place]]
            self._server.run(
                "compact", [layout.key("usage"), layout.key("snapshot"), *named], arguments
            )
        for place, usage in done.items():
            self._note(place, _Written(usage))

    def _is_being_read(self) -> bool:
        """Whether a long read has asked that no entries be merged or deleted for now."""
        key, now = self._layout.key("readers"), time.monotonic()
        if not self._server.call("EXISTS", key):
            self._waiting_since = math.inf
            return False
        self._waiting_since = min(self._waiting_since, now)
        if now - self._waiting_since < _MAX_WAIT_SECONDS:
            return True
        self._server.call("DEL", key)
        return False

    def _sweep(self) -> None:
        if self._unswept is None:
            rollups = [Bucket(kind.kind, 0) for kind in operators_of(self._definition)]
            self._unswept = [ALL_TIME, *rollups, *stored_buckets(self._server, self._layout)]
        bucket = self._unswept[-1]
        (cells,) = self._server.transaction([("HGETALL", self._layout.cells(bucket))])
        for field, usage in cells.items():
            if (place := Place(bucket, field.decode())) not in self._pending:
                self._note(place, _Written(Usage.parse(usage)))
        self._unswept.pop()

    def _expire(self, horizons: Horizons) -> None:
        """Delete the cells before the horizons. No commit writes them, and no query reads them."""
        layout, kinds = self._layout, kinds_of(self._definition)
        for tier, horizon in horizons.items():
            index = layout.buckets(tier)
            for start in self._server.call("ZRANGEBYSCORE", index, "-inf", horizon - 1):
                bucket = Bucket(tier, int(start))
                fixed = [*layout.keys("snapshot usage versions"), index, layout.cells(bucket)]
                fields = [f.decode() for f in self._server.call("HKEYS", layout.cells(bucket))]
                # A bucket with no cell left still has to leave the index.
                for page in list(pages(fields)) or [[]]:
                    lists = [key for f in page for key in layout.lists(kinds, Place(bucket, f))]
                    arguments = [layout.generation, *bucket, *page]
                    if not self._server.run("expire", [*fixed, *lists], arguments):
                        return  # the next commit tries again
        self._expired_to = horizons


def _is_long(usage: Usage, times: int = 1) -> bool:
    return usage.exact_sums >= times * MAX_SUMS or usage.entries >= times * MAX_ENTRIES
