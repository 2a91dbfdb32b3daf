"""Keeping a metric small: long lists are compacted, and buckets past retention are deleted.

Neither changes any answer, so any number of writers may do both at once, or stop halfway.
"""

from collections.abc import Iterable, Mapping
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
    _untidy: dict[str, tuple[Kind, int]] = field(default_factory=dict)
    """Lists of several entries, each with the last commit that added to it."""
    _expired_to: Horizons | None = None

    def after_commit(
        self, lengths: Mapping[tuple[str, Kind], int], horizons: Horizons | None
    ) -> None:
        """`horizons` are the stored ones, if the commit has just read them."""
        self._commits += 1
        due = {}
        for (key, kind), length in lengths.items():
            if length >= LONG_LIST:
                due[key] = kind
            elif length > 1:
                self._untidy[key] = kind, self._commits
        for key, (kind, commit) in list(self._untidy.items()):
            if key in due or commit + _IDLE_COMMITS <= self._commits:
                due[key] = kind
                del self._untidy[key]
        for kind in set(due.values()):
            self.compact(kind, [key for key in due if due[key] is kind])
        if horizons and horizons != self._expired_to:
            self.expire(horizons)

    def compact(self, kind: Kind, keys: list[str]) -> None:
        at_once = max(1, BYTES_AT_ONCE // kind.size(self.definition))
        for first in range(0, len(keys), at_once):
            some = keys[first : first + at_once]
            lists = self.server.transaction([("LRANGE", key, 0, -1) for key in some])
            swaps = {key: entries for key, entries in zip(some, lists, strict=True) if entries}
            arguments = [part for entries in swaps.values() for part in self._swap(kind, entries)]
            if swaps:
                self.server.run("compact", list(swaps), arguments)

    def _swap(self, kind: Kind, entries: list[bytes]) -> Iterable[bytes]:
        total = Sums.of(unframe(kind, entry, self.definition) for entry in entries)[kind]
        return b"".join(entry[:HEAD_BYTES] for entry in entries), frame(total.to_bytes())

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
