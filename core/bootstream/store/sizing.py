"""Estimating how much Redis memory a metric will need."""

from dataclasses import dataclass

from bootstream.cells import TIERS
from bootstream.schema import Definition, seconds
from bootstream.store.compactor import COMPACT_AT_LENGTH
from bootstream.sums import kinds_of

# For a cell's key, its index entry and the allocator's rounding. docs/performance.md has 26 KB for
# a cell of 24 KB, so this errs on the high side.
_OVERHEAD = 1.15
# A set member measures 43 to 48 bytes (same page); this leaves room for a table that just doubled.
_SET_MEMBER_BYTES = 60


@dataclass(frozen=True)
class Footprint:
    """A metric's estimated memory in Redis, as `bootstream check` shows it."""

    cell_bytes: int
    cells_per_group: int
    """The all-time cell and every time bucket, once retention is full."""
    group_bytes: int
    max_bytes: int
    """With `max_groups` groups, each active in every bucket."""
    entity_bytes: int
    """With `distinct`, the extra bytes for each entity. One that converts takes twice this."""


def footprint(definition: Definition) -> Footprint:
    cell = round(_OVERHEAD * sum(k.size(definition) for k in kinds_of(definition)))
    kept = [seconds(getattr(definition.retention, tier)) / width for tier, width in TIERS.items()]
    cells = 1 + sum(int(buckets) + 2 for buckets in kept if buckets)
    # Each tier's open bucket holds entries that are not yet compacted.
    group = cell * (cells + (1 + len(TIERS)) * (COMPACT_AT_LENGTH - 1))
    groups = definition.max_groups + 1 if definition.group_by else 1
    entity = _SET_MEMBER_BYTES * 2 ** len(definition.group_by) if definition.distinct else 0
    return Footprint(cell, cells, group, group * groups, entity)
