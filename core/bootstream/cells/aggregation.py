"""The aggregate stage: from a metric's events to what they add to its cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bootstream.cells.buckets import ALL_TIME, KEEP_ALL, TIERS, Bucket, Horizons
from bootstream.cells.partition import (
    Cell,
    SortedEvents,
    bucket_starts,
    by_finest_cell,
    cell_numbers,
    cell_sizes,
    tier_slots,
)
from bootstream.events.batch import Events
from bootstream.kernel import Integers
from bootstream.operators import StateUpdate
from bootstream.schema import Definition, Group
from bootstream.sums import Sums, kinds_of
from bootstream.sums.rows import to_rows


@dataclass(frozen=True)
class Delta:
    """The sums and entity state to add to a metric. The default adds nothing."""

    cells: Mapping[Cell, Sums] = field(default_factory=dict)
    times: tuple[int, int] | None = None
    """The times of the oldest and the newest event."""
    horizons: Horizons = field(default_factory=lambda: KEEP_ALL)
    """The start of retention in each tier. No cell is older."""
    state: Sequence[StateUpdate] = ()
    rows: Mapping[Bucket, Mapping[Group, bytes]] = field(default_factory=dict)
    """For the cells that get only a few events, their rows in place of sums."""


def aggregate(
    definition: Definition, events: Events, horizons: Horizons, max_rows: int = 0
) -> Delta:
    """Add up the events for the all-time cells, and for the time buckets from the horizons on.

    A cell with at most `max_rows` of them gets their rows. The others get weighted sums.
    """
    times, rows = events.time_range(), dict[Bucket, dict[Group, bytes]]()
    if not len(events):
        return Delta({}, times, horizons)
    finest, index = by_finest_cell(events)
    repeats, summed = np.bincount(index), {}
    for tier, numbers in cell_numbers(finest, horizons, definition.zone).items():
        sizes = cell_sizes(numbers, repeats)
        summed[tier] = sizes > max_rows
        if (is_few := (sizes > 0) & ~summed[tier]).any():
            few, by_event = np.flatnonzero(is_few[index]), numbers[index]
            rows |= _rows(definition, events, tier, few[np.argsort(by_event[few])], by_event)
    # An event whose all-time cell gets rows is in no larger cell.
    if not summed[ALL_TIME.tier].all():
        weighted = summed[ALL_TIME.tier][index]
        events, index = events.take(weighted), index[weighted]
    slots, buckets = tier_slots(finest.times, summed, definition.zone)
    slices = SortedEvents.by_slot(events, slots.take(index), buckets)
    return Delta(slices.sums(definition, kinds_of(definition)), times, horizons, rows=rows)


def _rows(
    definition: Definition, events: Events, tier: str, order: Integers, numbers: Integers
) -> dict[Bucket, dict[Group, bytes]]:
    """The rows of the events at `order`, which are sorted by their cell in this tier."""
    events, firsts = events.take(order), np.flatnonzero(np.diff(numbers[order], prepend=-1))
    rows, times = to_rows(definition, events), events.times[firsts]
    starts = bucket_starts(times, tier, definition.zone) if tier in TIERS else np.zeros_like(firsts)
    data, offsets = rows.tobytes(), np.append(firsts, len(rows)) * rows.itemsize
    cells = starts.tolist(), events.group_index[firsts].tolist(), pairwise(offsets.tolist())
    by_start: defaultdict[int, dict[Group, bytes]] = defaultdict(dict)
    for start, group, (a, b) in zip(*cells, strict=True):
        by_start[start][events.groups[group]] = data[a:b]
    return {Bucket(tier, start): groups for start, groups in by_start.items()}
