"""Cutting a batch into commits of bounded size, before any event is weighted.

A commit's size depends on how many cells it touches, and hardly on how many events it has.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bootstream.cells import TIERS, Horizons
from bootstream.events.batch import Events
from bootstream.kernel import Integers
from bootstream.pipeline.segment import Positions, Segment
from bootstream.schema import Definition, Tally
from bootstream.sums import kinds_of

# Half of the longest argument that Redis takes, and about a second of its time.
MAX_COMMIT_BYTES = 256 * 2**20


class Piece(NamedTuple):
    """What one commit holds."""

    events: Events
    tally: Tally
    positions: Positions
    """The source's positions after this commit."""


def into_pieces(
    definition: Definition, segments: Sequence[Segment], events: Events, horizons: Horizons
) -> Iterator[Piece]:
    """Yield the segments as consecutive pieces. `events` are their events, after `admit`.

    Each piece is the longest that fits in `MAX_COMMIT_BYTES`. A single message is never cut.
    """
    bases = [0, *accumulate(map(len, segments))]
    placed = list(zip(bases, segments, strict=False))
    max_cells = MAX_COMMIT_BYTES // sum(kind.size(definition) for kind in kinds_of(definition))

    def piece(its_events: Events, start: int, stop: int) -> Piece:
        tally, positions = Tally(), dict[str, str]()
        for base, segment in placed:
            if base <= stop and start <= base + len(segment):
                rows = min(stop - base, len(segment))
                tally += segment.validation.tally(max(start - base, 0), rows)
                positions |= segment.positions_after(rows)
        return Piece(its_events, tally, positions)

    if _cells_at_most(events, horizons) <= max_cells:
        yield piece(events, 0, bases[-1])
        return
    event_rows = np.concatenate([base + each.validation.counted_rows() for base, each in placed])
    boundaries = np.unique(np.concatenate([base + each.boundaries for base, each in placed]))
    previous = _previous_in_cell(events, horizons)
    start = first = 0
    while start < bases[-1]:
        cells = np.cumsum((previous[:, first:] < first).sum(axis=0))
        too_many = first + np.searchsorted(cells, max_cells, side="right")
        limit = event_rows[too_many] if too_many < len(events) else bases[-1]
        shortest, fitting = np.searchsorted(boundaries, [start, limit], side="right")
        stop = int(boundaries[max(shortest, fitting - 1)])
        last = int(np.searchsorted(event_rows, stop))
        yield piece(events.take(slice(first, last)), start, stop)
        start, first = stop, last


def _cells_at_most(events: Events, horizons: Horizons) -> int:
    """An upper bound on the number of cells. It is fast, and tight enough for most batches."""
    buckets = 1
    if times := events.time_range():
        for tier, width in TIERS.items():
            buckets += max(times[1] // width - max(times[0], horizons[tier]) // width + 1, 0)
    return buckets * len(events.groups) if len(events) else 0


def _previous_in_cell(events: Events, horizons: Horizons) -> Integers:
    """For each tier and event, the index of the last event before it in its cell, or −1.

    An event that has no cell in a tier gets its own index, so that it never counts as a first.
    """
    every = np.arange(len(events))
    tiers = [(every, events.group_index)]
    for tier, width in TIERS.items():
        kept = np.flatnonzero(events.times >= horizons[tier])
        buckets = events.times[kept] // width
        tiers.append((kept, buckets * len(events.groups) + events.group_index[kept]))
    previous = np.tile(every, (len(tiers), 1))
    for row, (kept, cells) in zip(previous, tiers, strict=True):
        order = np.argsort(cells, kind="stable")
        kept, cells = kept[order], cells[order]
        row[kept] = -1
        row[kept[1:]] = np.where(cells[1:] == cells[:-1], kept[:-1], -1)
    return previous
