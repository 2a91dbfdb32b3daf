"""How much Redis memory a metric takes, and how much it will need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from bootstream.cells import TIERS
from bootstream.cells.overflow import overflow_room
from bootstream.schema import DAY, Definition, seconds
from bootstream.store.compactor import MAX_SUMS
from bootstream.store.meta import Meta
from bootstream.store.records import tables_of
from bootstream.sums import Histogram, Kind, Moments, kinds_of
from bootstream.sums.rounding import is_rounded, rounded_size
from bootstream.sums.rows import max_rows, row_bytes

# What Redis adds to the bytes that it is given, as `python -m benchmarks.memory` measures it.
_ALLOCATOR = 1.06  # for rounding a size up
_CELL_BYTES = 190  # a list with its key, and a field in its bucket's hash
_BUCKET_BYTES, _GROUP_BYTES, _METRIC_BYTES = 350, 150, 10_000
_SET_MEMBER_BYTES = 45
_RECORD_BYTES = 95  # in its hash and its log, on Redis 7.0; Valkey 9 needs 61
_JOINED_BYTES = 66  # beside a record's own, on Redis 7.0; Valkey 9 needs about half
_TYPICAL_RECORD_BYTES = 20  # of an exposed entity, once its first exposure is final
_TYPICAL_CELL_BYTES = _CELL_BYTES + 80  # with a name, a group and the head of an entry


def stored_bytes(
    meta: Meta, usage: Mapping[str, str], buckets: int, groups: int, joined: int
) -> int | None:
    """A metric's memory, from the `usage` hash that every write keeps up to date.

    `joined` is the number of records in an outcome's table.
    """
    if not meta.is_upgraded:
        return None
    fields = "bytes", "cells", "entities", "records"
    size, cells, entities, records = (int(usage.get(field, 0)) for field in fields)
    keys = cells * (_CELL_BYTES + len(meta.layout.name)) + buckets * _BUCKET_BYTES
    keys += groups * _GROUP_BYTES + _METRIC_BYTES
    keys += joined * _JOINED_BYTES + int(usage.get("joined_bytes", 0))
    return round(_ALLOCATOR * size) + keys + entities * _SET_MEMBER_BYTES + records * _RECORD_BYTES


@dataclass(frozen=True)
class Footprint:
    """A metric's estimated memory in Redis once retention is full, as `bootstream check` shows."""

    expected_bytes: int
    """At the given rate, with events spread evenly over the groups and over time."""
    cell_bytes: int
    """The most that a closed cell takes."""
    cells_per_group: int
    group_bytes: int
    max_bytes: int
    """With `max_groups` groups, each busy in every bucket."""
    entity_bytes: int
    """With `distinct`, the extra bytes for each entity. One that converts takes twice this.
    For an outcome, those for each exposed entity."""
    id_bytes: int
    """With `event_id`, the ids that are remembered at the given rate. Both totals include them."""


def footprint(definition: Definition, events_per_second: float, groups: int) -> Footprint:
    """`groups` is how many the metric will have."""
    kept = {width: seconds(getattr(definition.retention, t)) for t, width in TIERS.items()}
    buckets = {width: length // width + 1 for width, length in kept.items() if length}
    rate, cell = events_per_second / groups, _largest(definition, closed=True)
    expected = _expected(definition, rate * max(*kept.values(), DAY), closed=False)
    expected += sum(n * _expected(definition, rate * w, closed=True) for w, n in buckets.items())
    # The all-time cell and each tier's open bucket hold entries that are not yet merged.
    unmerged = (1 + len(buckets)) * MAX_SUMS * _largest(definition, closed=False)
    group = round(sum(buckets.values()) * cell + unmerged)
    most = definition.max_groups + overflow_room(definition) if definition.group_by else 1
    entity = _SET_MEMBER_BYTES * 2 ** len(definition.group_by) if definition.distinct else 0
    entity += _JOINED_BYTES + _TYPICAL_RECORD_BYTES if definition.join else 0
    cells = 1 + len(buckets) + sum(buckets.values())
    ids = round(events_per_second * sum(tables_of(definition).values()) * _RECORD_BYTES)
    total = round(expected * groups) + ids
    return Footprint(total, round(cell), cells, group, group * most + ids, entity, ids)


def _expected(definition: Definition, events: float, *, closed: bool) -> float:
    """The mean bytes of a cell whose number of events has this Poisson mean."""
    from scipy.special import pdtr  # late, as it is slow to import

    limit = max_rows(definition)
    sparse, empty = float(pdtr(limit, events)), math.exp(-events)
    rows = events * float(pdtr(limit - 1, events)) if limit else 0.0
    dense = _dense(definition, max(round(events), limit + 1), closed=closed)
    row_size = _ALLOCATOR * row_bytes(definition)
    return (sparse - empty) * _TYPICAL_CELL_BYTES + rows * row_size + (1 - sparse) * dense


def _dense(definition: Definition, events: int, *, closed: bool) -> float:
    def size(kind: Kind) -> int:
        if kind is Histogram:  # its deviations fit 8 bits in a small cell, and usually 16
            whole = 4 if definition.weights == "exponential" else 1 if events < 10_000 else 2
            return Histogram.size_for(definition, events, whole)
        return _rounded(definition, kind, closed) or kind.size_for(definition, events)

    return _ALLOCATOR * sum(map(size, kinds_of(definition))) + _TYPICAL_CELL_BYTES


def _largest(definition: Definition, *, closed: bool) -> float:
    sizes = (_rounded(definition, k, closed) or k.size(definition) for k in kinds_of(definition))
    return _ALLOCATOR * sum(sizes) + _TYPICAL_CELL_BYTES


def _rounded(definition: Definition, kind: Kind, closed: bool) -> int:
    """The size of a rounded part, or 0 if this kind is not rounded."""
    applies = closed and is_rounded(definition) and issubclass(kind, Moments)
    return rounded_size(definition) if applies else 0
