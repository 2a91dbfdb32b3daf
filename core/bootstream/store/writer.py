"""Committing batches of events to a metric, exactly once. scripts/commit.lua is the other half."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from bootstream.cells.buckets import ALL_TIME, KEEP_ALL, TIERS, Horizons, advance
from bootstream.cells.partition import Cell, Partition, time_range
from bootstream.errors import BootstreamError, StoreError, quoted
from bootstream.events.batch import Events
from bootstream.operators.distinct import roll_up
from bootstream.schema.definition import Definition
from bootstream.schema.groups import OTHER, Group
from bootstream.schema.tally import MAX_EXAMPLES, Tally
from bootstream.store import registry
from bootstream.store.client import Server
from bootstream.store.compactor import Compactor
from bootstream.store.layout import FORMAT, Layout, Meta, as_texts, frame, group_text
from bootstream.store.status import FORGET_SECONDS
from bootstream.sums.distinct import CONVERTED_KEYS, SEEN_KEYS, Distinct
from bootstream.sums.total import Kind, Sums, kinds_of

log = logging.getLogger(__name__)

MAX_COMMIT_BYTES = 256 * 2**20
_FIXED_KEYS = {
    "positions": "hash",
    "counts": "hash",
    "notices": "hash",
    "rejects": "list",
    "groups": "set",
    "snapshot": "hash",
    **{f"index:{tier}": "zset" for tier in (ALL_TIME.tier, *TIERS)},
}
# What the script calls after its first write, each with as many arguments as it takes.
_COMMANDS = [
    command.split()
    for command in (
        *("HGET 0", "HINCRBY 0 0", "HDEL 0", "HEXISTS 0", "EXISTS", "SADD 0", "SMISMEMBER 0"),
        *("LPUSH 0", "RPUSH 0", "LTRIM 0 0", "LRANGE 0 0", "ZADD 0 0"),
    )
]


class Move(NamedTuple):
    """A batch takes a partition from `start`, None if nothing is stored yet, to `end`."""

    start: str | None
    end: str


class PositionMoved(BootstreamError):
    """The batch was not added, unless by an earlier sending. Read the positions, and seek."""


class MetricDropped(BootstreamError):
    """The metric was dropped, or made anew with another definition."""


class BatchTooLarge(BootstreamError):
    """The batch touches too many cells. Nothing was done; commit it in parts."""


class Writer:
    """For one thread at a time. Any number of writers may serve one metric."""

    def __init__(self, server: Server, name: str, definition: Definition) -> None:
        self.name, self.definition = name, definition
        self._server = server
        self._adopt(registry.register(server, name, definition))

    def _adopt(self, layout: Layout) -> None:
        self._layout = layout
        self._compactor = Compactor(self._server, layout, self.definition)
        self._admitted: set[Group] = set()
        self._horizons: Horizons = KEEP_ALL

    def positions(self) -> dict[str, str]:
        """Where each partition stands. If Redis has lost the metric, it starts again."""
        while True:
            stored, positions = self._server.transaction(
                [("HGETALL", self._layout.meta), ("HGETALL", self._layout.key("positions"))]
            )
            meta = Meta.parse(self.name, stored)
            if meta and meta.layout == self._layout:
                return as_texts(positions)
            if b"dropped" in stored or (meta and meta.definition.differences(self.definition)):
                raise MetricDropped(f"metric {quoted(self.name)} was dropped")
            self._adopt(registry.register(self._server, self.name, self.definition))

    def commit(
        self,
        batches: Sequence[Events],
        tally: Tally,
        moves: Mapping[str, Move],
        notices: Mapping[str, str | None] | None = None,
        max_bytes: int | None = MAX_COMMIT_BYTES,
    ) -> None:
        """Weight the events and add them, with their tally, if the positions have not moved.

        `notices` maps a warning's code to its message, or to None to clear it. After a
        `StoreError` the outcome is unknown; sending the same commit again is safe.
        """
        if (tally.read or any(map(len, batches))) and all(a == b for a, b in moves.values()):
            raise ValueError("events need a move, or a commit sent twice would count twice")
        cells: dict[Cell, Sums] = {}
        times, horizons = None, self._horizons
        if any(map(len, batches)):
            events = self._admit(Events.concatenate(batches))
            if times := time_range(events):
                horizons = advance(horizons, self.definition.retention, times[1])
            cells = self._sum(Partition.tiered(events, horizons), max_bytes)

        commit = _Commit(self._layout, self.definition, cells)
        counts = {"commits": int(bool(moves)), "counted": tally.counted, "filtered": tally.filtered}
        counts |= {f"rejected:{reason}": count for reason, count in tally.rejects.items()}
        batch = commit.batch | {
            "moves": [{"partition": p, "start": a, "finish": b} for p, (a, b) in moves.items()],
            "counts": {name: str(count) for name, count in counts.items()},
            "rejects": [json.dumps(asdict(reject)) for reject in tally.reject_examples],
            "most_rejects": MAX_EXAMPLES,
            "notices": dict(notices or {}),
            "times": times,
            "horizons": horizons,
        }
        encoded = json.dumps(batch, ensure_ascii=False).encode(errors="replace")
        outcome, *details = self._server.run("commit", commit.keys, [encoded, *commit.arguments])
        if outcome != b"done":
            raise self._refusal(outcome, *details)

        lengths: dict[tuple[str, Kind], int] = {}
        for target, length in zip(commit.lists, details[0], strict=True):
            lengths[target] = max(length, lengths.get(target, 0))
        stored = json.loads(details[1]) or {}
        self._horizons = {tier: int(stored.get(tier, horizons[tier])) for tier in TIERS}
        try:
            self._compactor.after_commit(lengths, self._horizons if stored else None)
        except StoreError as error:  # the commit stands, and a later one tidies up
            log.warning("metric %s: compaction is put off: %s", quoted(self.name), error)

    def _sum(self, runs: Partition, max_bytes: int | None) -> dict[Cell, Sums]:
        kinds = kinds_of(self.definition)
        each = sum(kind.size(self.definition) for kind in kinds if kind.timed)
        if max_bytes is not None and each * len(set().union(*runs.cells)) > max_bytes:
            raise BatchTooLarge(f"metric {quoted(self.name)}: the batch touches too many cells")
        return runs.sums(self.definition, kinds)

    def _admit(self, events: Events) -> Events:
        """Rename the groups past `max_groups`. The store decides, so that all writers agree."""
        if new := [group for group in events.groups if group not in self._admitted]:
            keys = [self._layout.meta, self._layout.key("groups")]
            given = [self._layout.generation, self.definition.max_groups, *map(group_text, new)]
            if (admitted := self._server.run("admit", keys, given)) is None:
                raise self._refusal(b"gone")
            self._admitted.update(group for group, yes in zip(new, admitted, strict=True) if yes)
        other = (OTHER,) * len(self.definition.group_by)
        renamed = [group if group in self._admitted else other for group in events.groups]
        return events if renamed == events.groups else events.regrouped(renamed)

    def _refusal(self, outcome: bytes, subject: bytes = b"") -> BootstreamError:
        metric = f"metric {quoted(self.name)}"
        if outcome == b"foreign":
            return StoreError(
                f"{metric}: another program has written to {quoted(subject.decode())}"
            )
        if outcome == b"forbidden":
            return StoreError(f"{metric}: the Redis user may not run {subject.decode()}; allow it")
        # After a failover the store may have forgotten what it told this writer.
        self._admitted, self._horizons = set(), KEEP_ALL
        if outcome == b"gone":
            self.positions()  # raises if it was dropped
            return PositionMoved(f"{metric} was started anew")
        return PositionMoved(f"{metric}: the position of {quoted(subject.decode())} has moved")

    def beat(
        self, consumer: str, state: str, detail: str, lag: int | None, events_per_second: float
    ) -> None:
        """Say that a consumer is alive. Call it about once a second."""
        report = {"state": state, "detail": detail, "lag": lag}
        report_text = json.dumps(report | {"events_per_second": events_per_second})
        self._server.run(
            "beat",
            [self._layout.meta, self._layout.key("consumers")],
            [self._layout.generation, consumer, report_text, FORGET_SECONDS],
        )

    def leave(self, consumer: str) -> None:
        with self._server.reaching():
            self._server.client.hdel(self._layout.key("consumers"), consumer)


class _Commit:
    """Cells as the keys and arguments that commit.lua takes."""

    def __init__(self, layout: Layout, definition: Definition, cells: Mapping[Cell, Sums]) -> None:
        self.keys = [layout.meta, *map(layout.key, _FIXED_KEYS)]
        self.arguments: list[bytes] = []
        self.lists: list[tuple[str, Kind]] = []
        """Those whose new lengths the script returns."""
        self.batch: dict[str, Any] = {
            "generation": layout.generation,
            "format": str(FORMAT),
            "commands": _COMMANDS,
            "types": ["hash", *_FIXED_KEYS.values()],
            "cells": [],
            "entities": 0,
        }
        # A group's minute, hour, day and all-time cells mostly get the very same part.
        entries: dict[int, bytes] = {}
        for cell, sums in cells.items():
            timed = [part for part in sums.parts.values() if part.timed]
            tier, start = cell.bucket
            self.batch["cells"].append([tier, str(start), group_text(cell.group), len(timed)])
            for part in timed:
                if id(part) not in entries:
                    entries[id(part)] = frame(part.to_bytes())
                self._append(layout.cell(type(part), cell), type(part), entries[id(part)])

        entities = {c.group: sums[Distinct] for c, sums in cells.items() if Distinct in sums.parts}
        for rollup, part in roll_up(definition.group_by, entities).items():
            sets = (("seen", SEEN_KEYS, part.seen), ("converted", CONVERTED_KEYS, part.converted))
            for subject, form, keys in sets:
                self.batch["entities"] += 1
                self._add(layout.rollup(subject, rollup), "set", keys.astype("<u8").tobytes())
                self._append(layout.rollup(Distinct.kind, rollup), Distinct, frame(form))

    def _append(self, key: str, kind: Kind, entry: bytes) -> None:
        self._add(key, "list", entry)
        self.lists.append((key, kind))

    def _add(self, key: str, redis_type: str, argument: bytes) -> None:
        self.keys.append(key)
        self.batch["types"].append(redis_type)
        self.arguments.append(argument)
