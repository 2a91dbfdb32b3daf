"""Entity state: tables of hashed ids that change in the same commit as the sums.

A table is a set of keys, or has a record for each key. An operator looks up the keys that a batch
touches and computes from what it finds. The commit succeeds only if those keys are still as they
were found; if not, the operator runs again.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from types import MappingProxyType
from typing import NamedTuple, Protocol

from bootstream.kernel import Integers, Keys
from bootstream.schema import Rollup
from bootstream.sums import Part


class Table(NamedTuple):
    """Names one set of entity keys of a metric."""

    name: str
    rollup: Rollup


class Lookup(NamedTuple):
    """The keys of a batch that a table holds, and those that the commit will add to it."""

    known: Keys
    new: Keys


class Records(NamedTuple):
    """Some keys of a table, and the value of each."""

    keys: Keys
    values: Integers


class RecordChange(NamedTuple):
    """The keys of a batch, the records that a table has of them, and those that it will get."""

    keys: Keys
    found: Records
    written: Records


class Packed(NamedTuple):
    """Records of any length, side by side, in the order of their keys."""

    lengths: Integers
    """In bytes. It is 0 for a key that has no record."""
    data: bytes
    version: bytes = b""
    """The table's when they were read, if known. While it lasts, they need no other check."""

    def values(self) -> list[bytes]:
        return [self.data[a:b] for a, b in pairwise(accumulate(self.lengths.tolist(), initial=0))]


class PackedChange(NamedTuple):
    """What a batch has found in the join's table, and what it will write there."""

    found: Sequence[tuple[Keys, Packed]]
    written: Sequence[tuple[Keys, Packed]]
    growth: int
    """In bytes of records."""


class RecordState(Protocol):
    """A metric's tables of records, as an operator reads them."""

    def read_records(self, table: str, keys: Keys) -> Records:
        """The records of these keys, which must be unique, in the same order. May block."""


class EntityState(RecordState, Protocol):
    """All of a metric's tables."""

    def look_up(self, wanted: Mapping[Table, Keys]) -> dict[Table, Lookup]:
        """Split each set's keys, which must be unique, into known and new. May block."""

    def read_packed(self, keys: Keys) -> Packed:
        """The records of these keys in the join's table. May block."""


class StateUpdate(NamedTuple):
    """An operator's result for one batch. The default changes nothing."""

    lookups: Mapping[Table, Lookup] = MappingProxyType({})
    sums: Mapping[Rollup, Part] = MappingProxyType({})
    """What to add to each rollup, if the lookups are still valid at the commit."""
    records: Mapping[str, RecordChange] = MappingProxyType({})
    """By table."""
    joined: PackedChange | None = None
