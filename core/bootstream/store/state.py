"""Entity state in Redis: a table is a set of 8-byte keys. scripts/commit.lua checks and adds."""

import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain

import numpy as np

from bootstream.errors import StoreError
from bootstream.kernel import Keys
from bootstream.operators import Lookup, Table
from bootstream.store.client import Command, Server
from bootstream.store.layout import Layout

# Far longer than a commit takes. A writer that dies holding the lease delays others this long.
_LEASE_SECONDS = 5.0
_WAIT_SECONDS = 0.005
_KEYS_PER_COMMAND = 1000


class StoredState:
    """One writer's `EntityState`.

    Writers normally work side by side. A slow one could then lose every race to a fast one, so
    after a conflict a writer takes a lease, and the others look nothing up until it has committed.
    The lease only saves work: it is the commit's check that keeps the counts exact.
    """

    def __init__(self, server: Server, layout: Layout) -> None:
        self._server, self._layout = server, layout
        self._lease, self._token = layout.key("lease"), uuid.uuid4().hex
        self._had_conflict = False

    def look_up(self, wanted: Mapping[Table, Keys]) -> dict[Table, Lookup]:
        while not self._may_look_up():
            time.sleep(_WAIT_SECONDS)
        sets = {table: self._layout.rollup(*table) for table in wanted}
        # A key of another type is left for the commit to report.
        types = self._server.transaction([("TYPE", key) for key in sets.values()])
        stored = [table for table, found in zip(sets, types, strict=True) if found == b"set"]
        commands: list[Command] = []
        for table in stored:
            members = wanted[table].astype("<u8").view("V8").tolist()
            for first in range(0, len(members), _KEYS_PER_COMMAND):
                some = members[first : first + _KEYS_PER_COMMAND]
                commands.append(("SMISMEMBER", sets[table], *some))
        flags = chain.from_iterable(self._server.transaction(commands))
        lookups = {table: Lookup(keys[:0], keys) for table, keys in wanted.items()}
        for table in stored:
            known = np.fromiter(flags, bool, len(wanted[table]))
            lookups[table] = Lookup(wanted[table][known], wanted[table][~known])
        return lookups

    def after_commit(self, *, conflict: bool) -> None:
        """Note whether a commit failed on its lookups, and give up the lease if not."""
        if self._had_conflict and not conflict:
            with suppress(StoreError):  # it runs out by itself
                self._server.lease(self._lease, self._token, 0)
        self._had_conflict = conflict

    def _may_look_up(self) -> bool:
        if self._had_conflict:
            return self._server.lease(self._lease, self._token, _LEASE_SECONDS)
        return not self._server.call("EXISTS", self._lease)
