"""What a live metric would do with some events. Nothing is stored."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from bootstream.events.batch import Events
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.operators import without_duplicates
from bootstream.schema import Definition, Group, Tally


class DryRun(NamedTuple):
    tally: Tally
    groups: int
    """How many the counted events have."""
    hints: tuple[str, ...] = ()
    """Sentences about fields that no event has."""


def try_events(definition: Definition, batches: Iterable[RawEvents]) -> DryRun:
    """Raises only what reading the batches does."""

    def transformed(raw: RawEvents) -> tuple[Events, Tally]:
        events, validation = transform(definition, raw, now=time.time())
        return events, validation.tally()

    total, groups = Tally(), set[Group]()
    for events, tally in without_duplicates(definition, map(transformed, batches)):
        total += tally
        groups.update(events.groups if len(events) else ())
    return DryRun(total, len(groups))
