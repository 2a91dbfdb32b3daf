"""Entity state: tables of hashed ids that change in the same commit as the sums.

An operator looks up the keys that a batch touches and computes from what it finds. The commit
succeeds only if those keys are still as they were found; if not, the operator runs again.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from bootstream.kernel import Keys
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


class EntityState(Protocol):
    """A metric's tables, as an operator reads them."""

    def look_up(self, wanted: Mapping[Table, Keys]) -> dict[Table, Lookup]:
        """Split each table's keys, which must be unique, into known and new. May block."""


class StateUpdate(NamedTuple):
    """An operator's result for one batch."""

    lookups: Mapping[Table, Lookup]
    sums: Mapping[Rollup, Part]
    """What to add to each rollup, if the lookups are still valid at the commit."""
