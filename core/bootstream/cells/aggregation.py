"""The aggregate stage: from a metric's events to what they add to its cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bootstream.cells.buckets import KEEP_ALL, Horizons
from bootstream.cells.partition import Cell, SortedEvents
from bootstream.events.batch import Events
from bootstream.operators import StateUpdate
from bootstream.schema import Definition
from bootstream.sums import Sums, kinds_of


@dataclass(frozen=True)
class Delta:
    """The sums and entity state to add to a metric. The default adds nothing."""

    cells: Mapping[Cell, Sums] = field(default_factory=dict)
    times: tuple[int, int] | None = None
    """The times of the oldest and the newest event."""
    horizons: Horizons = field(default_factory=lambda: KEEP_ALL)
    """The start of retention in each tier. No cell is older."""
    state: Sequence[StateUpdate] = ()


def aggregate(definition: Definition, events: Events, horizons: Horizons) -> Delta:
    """Weight the events into the all-time cells, and the time buckets from the horizons on."""
    times = events.time_range()
    slices = SortedEvents.tiered(events, horizons) if times else SortedEvents.all_time(events)
    return Delta(slices.sums(definition, kinds_of(definition)), times, horizons)
