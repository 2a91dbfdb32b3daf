"""A metric's cells, held in this process's memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from bootstream.cells.buckets import KEEP_ALL, TIERS, Horizons, Timeline, advance
from bootstream.cells.partition import Cell, Partition, time_range
from bootstream.events.batch import Events
from bootstream.schema.definition import Definition
from bootstream.schema.groups import OTHER, Group
from bootstream.sums.part import Part
from bootstream.sums.total import Sums, kinds_of


@dataclass
class CellTable:
    definition: Definition
    cells: dict[Cell, Sums] = field(default_factory=dict)
    groups: set[Group] = field(default_factory=set)
    timeline: Timeline = field(default_factory=lambda: Timeline(now=0, horizons=KEEP_ALL))

    def admit(self, events: Events) -> Events:
        """Rename the groups past `max_groups`, so that memory stays bounded."""
        renamed = []
        for group in events.groups:
            if group not in self.groups and len(self.groups) >= self.definition.max_groups:
                group = (OTHER,) * len(group)
            self.groups.add(group)
            renamed.append(group)
        return events if renamed == events.groups else events.regrouped(renamed)

    def add_tiered(self, events: Events) -> None:
        """Add events to the all-time cells and the time buckets, as a live metric does."""
        events = self.admit(events)
        if times := time_range(events):
            self.extend(*times)
        runs = (
            Partition.tiered(events, self.timeline.horizons)
            if times
            else Partition.all_time(events)
        )
        self.add(runs.sums(self.definition, kinds_of(self.definition)))

    def add(self, cells: Mapping[Cell, Sums]) -> None:
        for cell, sums in cells.items():
            if self._keeps(cell):
                self.cells[cell] = self.cells[cell] + sums if cell in self.cells else sums

    def take_in(self, other: "CellTable") -> None:
        """Prepare to add another table's cells: buckets that either has dropped are not whole."""
        self.groups |= other.groups
        theirs = other.timeline
        if theirs.oldest is not None and theirs.newest is not None:
            self.extend(theirs.oldest, theirs.newest, theirs.horizons)

    def extend(self, oldest: int, newest: int, at_least: Horizons = KEEP_ALL) -> None:
        """Note that there are events at these times, and drop what retention no longer keeps."""
        before = self.timeline
        if before.oldest is not None and before.newest is not None:
            oldest, newest = min(oldest, before.oldest), max(newest, before.newest)
        horizons = advance(before.horizons, self.definition.retention, newest)
        horizons = {tier: max(horizons[tier], at_least[tier]) for tier in TIERS}
        self.timeline = Timeline(newest + 1, oldest, newest, horizons)
        if horizons != before.horizons:
            self.cells = {cell: sums for cell, sums in self.cells.items() if self._keeps(cell)}

    def parts(self) -> Iterator[tuple[Cell, Part]]:
        for cell, sums in self.cells.items():
            yield from ((cell, part) for part in sums.parts.values())

    def _keeps(self, cell: Cell) -> bool:
        tier, start = cell.bucket
        return tier not in TIERS or start >= self.timeline.horizons[tier]
