"""Writing to one live metric: commits of sums with their positions, and heartbeats."""

import json
import logging
import time
from collections.abc import Collection, Mapping, Sequence

from bootstream.cells import KEEP_ALL, Delta, Horizons
from bootstream.errors import BootstreamError, StoreError, quoted
from bootstream.events.batch import Events
from bootstream.schema import Definition, Tally
from bootstream.store.commit import EncodedCommit, Move
from bootstream.store.compactor import Compactor
from bootstream.store.entries import Usage
from bootstream.store.group_slots import GroupSlots, MetricChanged
from bootstream.store.heartbeats import remove_heartbeat, write_heartbeat
from bootstream.store.layout import partition_prefix, positions_of
from bootstream.store.meta import Meta
from bootstream.store.records import RecordExpiry
from bootstream.store.registry import Registry
from bootstream.store.state import StoredState
from bootstream.store.watermark import Reading, Watermark

log = logging.getLogger(__name__)


class PositionMoved(BootstreamError):
    """The commit does not start at the stored positions. Read them, and seek the source there."""


class MetricDropped(BootstreamError):
    """The metric was dropped, or recreated with another definition."""


class StateChanged(BootstreamError):
    """Another writer changed entities that the commit had looked up. Nothing was added."""


class Writer:
    """One of a metric's writers, for one thread. Methods block, and may raise `StoreError`."""

    def __init__(
        self, registry: Registry, name: str, definition: Definition, source: str | None = None
    ) -> None:
        """`source` says whose positions it keeps, if the metric is an outcome with two."""
        self.name, self.definition = name, definition
        self._source = source if len(definition.sources) > 1 else None
        self._prefix = partition_prefix(definition, source)
        self._registry, self._server = registry, registry.server
        self._postponed = ""
        self.busy_seconds = 0.0
        """The total time of its commits that succeeded, with their compaction."""
        self._register()

    def _register(self) -> None:
        meta = self._registry.register(self.name, self.definition)
        self._layout, self._revision = meta.layout, meta.revision
        self._compactor = Compactor(self._server, meta.layout, self.definition)
        self._slots = GroupSlots(self._server, meta.layout, self.definition)
        self._expiry = RecordExpiry(self._server, meta.layout, self.definition)
        join = self.definition.join
        self._watermark = Watermark(self._server, meta.layout, join) if join else None
        self.state = StoredState(self._server, meta.layout)
        self.horizons: Horizons = KEEP_ALL
        """The stored horizons as of this writer's last commit, so never ahead of them."""

    def positions(self) -> dict[str, str]:
        """Each partition's position. Recreates a metric that Redis lost.

        Raises `MetricDropped`, or `DefinitionConflictError` if its filter was changed.
        """
        while True:
            stored, positions = self._server.transaction(
                [("HGETALL", self._layout.meta), ("HGETALL", self._layout.key("positions"))]
            )
            meta = Meta.parse(self.name, stored)
            if meta and meta.layout == self._layout:
                if meta.is_upgraded and meta.revision == self._revision:
                    return positions_of(positions, self._prefix)
            elif b"dropped" in stored or (meta and meta.definition.differences(self.definition)):
                raise MetricDropped(f"metric {quoted(self.name)} was dropped")
            self._register()

    def commit(
        self,
        delta: Delta,
        tally: Tally,
        moves: Mapping[str, Move],
        notices: Mapping[str, str | None] | None = None,
    ) -> None:
        """Add a delta and its tally, and move the positions: all of it, or nothing.

        `notices` maps a warning's code to its message, or to None to clear it. Raises
        `PositionMoved`, `StateChanged` or `MetricDropped` if the store rejects it. After a
        `StoreError` the outcome is unknown; sending the same commit again is safe.
        """
        if (tally.read or delta.cells or delta.rows) and all(a == b for a, b in moves.values()):
            raise ValueError("events need a move, or a commit sent twice would count twice")
        began, now = time.monotonic(), self._server.now(self._layout.meta)
        moves = {self._prefix + partition: move for partition, move in moves.items()}
        commit = EncodedCommit(
            self._layout, self.definition, self._revision, delta, tally, moves, notices or {}, now
        )
        outcome, *details = self._server.run("commit", commit.keys, commit.arguments)
        self.state.after_commit(conflict=outcome == b"changed")
        if outcome != b"done":
            raise self._error_for(outcome, *details)

        usages, stored_horizons, returned_groups, new_records = details
        horizons = {tier: int(at) for tier, at in (json.loads(stored_horizons) or {}).items()}
        self.horizons = horizons or self.horizons
        if returned_groups:
            self._slots.forget()
        written = dict(zip(commit.places, map(Usage.parse, usages.split(b",")), strict=False))
        self._compactor.after_commit(written, horizons, delta.times and delta.times[1])
        self._expiry.after_commit(commit.record_pages)
        if self._watermark:
            self._watermark.after_commit(new_records)
        self.maintain()
        self.busy_seconds += time.monotonic() - began

    def maintain(self, *, finish: bool = False) -> None:
        """Do the compaction and retention that are due, as each commit does. With `finish`, do all
        that is left. A `StoreError` is only logged, since a later call does the work."""
        try:
            self._expiry.work(finish=finish)  # first, as it can make room in a full Redis
            if self._watermark:
                self._watermark.expire(finish=finish)
            if grown := self._slots.fold(finish=finish):
                self._compactor.after_commit(grown, {}, None)
            self._compactor.work(finish=finish)
            self._postponed = ""
        except MetricChanged:
            pass  # the next commit finds out
        except StoreError as error:
            if self._postponed != str(error):
                log.warning("metric %s: compaction is postponed: %s", quoted(self.name), error)
            self._postponed = str(error)

    def move_positions(self, moves: Mapping[str, Move], notices: Mapping[str, str | None]) -> None:
        """Commit positions or notices with no events."""
        self.commit(Delta(), Tally(), moves, notices)

    def advance_watermark(self, partitions: Collection[str], readings: Sequence[Reading]) -> None:
        """For the writer of an outcome's exposures, after a commit. See `Watermark.advance`."""
        assert self._watermark
        assert not self._prefix
        self._watermark.advance(partitions, readings)

    def admit(self, events: Events) -> Events:
        """Move groups past `max_groups` to overflow groups."""
        try:
            return self._slots.admit(events)
        except MetricChanged:
            raise self._error_for(b"gone") from None

    def _error_for(self, outcome: bytes, subject: bytes = b"") -> BootstreamError:
        metric = f"metric {quoted(self.name)}"
        if outcome == b"changed":
            return StateChanged(f"{metric}: another writer has changed the same ids")
        if outcome == b"foreign":
            return StoreError(
                f"{metric}: another program has written to {quoted(subject.decode())}"
            )
        if outcome == b"erasing":
            return StoreError(f"{metric} takes no events while `bootstream erase` is changing it")
        # After a failover the store may have lost the groups and horizons that are cached here.
        self._slots.forget()
        self.horizons = KEEP_ALL
        if outcome == b"gone":
            self.positions()  # raises if it was dropped
            return PositionMoved(f"{metric} was recreated")
        return PositionMoved(f"{metric}: the position of {quoted(subject.decode())} has moved")

    def heartbeat(
        self, consumer: str, state: str, detail: str, lag: int | None, events_per_second: float
    ) -> None:
        """Store a consumer's heartbeat. Call it about once a second."""
        report = state, detail, lag, events_per_second, self._source
        write_heartbeat(self._server, self._layout, consumer, *report)

    def remove_consumer(self, consumer: str) -> None:
        """Remove a consumer from the metric's status."""
        remove_heartbeat(self._server, self._layout, consumer)
