"""What a live metric would do with some events. Nothing is stored."""

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bootstream.events.batch import Events
from bootstream.events.raw import RawEvents
from bootstream.events.sides import BothSides
from bootstream.events.transform import transform
from bootstream.operators import without_duplicates
from bootstream.schema import Definition, Group, Side, Tally


class DryRun(NamedTuple):
    """What would become of the events."""

    tally: Tally
    groups: int
    """How many the counted events have."""
    hints: tuple[str, ...] = ()
    """Sentences about the fields, such as one that no event has."""


def try_events(definition: Definition, batches: Iterable[RawEvents]) -> DryRun:
    """Transform and deduplicate the batches. Raises only what reading them does."""

    def transformed(raw: RawEvents) -> tuple[Events, Tally]:
        events, validation = transform(definition, raw, now=time.time())
        return events, validation.tally()

    total, groups = Tally(), set[Group]()
    for events, tally in without_duplicates(definition, map(transformed, batches)):
        total += tally
        groups.update(events.groups if len(events) else ())
    return DryRun(total, len(groups))


def try_sides(sides: Sequence[tuple[Side, RawEvents]]) -> DryRun:
    """For the sides of an outcome that read one batch. It does not look for duplicates."""
    both = BothSides(sides, now=time.time())
    return DryRun(both.tally(), sum(map(bool, both.events.groups)) if len(both.events) else 0)
