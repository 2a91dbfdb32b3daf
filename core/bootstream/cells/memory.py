"""A metric's cells, held in this process's memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bootstream.cells.aggregation import aggregate
from bootstream.cells.buckets import KEEP_ALL, TIERS, Horizons, Timeline, advance
from bootstream.cells.event_times import EventTimes, implausible_time_warnings
from bootstream.cells.overflow import overflow
from bootstream.cells.partition import Cell, SortedEvents
from bootstream.cells.source import Request, Snapshot
from bootstream.errors import UsageError
from bootstream.events.batch import Events
from bootstream.operators import operators_of
from bootstream.schema import Definition, Group, Tally
from bootstream.schema.tally_warnings import table_warnings
from bootstream.sums import Part, Sums


@dataclass
class CellTable:
    """A `SumsSource` that holds its cells in memory. Only one thread may change it."""

    name: str
    definition: Definition
    tally: Tally = field(default_factory=Tally)
    cells: dict[Cell, Sums] = field(default_factory=dict)
    groups: set[Group] = field(default_factory=set)
    times: EventTimes = field(default_factory=EventTimes)
    horizons: Horizons = field(default_factory=lambda: KEEP_ALL)
    replay = None

    def admit(self, events: Events) -> Events:
        """Move groups past `max_groups` to overflow groups, so that memory stays bounded."""
        limit = self.definition.max_groups
        for group in events.groups:
            if len(self.groups) < limit:
                self.groups.add(group)

        def admit_overflow(wanted: Sequence[Group], room: int) -> set[Group]:
            for group in wanted:
                if len(self.groups) - limit < room:
                    self.groups.add(group)
            return self.groups

        refused = [group for group in events.groups if group not in self.groups]
        moved = overflow(self.definition, refused, self.groups, admit_overflow)
        return events.regrouped([moved.get(g, g) for g in events.groups]) if moved else events

    def add_events(self, events: Events) -> None:
        """Add events to the all-time cells and the time buckets, as a live metric does."""
        definition, events = self.definition, self.admit(events)
        self._extend(EventTimes.of(events.times))
        self.add(aggregate(definition, events, self.horizons).cells)
        # In memory, entity state is sets of keys in the all-time cells, added by union.
        if stateful := operators_of(definition):
            self.add(SortedEvents.all_time(events).sums(definition, stateful))

    def add(self, cells: Mapping[Cell, Sums]) -> None:
        """Add sums to their cells, except for cells that are past retention."""
        for cell, sums in cells.items():
            if self._keeps(cell):
                self.cells[cell] = self.cells[cell] + sums if cell in self.cells else sums

    def merge(self, other: "CellTable") -> None:
        """Add another table. A bucket that either has dropped is incomplete, so it is dropped."""
        self.tally += other.tally
        self.groups |= other.groups
        self._extend(other.times, other.horizons)
        self.add(other.cells)

    def _extend(self, times: EventTimes, at_least: Horizons = KEEP_ALL) -> None:
        """Add these event times, and drop the cells that are past retention."""
        self.times = times = self.times + times
        if (latest := times.timeline().latest) is None:
            return
        horizons = advance(self.horizons, self.definition, latest, times.trusted)
        horizons = {tier: max(horizons[tier], at_least[tier]) for tier in TIERS}
        if horizons != self.horizons:
            self.horizons = horizons
            self.cells = {cell: sums for cell, sums in self.cells.items() if self._keeps(cell)}

    def _timeline(self) -> Timeline:
        timeline = replace(self.times.timeline(), horizons=self.horizons, zone=self.definition.zone)
        firsts: dict[str, int] = {}
        for (tier, start), _ in self.cells if timeline.has_expired else ():
            if tier in TIERS:
                firsts[tier] = min(firsts.get(tier, start), start)
        return replace(timeline, first_buckets=firsts)

    def parts(self) -> Iterator[tuple[Cell, Part]]:
        for cell, sums in self.cells.items():
            yield from ((cell, part) for part in sums.parts.values())

    def _keeps(self, cell: Cell) -> bool:
        tier, start = cell.bucket
        return tier not in TIERS or start >= self.horizons[tier]

    def read(self, request: Request) -> Snapshot:
        if request.plan and not self.definition.time:
            raise UsageError("a window or a series needs the events' times; set time to a field")
        request.check_window()
        timeline, spans, warnings = self._timeline(), None, table_warnings(self.tally)
        if request.plan:
            spans = request.plan(timeline)
            warnings += implausible_time_warnings(timeline, self.definition)
        parts = (pair for pair in self.parts() if type(pair[1]) in request.kinds)
        return Snapshot.merge(request.selection, timeline, spans, self.groups, parts, warnings)
