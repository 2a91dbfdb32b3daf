"""Keeping a metric small: long lists are compacted, and buckets past retention are deleted.

Neither changes an answer, so any number of writers may do both at once, or stop halfway.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bootstream.cells import Horizons
from bootstream.schema import Definition
from bootstream.store.client import Server
from bootstream.store.layout import HEAD_BYTES, Layout, add_entries, encode_entry, parse_member
from bootstream.sums import Kind, kinds_of

# Shorter lists take less memory and are faster to read, but need compaction more often.
COMPACT_AT_LENGTH = 6
# After this many commits that add nothing to a list, its time bucket has probably closed.
_IDLE_COMMITS = 3
# For bulk work. Larger calls save round trips, but block other clients for longer.
BYTES_PER_CALL, KEYS_PER_CALL = 2**21, 500


@dataclass
class Compactor:
    """One writer's compaction and retention. Its methods block, and may raise `StoreError`."""

    server: Server
    layout: Layout
    definition: Definition
    _commits: int = 0
    _pending: dict[str, tuple[Kind, int]] = field(default_factory=dict)
    """Lists of several entries, each with the commit after which to compact it."""
    _expired_to: Horizons | None = None

    def after_commit(self, lengths: Mapping[tuple[str, Kind], int], horizons: Horizons) -> None:
        """Do the work that is due, given the list lengths and horizons that a commit returned."""
        self._commits += 1
        for (key, kind), length in lengths.items():
            if length > 1:
                delay = 0 if length >= COMPACT_AT_LENGTH else _IDLE_COMMITS
                self._pending[key] = kind, self._commits + delay
        due: dict[Kind, list[str]] = {}
        for key, (kind, deadline) in list(self._pending.items()):
            if deadline <= self._commits:
                due.setdefault(kind, []).append(key)
                del self._pending[key]
        for kind, keys in due.items():
            self.compact(kind, keys)
        if horizons and horizons != self._expired_to:
            self.expire(horizons)

    def compact(self, kind: Kind, keys: list[str]) -> None:
        """Replace each list's entries by their total, unless another writer does so first."""
        per_call = max(1, BYTES_PER_CALL // kind.size(self.definition))
        for first in range(0, len(keys), per_call):
            chunk = keys[first : first + per_call]
            lists = self.server.transaction([("LRANGE", key, 0, -1) for key in chunk])
            swaps = {key: entries for key, entries in zip(chunk, lists, strict=True) if entries}
            arguments: list[bytes] = []
            for entries in swaps.values():
                heads = b"".join(entry[:HEAD_BYTES] for entry in entries)
                arguments += heads, encode_entry(add_entries(kind, entries, self.definition))
            if swaps:
                self.server.run("compact", list(swaps), arguments)

    def expire(self, horizons: Horizons) -> None:
        """Delete the cells before the horizons. No commit writes them, and no query reads them."""
        kinds = kinds_of(self.definition)
        for tier, horizon in horizons.items():
            index = self.layout.index(tier)
            fixed = [self.layout.meta, self.layout.key("snapshot"), index]
            oldest = ("ZRANGEBYSCORE", index, "-inf", horizon - 1, "LIMIT", 0, KEYS_PER_CALL)
            while old := self.server.call(*oldest):
                cells = [parse_member(tier, member) for member in old]
                keys = [self.layout.cell(kind, cell) for cell in cells for kind in kinds]
                arguments = [self.layout.generation, tier, horizon, *old]
                if not self.server.run("expire", [*fixed, *keys], arguments):
                    return  # the next commit tries again
        self._expired_to = horizons
