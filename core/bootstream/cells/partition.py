"""Partitioning events into cells, and summing each cell."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from bootstream.cells.buckets import ALL_TIME, TIERS, Bucket, Horizons
from bootstream.events.batch import Events
from bootstream.kernel import Integers, Mask
from bootstream.schema import DAY, MINUTE, Definition, Group, Zone
from bootstream.sums import Kind, Sums

_BEFORE_ANY_TIME = -(2**36)  # in place of `NO_TIME`, which would overflow in a product


class Cell(NamedTuple):
    """Identifies the sums of one group in one time bucket."""

    bucket: Bucket
    group: Group


def by_finest_cell(events: Events) -> tuple[Events, Integers]:
    """One event of each group and minute, and each event's index among those.

    Events that share both share all their cells, so one of them can stand for the others.
    """
    minutes = np.maximum(events.times, _BEFORE_ANY_TIME) // min(TIERS.values())
    codes = minutes * len(events.groups) + events.group_index
    codes -= codes.min()  # they index a table if few enough: a third of the time of `factorize`
    if codes.max() >= len(codes):
        _, rows, index = np.unique(codes, return_index=True, return_inverse=True)
        return events.take(rows), index
    rows = np.full(codes.max() + 1, -1)
    rows[codes] = np.arange(len(codes))
    return events.take(rows[rows >= 0]), (np.cumsum(rows >= 0) - 1).take(codes)


def bucket_starts(times: Integers, tier: str, zone: Zone) -> Integers:
    """The start of each time's bucket in a tier."""
    width = TIERS[tier]
    if not zone.name or width == MINUTE or not len(times):
        return times // width * width
    # An offset is under a day, so each time lies in a local day that holds one of these.
    midnights = np.unique(times // DAY * DAY)
    probes = np.add.outer(midnights, np.arange(3) * DAY // 2).ravel().tolist()
    days = np.unique([zone.period(probe, DAY) for probe in probes])
    starts: Integers = days[np.searchsorted(days, times, side="right") - 1]
    return starts if width == DAY else starts + (times - starts) // width * width


def cell_numbers(events: Events, horizons: Horizons, zone: Zone) -> dict[str, Integers]:
    """For each tier, all time too, a number for each event's cell; −1 if the tier keeps none."""
    numbers = {ALL_TIME.tier: events.group_index}
    for tier, width in TIERS.items():
        numbers[tier] = found = np.full(len(events), -1)
        if (kept := events.times >= horizons[tier]).any():
            # In a time zone, two buckets may begin less than their usual width apart.
            unit = MINUTE if zone.name else width
            buckets = bucket_starts(events.times[kept], tier, zone) // unit
            codes = (buckets - buckets.min()) * len(events.groups) + events.group_index[kept]
            # Numbers stay small enough to count with an array.
            is_small = codes.max() < len(codes)
            found[kept] = codes if is_small else np.unique(codes, return_inverse=True)[1]
    return numbers


def cell_sizes(numbers: Integers, repeats: Integers | None = None) -> Integers:
    """For each event, how many events its cell has, given one tier's numbers; 0 with no cell.

    With `repeats`, each event stands for that many.
    """
    counts = np.bincount(numbers + 1, repeats, minlength=1).astype(np.int64, copy=False)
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
            # numpy sorts integers of up to 16 bits by radix, in linear time.
            codes = codes.astype(np.min_scalar_type(len(buckets) * groups - 1))
            order = np.argsort(codes, kind="stable")
            events, codes = events.take(order), codes.take(order)
        starts = np.flatnonzero(np.append(len(codes) > 0, codes[1:] != codes[:-1]))
        cells = [
            [Cell(bucket, events.groups[code % groups]) for bucket in buckets[code // groups]]
            for code in codes[starts].tolist()
        ]
        return cls(events, np.append(starts, len(codes)), cells)

    @classmethod
    def all_time(cls, events: Events) -> Self:
        """Each event goes only to its group's all-time cell."""
        return cls.by_slot(events, np.zeros(len(events), np.int64), [[ALL_TIME]])

    def sums(self, definition: Definition, kinds: Collection[Kind]) -> dict[Cell, Sums]:
        """Weight each slice once, and add it to each of its cells."""
        if not (self.cells and kinds):
            return {}
        built = [kind.build(definition, self.events, self.offsets) for kind in kinds]
        slices: dict[Cell, list[int]] = {}
        for index, cells in enumerate(self.cells):
            for cell in cells:
                slices.setdefault(cell, []).append(index)

        @cache  # a group's hour, day and all-time cells usually get the same slices
        def total(*indices: int) -> Sums:
            return Sums.of(parts[index] for parts in built for index in indices)

        return {cell: total(*indices) for cell, indices in slices.items()}


def tier_slots(
    times: Integers, tiers: Mapping[str, Mask], zone: Zone
) -> tuple[Integers, list[list[Bucket]]]:
    """What `by_slot` takes: all time, and an event's bucket in each tier that selects it."""
    finest, bits = np.zeros(len(times), np.int64), np.zeros(len(times), np.int64)
    for at, tier in enumerate(TIERS):
        finest[tiers[tier]] = bucket_starts(times[tiers[tier]], tier, zone)
        bits += tiers[tier] << at
    codes, slots = np.unique(finest << len(TIERS) | bits, return_inverse=True)
    buckets = [
        [ALL_TIME]
        + [
            Bucket(tier, zone.floor(code >> len(TIERS), width))
            for at, (tier, width) in enumerate(TIERS.items())
            if code >> at & 1
        ]
        for code in codes.tolist()
    ]
    return slots, buckets
