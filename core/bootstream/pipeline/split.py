"""Cutting a batch into commits of bounded size, before any event is weighted.

A commit's size depends on how many cells it touches, and hardly on how many events it has,
unless they have ids or are joined.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bootstream.cells import TIERS, Horizons
from bootstream.cells.partition import cell_numbers, cell_sizes
from bootstream.events.batch import Events
from bootstream.kernel import Integers
from bootstream.pipeline.segment import Positions, Segment
from bootstream.schema import Definition, Tally, Zone
from bootstream.sums import kinds_of
from bootstream.sums.rows import max_rows, row_bytes

# Half of the longest argument that Redis takes, and about a second of its time.
MAX_COMMIT_BYTES = 256 * 2**20
CELL_COST = 4096  # however small a cell is, it takes Redis about as long as this many bytes
ID_COST = 1024  # the same for an event's id, which it looks up and stores


class Piece(NamedTuple):
    """What one commit holds."""

    events: Events
    tally: Tally
    positions: Positions
    """The source's positions after this commit."""


class _Costs(NamedTuple):
    """What each thing in a commit counts towards `MAX_COMMIT_BYTES`."""

    event: int
    cell: int = 0
    sums: int = 0
    """Of one cell."""
    row: int = 0


def _costs(definition: Definition) -> _Costs:
    sums = sum(kind.size(definition) for kind in kinds_of(definition))
    event = ID_COST if definition.event_id else 0
    if not definition.join:
        return _Costs(event, CELL_COST, sums, row_bytes(definition))
    # Which cells an event changes depends on its entity's record, so the event bears their cost. It
    # gives two rows at most, and each has its share of a cell in every tier.
    cells = 2 * len(TIERS) * (sums + CELL_COST) // (1 + max_rows(definition))
    return _Costs(event + ID_COST + cells)


def into_pieces(
    definition: Definition, segments: Sequence[Segment], events: Events, horizons: Horizons
) -> Iterator[Piece]:
    """Yield the segments as consecutive pieces. `events` are their events, after `admit`.

    Each piece is the longest that fits in `MAX_COMMIT_BYTES`, with each cell as large as the whole
    batch makes it. A single message is never cut.
    """
    bases = [0, *accumulate(map(len, segments))]
    placed = list(zip(bases, segments, strict=False))

    def piece(its_events: Events, start: int, stop: int) -> Piece:
        tally, positions = Tally(), dict[str, str]()
        for base, segment in placed:
            if base <= stop and start <= base + len(segment):
                rows = min(stop - base, len(segment))
                tally += segment.validation.tally(max(start - base, 0), rows)
                positions |= segment.positions_after(rows)
        return Piece(its_events, tally, positions)

    cost, cells = _costs(definition), _cells_at_most(events, horizons, definition.zone)
    if cells * (cost.cell + cost.sums) + len(events) * cost.event <= MAX_COMMIT_BYTES:
        yield piece(events, 0, bases[-1])
        return
    event_rows = np.concatenate([base + each.validation.counted_rows() for base, each in placed])
    boundaries = np.unique(np.concatenate([base + each.boundaries for base, each in placed]))
    numbers = np.array(list(cell_numbers(events, horizons, definition.zone).values()))
    previous, sizes = _previous_in_cell(numbers), np.array([cell_sizes(row) for row in numbers])
    cell_costs = cost.cell + np.where(sizes > max_rows(definition), cost.sums, sizes * cost.row)
    start = first = 0
    while start < bases[-1]:
        opens_cell = previous[:, first:] < first
        size = np.cumsum((opens_cell * cell_costs[:, first:]).sum(axis=0) + cost.event)
        too_many = first + np.searchsorted(size, MAX_COMMIT_BYTES, side="right")
        limit = event_rows[too_many] if too_many < len(events) else bases[-1]
        shortest, fitting = np.searchsorted(boundaries, [start, limit], side="right")
        stop = int(boundaries[max(shortest, fitting - 1)])
        last = int(np.searchsorted(event_rows, stop))
        yield piece(events.take(slice(first, last)), start, stop)
        start, first = stop, last


def _cells_at_most(events: Events, horizons: Horizons, zone: Zone) -> int:
    """An upper bound on the number of cells. It is fast, and tight enough for most batches."""
    buckets = 1
    if times := events.time_range():
        for tier, width in TIERS.items():
            first, last = (zone.floor(t, width) for t in (max(times[0], horizons[tier]), times[1]))
            buckets += max(math.ceil((last - first) / width) + 1, 0)
    return buckets * len(events.groups) if len(events) else 0


def _previous_in_cell(numbers: Integers) -> Integers:
    """For each tier and event, the index of the last event before it in its cell, or −1.

    An event that has no cell in a tier gets its own index, so that it never counts as a first.
    """
    previous = np.tile(np.arange(numbers.shape[1]), (len(numbers), 1))
    for row, cells in zip(previous, numbers, strict=True):
        kept = np.flatnonzero(cells >= 0)
        kept = kept[np.argsort(cells[kept], kind="stable")]
        row[kept] = -1
        row[kept[1:]] = np.where(cells[kept[1:]] == cells[kept[:-1]], kept[:-1], -1)
    return previous
