"""Partitioning events into cells, and summing each cell."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bootstream.cells.buckets import ALL_TIME, TIERS, Bucket, Horizons, floor
from bootstream.events.batch import Events
from bootstream.kernel import Integers, Mask
from bootstream.schema import Definition, Group
from bootstream.sums import Kind, Part, Sums


class Cell(NamedTuple):
    """Identifies the sums of one group in one time bucket."""

    bucket: Bucket
    group: Group


def cell_numbers(events: Events, horizons: Horizons) -> dict[str, Integers]:
    """For each tier, all time too, a number for each event's cell; −1 if the tier keeps none."""
    numbers = {ALL_TIME.tier: events.group_index}
    for tier, width in TIERS.items():
        numbers[tier] = found = np.full(len(events), -1)
        if (kept := events.times >= horizons[tier]).any():
            buckets = events.times[kept] // width
            codes = (buckets - buckets.min()) * len(events.groups) + events.group_index[kept]
            # Numbers stay small enough to count with an array.
            is_small = codes.max() < len(codes)
            found[kept] = codes if is_small else np.unique(codes, return_inverse=True)[1]
    return numbers


def cell_sizes(numbers: Integers) -> Integers:
    """For each event, how many events its cell has, given one tier's numbers; 0 with no cell."""
    counts = np.bincount(numbers + 1, minlength=1)
    counts[0] = 0
    sizes: Integers = counts[numbers + 1]
    return sizes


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
    def tiered(cls, events: Events, tiers: Mapping[str, Mask]) -> Self:
        """Each event goes to the all-time cell, and to its bucket in each tier that selects it."""
        finest, bits = np.zeros(len(events), np.int64), np.zeros(len(events), np.int64)
        for at, (tier, width) in enumerate(TIERS.items()):
            np.copyto(finest, events.times // width * width, where=tiers[tier])
            bits += tiers[tier] << at
        codes, slots = np.unique(finest << len(TIERS) | bits, return_inverse=True)
        buckets = [
            [ALL_TIME]
            + [
                Bucket(tier, floor(code >> len(TIERS), width))
                for at, (tier, width) in enumerate(TIERS.items())
                if code >> at & 1
            ]
            for code in codes.tolist()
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
