"""Writing to one live metric: commits of sums with their positions, and heartbeats."""

import json
import logging
from collections.abc import Mapping

from bootstream.cells import KEEP_ALL, Delta, Horizons
from bootstream.errors import BootstreamError, StoreError, quoted
from bootstream.events.batch import Events
from bootstream.schema import Definition, Group, Tally, composed, spelled_as
from bootstream.store.commit import EncodedCommit, Move
from bootstream.store.compactor import Compactor
from bootstream.store.layout import Meta, as_texts, group_text, parse_group
from bootstream.store.registry import Registry
from bootstream.store.state import StoredState
from bootstream.store.status import HEARTBEAT_KEEP_SECONDS

log = logging.getLogger(__name__)


class PositionMoved(BootstreamError):
    """The commit does not start at the stored positions. Read them, and seek the source there."""


class MetricDropped(BootstreamError):
    """The metric was dropped, or recreated with another definition."""


class StateChanged(BootstreamError):
    """Another writer changed entities that the commit had looked up. Nothing was added."""


class Writer:
    """One of a metric's writers, for one thread. Methods block, and may raise `StoreError`."""

    def __init__(self, registry: Registry, name: str, definition: Definition) -> None:
        self.name, self.definition = name, definition
        self._registry, self._server = registry, registry.server
        self._register()

    def _register(self) -> None:
        self._layout = layout = self._registry.register(self.name, self.definition)
        self._compactor = Compactor(self._server, layout, self.definition)
        self._admitted: set[Group] = set()
        self._uncomposed = self._uncomposed_values()
        self.state = StoredState(self._server, layout)
        self.horizons: Horizons = KEEP_ALL
        """The stored horizons as of this writer's last commit, so never ahead of them."""

    def _uncomposed_values(self) -> list[dict[str | None, str | None]]:
        """For each group field, the values that version 0.1 stored in another Unicode form than
        NFC, by their composed form. Their events go on counting under the stored spelling."""
        groups = list(map(parse_group, self._server.call("SMEMBERS", self._layout.key("groups"))))
        found: list[dict[str | None, str | None]] = []
        for at in range(len(self.definition.group_by)):
            stored = {group[at] for group in groups}
            absent = set(map(composed, filter(None, stored))) - stored
            found.append({value: spelled_as(value, stored) for value in absent})
        return found

    def positions(self) -> dict[str, str]:
        """Each partition's position. Recreates a metric that Redis lost; raises `MetricDropped`."""
        while True:
            stored, positions = self._server.transaction(
                [("HGETALL", self._layout.meta), ("HGETALL", self._layout.key("positions"))]
            )
            meta = Meta.parse(self.name, stored)
            if meta and meta.layout == self._layout:
                return as_texts(positions)
            if b"dropped" in stored or (meta and meta.definition.differences(self.definition)):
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
        if (tally.read or delta.cells) and all(a == b for a, b in moves.values()):
            raise ValueError("events need a move, or a commit sent twice would count twice")
        commit = EncodedCommit(self._layout, delta, tally, moves, notices or {})
        outcome, *details = self._server.run("commit", commit.keys, commit.arguments)
        self.state.after_commit(conflict=outcome == b"changed")
        if outcome != b"done":
            raise self._error_for(outcome, *details)

        lengths = dict(zip(commit.lists, details[0], strict=True))
        horizons = {tier: int(at) for tier, at in (json.loads(details[1]) or {}).items()}
        self.horizons = horizons or self.horizons
        try:
            self._compactor.after_commit(lengths, horizons)
        except StoreError as error:  # the commit succeeded, and a later one compacts
            log.warning("metric %s: compaction is postponed: %s", quoted(self.name), error)

    def move_positions(self, moves: Mapping[str, Move], notices: Mapping[str, str | None]) -> None:
        """Commit positions or notices with no events."""
        self.commit(Delta(), Tally(), moves, notices)

    def admit(self, events: Events) -> Events:
        """Move groups past `max_groups` to "(other)". The store decides, so all writers agree."""
        if any(self._uncomposed):
            events = events.regrouped(
                [tuple(map(dict.get, self._uncomposed, group, group)) for group in events.groups]
            )
        if len(events) and (new := [g for g in events.groups if g not in self._admitted]):
            keys = [self._layout.meta, self._layout.key("groups")]
            given = [self._layout.generation, self.definition.max_groups, *map(group_text, new)]
            if (admitted := self._server.run("admit", keys, given)) is None:
                raise self._error_for(b"gone")
            self._admitted.update(group for group, yes in zip(new, admitted, strict=True) if yes)
        return events.limited_to(self._admitted)

    def _error_for(self, outcome: bytes, subject: bytes = b"") -> BootstreamError:
        metric = f"metric {quoted(self.name)}"
        if outcome == b"changed":
            return StateChanged(f"{metric}: another writer has added the same entities")
        if outcome == b"foreign":
            return StoreError(
                f"{metric}: another program has written to {quoted(subject.decode())}"
            )
        if outcome == b"forbidden":
            return StoreError(f"{metric}: the Redis user may not run {subject.decode()}; allow it")
        # After a failover the store may have lost the groups and horizons that are cached here.
        self._admitted, self.horizons = set(), KEEP_ALL
        if outcome == b"gone":
            self.positions()  # raises if it was dropped
            return PositionMoved(f"{metric} was recreated")
        return PositionMoved(f"{metric}: the position of {quoted(subject.decode())} has moved")

    def heartbeat(
        self, consumer: str, state: str, detail: str, lag: int | None, events_per_second: float
    ) -> None:
        """Store a consumer's heartbeat. Call it about once a second."""
        report = {"state": state, "detail": detail, "lag": lag}
        report_text = json.dumps(report | {"events_per_second": events_per_second})
        self._server.run(
            "heartbeat",
            [self._layout.meta, self._layout.key("consumers")],
            [self._layout.generation, consumer, report_text, HEARTBEAT_KEEP_SECONDS],
        )

    def remove_consumer(self, consumer: str) -> None:
        """Remove a consumer from the metric's status."""
        self._server.call("HDEL", self._layout.key("consumers"), consumer)
