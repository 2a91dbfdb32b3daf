"""Entity state in Redis: sets and hashes of 8-byte keys. scripts/commit.lua checks and adds."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bootstream.errors import StoreError
from bootstream.kernel import Keys
from bootstream.operators import Lookup, Packed, Records, Table
from bootstream.store.client import Server
from bootstream.store.layout import Layout, new_id
from bootstream.store.paging import FIELDS_PER_COMMAND, pages
from bootstream.store.records import unpack_records

# Far longer than a commit takes. A writer that dies holding the lease delays others this long.
_LEASE_SECONDS = 5.0
_WAIT_SECONDS = 0.01  # between polls for the lease: shorter resumes sooner, but adds load on Redis
_KEYS_PER_CALL = 10 * FIELDS_PER_COMMAND  # about 10 ms of Redis's time


class StoredState:
    """One writer's `EntityState`.

    Concurrency is optimistic, so a slow writer could lose every race to a fast one. Therefore,
    after a conflict a writer takes a lease, and the others look nothing up until it has committed.
    The lease only saves work: the check in commit.lua keeps the counts exact.
    """

    def __init__(self, server: Server, layout: Layout) -> None:
        self._server, self._layout = server, layout
        self._lease, self._token = layout.key("lease"), new_id()
        self._had_conflict = False

    def look_up(self, wanted: Mapping[Table, Keys]) -> dict[Table, Lookup]:
        sets = [self._layout.table(*table) for table in wanted]
        found = self._read("look_up", sets, wanted.values())
        lookups = {}
        for (table, keys), flags in zip(wanted.items(), found, strict=True):
            known = np.fromiter(chain(*flags), bool) if flags else np.zeros(len(keys), bool)
            lookups[table] = Lookup(keys[known], keys[~known])
        return lookups

    def read_records(self, table: str, keys: Keys) -> Records:
        return unpack_records(self._read("read_records", self._layout.records(table)[:1], [keys]))

    def read_packed(self, keys: Keys) -> Packed:
        """This uses plain commands, which take Redis less than half the time of a script."""
        layout, fields = self._layout, keys.astype("<u8").view("V8").tolist()
        fixed = [("GET", self._lease), ("HGET", layout.key("usage"), "joined_version")]

        def attempt(some: Sequence[bytes]) -> list[Any] | None:
            reads = [("HMGET", layout.joined, *page) for page in pages(some, FIELDS_PER_COMMAND)]
            holder, *replies = self._server.transaction([*fixed, *reads])
            return replies if holder in (None, self._token.encode()) else None

        values, versions = list[bytes](), set[bytes]()
        for some in pages(fields, _KEYS_PER_CALL):
            version, *replies = self._in_turn(partial(attempt, some))
            values += [value or b"" for reply in replies for value in reply]
            versions.add(version or b"")
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        return Packed(lengths, b"".join(values), versions.pop() if len(versions) == 1 else b"")

    def _read(self, script: str, tables: Sequence[str], keys: Iterable[Keys]) -> Any:
        packed = [self._token, *(each.astype("<u8").tobytes() for each in keys)]
        return self._in_turn(partial(self._server.run, script, [self._lease, *tables], packed))

    def _in_turn(self, attempt: Callable[[], Any]) -> Any:
        """Repeat a read, which gives None while another writer has the lease."""
        while True:
            if self._had_conflict:
                self._server.lease(self._lease, self._token, _LEASE_SECONDS)
            if (found := attempt()) is not None:
                return found
            time.sleep(_WAIT_SECONDS)

    def after_commit(self, *, conflict: bool) -> None:
        """Record whether a commit failed on its lookups, and release the lease if it did not."""
        if self._had_conflict and not conflict:
            with suppress(StoreError):  # it expires anyway
                self._server.lease(self._lease, self._token, 0)
        self._had_conflict = conflict
