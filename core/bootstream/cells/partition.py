"""Partitioning events into cells, and summing each cell."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bootstream.cells.buckets import ALL_TIME, TIERS, Bucket, Horizons, floor
from bootstream.events.batch import NO_TIME, Events
from bootstream.kernel import Integers
from bootstream.schema import Definition, Group
from bootstream.sums import Kind, Part, Sums


class Cell(NamedTuple):
    """Identifies the sums of one group in one time bucket."""

    bucket: Bucket
    group: Group


@dataclass(frozen=True)
class SortedEvents:
    """Events sorted into slices that go to the same cells, so that each event is weighted once."""

    events: Events
    offsets: Integers
    cells: list[list[Cell]]
    """The cells of each slice `offsets[i]:offsets[i + 1]`."""

    @classmethod
    def by_slot(cls, events: Events, slots: Integers, buckets: Sequence[Sequence[Bucket]]) -> Self:
        """Event i goes to the buckets at `slots[i]`."""
        groups = len(events.groups)
        codes = slots * groups + events.group_index
        if len(buckets) * groups > 1:
            # numpy sorts 16-bit integers by radix, in linear time.
            narrow = codes.astype(np.uint16) if len(buckets) * groups <= 2**16 else codes
            order = np.argsort(narrow, kind="stable")
            events, codes = events.take(order), codes[order]
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        cells = [
            [Cell(bucket, events.groups[code % groups]) for bucket in buckets[code // groups]]
            for code in codes[starts].tolist()
        ]
        return cls(events, np.append(starts, len(codes)), cells)

    @classmethod
    def all_time(cls, events: Events) -> Self:
        """Each event goes only to its group's all-time cell."""
        return cls.by_slot(events, np.zeros(len(events), np.int64), [[ALL_TIME]])

    @classmethod
    def tiered(cls, events: Events, horizons: Horizons) -> Self:
        """Each event goes to the all-time cell and to its bucket in every tier that keeps it."""
        finest = np.full(len(events), NO_TIME)
        for tier, width in TIERS.items():
            kept = events.times >= horizons[tier]
            finest[kept] = events.times[kept] // width * width
        starts, slots = np.unique(finest, return_inverse=True)
        buckets = [
            [ALL_TIME]
            + [Bucket(t, floor(start, width)) for t, width in TIERS.items() if start >= horizons[t]]
            for start in starts.tolist()
        ]
        return cls.by_slot(events, slots, buckets)

    def sums(self, definition: Definition, kinds: Collection[Kind]) -> dict[Cell, Sums]:
        """Weight each slice once, and add it to each of its cells."""
        parts: dict[Cell, list[Part]] = {}
        for kind in kinds if self.cells else ():
            built = kind.build(definition, self.events, self.offsets)
            for part, cells in zip(built, self.cells, strict=True):
                for cell in cells:
                    parts.setdefault(cell, []).append(part)
        return {cell: Sums.of(its_parts) for cell, its_parts in parts.items()}
