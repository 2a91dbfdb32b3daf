"""Taking the entities of erased groups out of the rollups that they share with other groups."""

from collections.abc import Collection, Iterable

import numpy as np

from bootstream.errors import StoreError
from bootstream.kernel import Keys
from bootstream.operators import TABLES
from bootstream.schema import Group, Rollup, rollups_of, subsets
from bootstream.store.client import Server
from bootstream.store.entries import encode_entry
from bootstream.store.erasure.changes import Changes
from bootstream.store.layout import Place
from bootstream.store.meta import Meta
from bootstream.store.paging import pages
from bootstream.sums import Distinct

_NO_KEYS = np.empty(0, np.uint64)
_SCAN_COUNT = 5000  # members per call: more saves round trips, but blocks other clients for longer


class Entities:
    """The entity tables of a locked metric. Methods block, and may raise `StoreError`."""

    def __init__(self, server: Server, meta: Meta, changes: Changes) -> None:
        self._server, self._changes = server, changes
        self._layout, self._definition = meta.layout, meta.definition

    def recount(self, erased: Collection[Group], remaining: Iterable[Group]) -> None:
        """Make each wider rollup of the erased groups the union of its remaining groups.

        It reads only those groups' own tables, so it can be run again after an interruption.
        """
        own = set(map(self._own, erased))
        members: dict[Rollup, list[Rollup]] = {
            rollup: []
            for rollup in rollups_of(self._definition.group_by, erased)
            if rollup not in own
        }
        for group in map(self._own, remaining):
            for rollup in filter(members.__contains__, subsets(group)):
                members[rollup].append(group)
        for rollup, groups in members.items():
            seen, converted = (self._keep_only(name, rollup, groups) for name in TABLES)
            counts = encode_entry(Distinct(self._definition, seen, converted).to_bytes())
            self._changes.replace(Place.of_rollup(Distinct, rollup), [[counts]] if groups else ())
            self._changes.send()

    def delete(self, group: Group) -> None:
        """Add the deletion of a group's own tables to the changes."""
        rollup = self._own(group)
        keys = [self._layout.table(name, rollup) for name in TABLES]
        count = sum(self._server.transaction([("SCARD", key) for key in keys]))
        self._changes.add(*(("UNLINK", key) for key in keys), self._fewer(count))
        self._changes.replace(Place.of_rollup(Distinct, rollup))

    def _keep_only(self, name: str, rollup: Rollup, groups: list[Rollup]) -> Keys:
        tables = [self._keys(self._layout.table(name, group)) for group in groups]
        kept, key = np.unique(np.concatenate([_NO_KEYS, *tables])), self._layout.table(name, rollup)
        gone = np.setdiff1d(self._keys(key), kept).astype("<u8")
        for page in pages(gone.view("V8").tolist()):
            self._changes.add(("SREM", key, *page), self._fewer(len(page)))
            self._changes.send()
        return kept

    def _keys(self, key: str) -> Keys:
        cursor, found = None, []
        while cursor != 0:
            cursor, members = self._server.call("SSCAN", key, cursor or 0, "COUNT", _SCAN_COUNT)
            found.append(b"".join(members))
            self._changes.send()  # renews the lock
        keys = np.unique(np.frombuffer(b"".join(found), "<u8"))
        if len(keys) != self._server.call("SCARD", key):  # A cursor does not survive a failover.
            raise StoreError("Redis failed over during the erasure; run it again")
        return keys

    def _own(self, group: Group) -> Rollup:
        return tuple(zip(self._definition.group_by, group, strict=True))

    def _fewer(self, entities: int) -> tuple[object, ...]:
        return "HINCRBY", self._layout.key("usage"), "entities", -entities
