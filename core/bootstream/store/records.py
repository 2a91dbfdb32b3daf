"""A table of records in Redis: a hash, and a log of what was written to it, by which it expires.

An entry of the log has three times, and then up to a page of records; see docs/format.md.
"""

import math
import struct
import time
from collections.abc import Iterator

import numpy as np

from bootstream.events.batch import NO_TIME
from bootstream.operators import EVENT_IDS, Records
from bootstream.schema import Definition, seconds
from bootstream.store.client import Server
from bootstream.store.layout import Layout
from bootstream.store.paging import FIELDS_PER_COMMAND

_RECORD = np.dtype([("key", "<u8"), ("value", "<i8")])
_HEAD = struct.Struct("<qqq")

# An entry's times are these quantiles of its commit's, so that a few stray times do not matter.
_EARLY, _LATE = 0.1, 0.9
_PAGES_PER_CALL = 10  # about 10 ms of Redis's time
_EXPIRED_PER_WRITTEN = 2  # pages; more than one, so that expiry catches up with the commits
_EXPIRE_SECONDS = 0.1  # at a time, beyond what keeps pace with the commits
_PAUSE_SECONDS = 1.0  # after finding nothing more to expire


def tables_of(definition: Definition) -> dict[str, int]:
    """A metric's tables of records, each with the seconds for which it keeps one."""
    return {EVENT_IDS: seconds(definition.deduplicate_for)} if definition.event_id else {}


def pack_records(records: Records) -> bytes:
    packed = np.empty(len(records.keys), _RECORD)
    packed["key"], packed["value"] = records
    return packed.tobytes()


def unpack_records(packed: bytes) -> Records:
    records = np.frombuffer(packed, _RECORD)
    return Records(records["key"].astype(np.uint64), records["value"].astype(np.int64))


def log_entries(records: Records, now: int) -> Iterator[bytes]:
    """The entries for a commit's records, whose values are event times."""
    if not len(times := records.values):
        return
    times = np.where(times == NO_TIME, now, np.minimum(times, now))
    head = _HEAD.pack(now, *np.quantile(times, [_EARLY, _LATE], method="nearest").tolist())
    packed, size = pack_records(records), FIELDS_PER_COMMAND * _RECORD.itemsize
    yield from (head + packed[at : at + size] for at in range(0, len(packed), size))


def entry_fields(entry: bytes) -> list[bytes] | None:
    """Each key in a log entry and its value in turn, or None if the entry is malformed."""
    count, rest = divmod(len(entry) - _HEAD.size, _RECORD.itemsize)
    if rest or not 0 < count <= FIELDS_PER_COMMAND:
        return None
    return [entry[at : at + 8] for at in range(_HEAD.size, len(entry), 8)]


class RecordExpiry:
    """One writer's deletion of old records. Any number may run at once, or stop halfway."""

    def __init__(self, server: Server, layout: Layout, definition: Definition) -> None:
        self._server, self._layout, self._tables = server, layout, tables_of(definition)
        self._owed, self._due = 0, 0.0

    def after_commit(self, written: int) -> None:
        """Note the pages that a commit wrote. At least as many can then expire. Does not block."""
        self._owed += _EXPIRED_PER_WRITTEN * written

    def work(self, *, finish: bool = False) -> None:
        """Delete some records that are due, or with `finish` all. Raises `StoreError`."""
        layout, began = self._layout, time.monotonic()
        if began < self._due and not finish:
            return
        deadline = math.inf if finish else began + _EXPIRE_SECONDS
        for table, keep_seconds in self._tables.items():
            keys = [*layout.keys("snapshot usage"), *layout.records(table)]
            now = self._server.now(layout.meta)
            given = [layout.generation, now, keep_seconds, _PAGES_PER_CALL]
            while self._server.run("expire_records", keys, given) == _PAGES_PER_CALL:
                self._owed = max(self._owed - _PAGES_PER_CALL, 0)
                if not self._owed and time.monotonic() > deadline:
                    return
        self._owed, self._due = 0, began + _PAUSE_SECONDS
