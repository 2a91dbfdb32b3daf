"""Importing records into a new generation of a metric, which is invisible until complete."""

import json
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from bootstream.cells import Bucket
from bootstream.errors import BootstreamError, StoreError, UsageError, quoted
from bootstream.operators import is_record
from bootstream.schema import Group, Reject, check_name
from bootstream.store.archive.records import (
    CellSums,
    DistinctCounts,
    Entities,
    JoinedRecords,
    LoggedRecords,
    MetricHead,
    Record,
    damaged,
)
from bootstream.store.client import Command, for_script
from bootstream.store.entries import Form, check_entry, encode_entry
from bootstream.store.layout import FORMAT, Layout, Place, group_text
from bootstream.store.meta import TIME_FIELDS, parse_definition
from bootstream.store.paging import BYTES_PER_CALL, FIELDS_PER_COMMAND, pages
from bootstream.store.records import entry_fields, tables_of
from bootstream.store.registry import Registry
from bootstream.sums import Distinct, Kind, Moments, kinds_of

_JOINED_HEAD = struct.Struct("<8sI")
_ARGUMENT_BYTES = 40  # a rough cost of an argument beyond its length, so that short ones count too


def restore(registry: Registry, records: Iterator[Record], label: str, name: str | None) -> str:
    """Store the records as metric `name`, or under their own name if None. Returns that name."""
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
            registry.delete_unused_keys(name)
        raise
    with suppress(StoreError):  # The metric is whole already, and its first writer does the rest.
        registry.upgraded(name)
    return name


class _Staging:
    def __init__(self, registry: Registry, metric: MetricHead, label: str, name: str) -> None:
        check_name(name)
        self._registry, self._metric, self._label = registry, metric, label
        stored = bytes(metric.definition).decode(errors="replace")
        self._definition = parse_definition(stored, label)
        self._definition.check_live(name)
        self._kinds = {kind.kind: kind for kind in kinds_of(self._definition)}
        self.layout = Layout.new(name)
        self._step = 0
        registry.check()
        if registry.find(name):
            raise self._name_in_use()

    def fill(self, records: Iterator[Record]) -> None:
        name, meta = self.layout.name, self.layout.meta
        self._send_step([])
        self._registry.add_name(name)
        self._registry.delete_unused_keys(name)

        commands, size = [], 0
        for command in self._commands(records):
            commands.append(command)
            size += sum(_ARGUMENT_BYTES + len(a) for a in command if isinstance(a, str | bytes))
            if size >= BYTES_PER_CALL:
                self._send_step(commands)
                commands, size = [], 0
        self._send_step(commands)

        fields: dict[str, Any] = {f: at for f, at in self._metric.times.items() if f in TIME_FIELDS}
        fields |= {"format": FORMAT, "generation": self.layout.generation}
        fields |= {"definition": self._definition.model_dump_json()}
        publish = ("HSET", meta, *(part for pair in fields.items() for part in pair))
        self._send_step([publish, ("HDEL", meta, "importing", "dropped")])
        self._registry.add_name(name)

    def _send_step(self, commands: list[Command]) -> None:
        keys, arguments = for_script(commands)
        arguments = [self.layout.generation, self._step, *arguments]
        outcome = self._registry.server.run("import_step", [self.layout.meta, *keys], arguments)
        if outcome == b"exists":
            raise self._name_in_use()
        if outcome != b"done":
            raise StoreError(
                f"the import of {quoted(self.layout.name)} was interrupted by a drop, another "
                "import or a failover; import it again"
            )
        self._step += 1

    def _name_in_use(self) -> UsageError:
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
                yield self._list(Place.of_rollup(Distinct, head.rollup), Distinct, body)
            elif isinstance(head, Entities) and len(body) % 8 == 0:
                members = [body[at : at + 8] for at in range(0, len(body), 8)]
                for page in pages(members, FIELDS_PER_COMMAND):
                    yield "SADD", self.layout.table(head.set, head.rollup), *page
            elif isinstance(head, LoggedRecords) and head.table in tables_of(self._definition):
                yield from self._logged(head.table, body)
            elif isinstance(head, JoinedRecords) and self._definition.join:
                yield from self._joined(body)
            else:
                raise damaged(self._label, "a record is out of place")

    def _logged(self, table: str, entry: bytes) -> Iterator[Command]:
        if (fields := entry_fields(entry)) is None:
            raise damaged(self._label, f"its {table} are malformed")
        records, log = self.layout.records(table)
        yield "HSET", records, *fields
        yield "RPUSH", log, entry
        yield "HINCRBY", self.layout.key("usage"), "records", len(fields) // 2

    def _joined(self, body: bytes) -> Iterator[Command]:
        fields, at, size = list[bytes](), 0, 0
        while at + _JOINED_HEAD.size <= len(body):
            key, length = _JOINED_HEAD.unpack_from(body, at)
            if not is_record(key, length):
                break
            at, size = at + _JOINED_HEAD.size + length, size + length
            fields += key, body[at - length : at]
        if at != len(body):
            raise damaged(self._label, "its entities' records are malformed")
        for page in pages(fields, 2 * FIELDS_PER_COMMAND):
            yield "HSET", self.layout.joined, *page
        yield "HINCRBY", self.layout.key("usage"), "joined_bytes", size

    def _small_keys(self, metric: MetricHead) -> Iterator[Command]:
        for subject in ("positions", "counts", "notices"):
            for field, value in getattr(metric, subject).items():
                yield "HSET", self.layout.key(subject), field, value
        for reject in map(bytes, metric.rejects):
            try:
                Reject(**json.loads(reject))
            except (TypeError, ValueError):
                raise damaged(self._label, "a reject has an unknown form") from None
            yield "RPUSH", self.layout.key("rejects"), reject
        for group in metric.groups:
            yield "SADD", self.layout.key("groups"), self._group_text(group)

    def _cell(self, head: CellSums, body: bytes) -> Iterator[Command]:
        names = list(self._kinds)[: 1 if head.form == "rows" else None]
        if head.kinds.keys() != set(names) or sum(head.kinds.values()) != len(body):
            raise damaged(self._label, "a cell does not hold the metric's kinds of sums")
        # Cells are listed as in format 1. The upgrade at the end measures them, and moves them on.
        place, at = Place(Bucket(head.tier, head.start), self._group_text(head.group)), 0
        yield "ZADD", self.layout.old_index(head.tier), head.start, f"{head.start}:{place.field}"
        for name, size in head.kinds.items():
            kind = self._kinds[name]
            rounded = head.form == "rounded" and issubclass(kind, Moments)
            form = Form.ROWS if head.form == "rows" else Form.ROUNDED if rounded else 0
            yield self._list(place, kind, body[at : at + size], form)
            at += size

    def _list(self, place: Place, kind: Kind, payload: bytes, form: int = 0) -> Command:
        try:
            check_entry(kind, entry := encode_entry(payload, form), self._definition)
        except BootstreamError:
            raise damaged(self._label, f"its {kind.kind} sums do not fit the metric") from None
        return "RPUSH", *self.layout.lists([kind], place), entry

    def _group_text(self, group: Group) -> str:
        if len(group) != len(self._definition.group_by):
            raise damaged(self._label, "a group does not fit the metric")
        return group_text(group)
