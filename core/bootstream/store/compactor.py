"""Keeping a metric small: long lists are compacted, and buckets past retention are deleted.

Neither changes any answer, so any number of writers may do both at once, or stop halfway.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bootstream.cells import Horizons
from bootstream.schema import Definition
from bootstream.store.client import Server
from bootstream.store.layout import HEAD_BYTES, Layout, frame, parse_member, unframe
from bootstream.sums import Kind, Sums, kinds_of

LONG_LIST = 6
# Commits with nothing for a list, after which its bucket has likely closed.
_IDLE_COMMITS = 3
BYTES_AT_ONCE = 2**21


@dataclass
class Compactor:
    server: Server
    layout: Layout
    definition: Definition
    _commits: int = 0
    _pending: dict[str, tuple[Kind, int]] = field(default_factory=dict)
    """Lists of several entries, each with the commit after which to compact it."""
    _expired_to: Horizons | None = None

    def after_commit(
        self, lengths: Mapping[tuple[str, Kind], int], horizons: Horizons | None
    ) -> None:
        """`horizons` are the stored ones, if the commit has just read them."""
        self._commits += 1
        for (key, kind), length in lengths.items():
            if length > 1:
                delay = 0 if length >= LONG_LIST else _IDLE_COMMITS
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
        at_once = max(1, BYTES_AT_ONCE // kind.size(self.definition))
        for first in range(0, len(keys), at_once):
            some = keys[first : first + at_once]
            lists = self.server.transaction([("LRANGE", key, 0, -1) for key in some])
            swaps = {key: entries for key, entries in zip(some, lists, strict=True) if entries}
            arguments: list[bytes] = []
            for entries in swaps.values():
                total = Sums.of(unframe(kind, entry, self.definition) for entry in entries)[kind]
                arguments += b"".join(e[:HEAD_BYTES] for e in entries), frame(total.to_bytes())
            if swaps:
                self.server.run("compact", list(swaps), arguments)

    def expire(self, horizons: Horizons) -> None:
        """No commit writes, and no query reads, before the stored horizon."""
        kinds = kinds_of(self.definition)
        for tier, horizon in horizons.items():
            index = self.layout.index(tier)
            fixed = [self.layout.meta, self.layout.key("snapshot"), index]
            oldest = ("ZRANGEBYSCORE", index, "-inf", horizon - 1, "LIMIT", 0, 500)
            while old := self.server.call(*oldest):
                cells = [parse_member(tier, member) for member in old]
                keys = [self.layout.cell(kind, cell) for cell in cells for kind in kinds]
                arguments = [self.layout.generation, tier, horizon, *old]
                if not self.server.run("expire", [*fixed, *keys], arguments):
                    return  # the next commit tries again
        self._expired_to = horizons
