"""Writing a file's records to a new generation of a metric, which shows only once it is whole."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from bootstream.cells import Bucket, Cell
from bootstream.errors import BootstreamError, StoreError, UsageError, quoted
from bootstream.schema import Group, Reject, check_name
from bootstream.store.archive.records import (
    CellSums,
    DistinctCounts,
    Entities,
    MetricHead,
    Record,
    damaged,
)
from bootstream.store.client import Command, for_script
from bootstream.store.compactor import BYTES_AT_ONCE
from bootstream.store.layout import (
    FORMAT,
    TIME_FIELDS,
    Layout,
    frame,
    group_text,
    parse_definition,
    unframe,
)
from bootstream.store.registry import Registry
from bootstream.sums import Distinct, Kind, kinds_of

_MEMBERS_AT_ONCE = 1000


def restore(registry: Registry, records: Iterator[Record], label: str, name: str | None) -> str:
    """Returns the metric's name."""
    metric, _ = next(records, (None, b""))
    if not isinstance(metric, MetricHead):
        raise damaged(label, "it does not begin with a metric")
    staging = _Staging(registry, metric, label, name := metric.name if name is None else name)
    try:
        staging.fill(records)
    except BaseException:
        # If this fails too, the next import or drop of the name removes what is left.
        with suppress(StoreError):
            registry.server.run("abort_import", [staging.layout.meta], [staging.layout.generation])
            registry.sweep(name)
        raise
    return name


class _Staging:
    def __init__(self, registry: Registry, metric: MetricHead, label: str, name: str) -> None:
        check_name(name)
        self._registry, self._metric, self._label = registry, metric, label
        self._definition = parse_definition(
            bytes(metric.definition).decode(errors="replace"), label
        )
        self._definition.check_live(name)
        self._kinds = {kind.kind: kind for kind in kinds_of(self._definition)}
        self.layout = Layout.new(name)
        self._step = 0
        registry.check()
        if registry.find(name):
            raise self._taken()

    def fill(self, records: Iterator[Record]) -> None:
        name, meta = self.layout.name, self.layout.meta
        self._take([])
        self._registry.enlist(name)
        self._registry.sweep(name)

        commands, size = [], 0
        for command in self._commands(records):
            commands.append(command)
            size += sum(40 + len(part) for part in command if isinstance(part, str | bytes))
            if size >= BYTES_AT_ONCE:
                self._take(commands)
                commands, size = [], 0
        self._take(commands)

        times = self._metric.times
        fields: dict[str, Any] = {field: times[field] for field in TIME_FIELDS if field in times}
        fields |= {"format": FORMAT, "generation": self.layout.generation}
        fields |= {"definition": self._definition.model_dump_json()}
        showing = ("HSET", meta, *(part for pair in fields.items() for part in pair))
        self._take([showing, ("HDEL", meta, "importing", "dropped")])
        self._registry.enlist(name)

    def _take(self, commands: list[Command]) -> None:
        keys, arguments = for_script(commands)
        arguments = [self.layout.generation, self._step, *arguments]
        outcome = self._registry.server.run("import_step", [self.layout.meta, *keys], arguments)
        if outcome == b"exists":
            raise self._taken()
        if outcome != b"done":
            raise StoreError(
                f"the import of {quoted(self.layout.name)} was broken off by a drop, another "
                "import or a failover; import it again"
            )
        self._step += 1

    def _taken(self) -> UsageError:
        name = self.layout.name
        return UsageError(
            f"the store has a metric {quoted(name)} already; import under another --name, or stop "
            f"its consumers and `bootstream drop {name}` first"
        )

    def _commands(self, records: Iterator[Record]) -> Iterator[Command]:
        yield from self._small_keys(self._metric)
        for head, body in records:
            if isinstance(head, CellSums):
                yield from self._cell(head, body)
            elif isinstance(head, DistinctCounts):
                yield self._list(self.layout.rollup(Distinct.kind, head.rollup), Distinct, body)
            elif isinstance(head, Entities) and len(body) % 8 == 0:
                key, most = self.layout.rollup(head.set, head.rollup), 8 * _MEMBERS_AT_ONCE
                for first in range(0, len(body), most):
                    places = range(first, min(first + most, len(body)), 8)
                    yield "SADD", key, *(body[at : at + 8] for at in places)
            else:
                raise damaged(self._label, "a record is out of place")

    def _small_keys(self, metric: MetricHead) -> Iterator[Command]:
        for subject in ("positions", "counts", "notices"):
            for field, value in getattr(metric, subject).items():
                yield "HSET", self.layout.key(subject), field, value
        for reject in map(bytes, metric.rejects):
            try:
                Reject(**json.loads(reject))
            except (TypeError, ValueError):
                raise damaged(self._label, "a reject is of no known form") from None
            yield "RPUSH", self.layout.key("rejects"), reject
        for group in metric.groups:
            yield "SADD", self.layout.key("groups"), self._spelt(group)

    def _cell(self, head: CellSums, body: bytes) -> Iterator[Command]:
        if head.kinds.keys() != self._kinds.keys() or sum(head.kinds.values()) != len(body):
            raise damaged(self._label, "a cell does not hold the metric's kinds of sums")
        member = f"{head.start}:{self._spelt(head.group)}"
        yield "ZADD", self.layout.index(head.tier), head.start, member
        cell, at = Cell(Bucket(head.tier, head.start), head.group), 0
        for name, size in head.kinds.items():
            kind = self._kinds[name]
            yield self._list(self.layout.cell(kind, cell), kind, body[at : at + size])
            at += size

    def _list(self, key: str, kind: Kind, payload: bytes) -> Command:
        try:
            unframe(kind, entry := frame(payload), self._definition)
        except BootstreamError:
            raise damaged(self._label, f"its {kind.kind} sums do not fit the metric") from None
        return "RPUSH", key, entry

    def _spelt(self, group: Group) -> str:
        if len(group) != len(self._definition.group_by):
            raise damaged(self._label, "a group does not fit the metric")
        return group_text(group)
