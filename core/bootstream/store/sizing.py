"""How much of Redis a metric will need."""

from dataclasses import dataclass

from bootstream.cells import TIERS
from bootstream.schema import Definition, seconds
from bootstream.store.compactor import LONG_LIST
from bootstream.sums import kinds_of

# The key, its index entry and the allocator's rounding.
_OVERHEAD = 1.15
# One 8-byte member of a set, with room for a table that has just doubled.
_SET_MEMBER_BYTES = 60


@dataclass(frozen=True)
class Footprint:
    cell_bytes: int
    cells_per_group: int
    """The all-time cell and every time bucket, once retention is full."""
    group_bytes: int
    most_bytes: int
    """With `max_groups` groups, each active in every bucket."""
    entity_bytes: int
    """With `distinct`, what each entity adds to that, and adds again if it converts."""


def footprint(definition: Definition) -> Footprint:
    cell = round(_OVERHEAD * sum(k.size(definition) for k in kinds_of(definition)))
    kept = [seconds(getattr(definition.retention, tier)) / width for tier, width in TIERS.items()]
    cells = 1 + sum(int(buckets) + 2 for buckets in kept if buckets)
    # Each tier's open bucket holds deltas that are not yet compacted.
    group = cell * (cells + (1 + len(TIERS)) * (LONG_LIST - 1))
    groups = definition.max_groups + 1 if definition.group_by else 1
    entity = _SET_MEMBER_BYTES * 2 ** len(definition.group_by) if definition.distinct else 0
    return Footprint(cell, cells, group, group * groups, entity)
