"""Which groups of a live metric have cells of their own. The store decides, so all writers agree.

When a new group needs a slot, one with nothing left in any time tier gives up its own. Its all-time
sums move to an overflow group later, so that the number of cells stays bounded.
"""

import json
import time
from collections.abc import Collection, Sequence

from bootstream.cells import ALL_TIME, Cell
from bootstream.cells.overflow import overflow, overflow_room
from bootstream.events.batch import Events
from bootstream.operators import operators_of
from bootstream.schema import Definition, Group, composed, spelled_as
from bootstream.store.client import Server
from bootstream.store.entries import Usage
from bootstream.store.layout import Layout, Place, group_text, new_id, parse_group
from bootstream.store.paging import pages_by_bytes
from bootstream.sums import kinds_of

# Moving sums makes the reads in progress begin again, so it must be rarer than a read is long.
FOLD_SECONDS = 60.0


class MetricChanged(Exception):
    """The store no longer has this generation of the metric."""


class GroupSlots:
    """One writer's view of a metric's groups. Methods block, and may raise `StoreError`."""

    def __init__(self, server: Server, layout: Layout, definition: Definition) -> None:
        self._server, self._layout, self._definition = server, layout, definition
        self._admitted = self._stored()
        self._uncomposed = _uncomposed_values(self._admitted, len(definition.group_by))
        self._is_stale, self._fold_due = False, 0.0
        # Other writers release groups unseen. Past this many, many must have lost their slots.
        self._max_admitted = 2 * definition.max_groups + overflow_room(definition)

    def forget(self) -> None:
        """Read the groups again before the next batch, as some may have lost their slots."""
        self._is_stale = True

    def admit(self, events: Events) -> Events:
        """Move groups that have no slot to overflow groups. Raises `MetricChanged`."""
        definition = self._definition
        if any(self._uncomposed):
            events = events.regrouped(
                [tuple(map(dict.get, self._uncomposed, group, group)) for group in events.groups]
            )
        if self._is_stale or len(self._admitted) > self._max_admitted:
            self._admitted, self._is_stale = self._stored(), False
        if not len(events):
            return events
        # An outcome's groups keep their slots, as its records name them. Its own events have none.
        slots = "own" if definition.retention.is_off or definition.join else "own or idle"
        groups = [group for group in events.groups if group or not definition.join]
        self._ask(slots, groups, definition.max_groups)
        moved = self._overflow([group for group in groups if group not in self._admitted])
        return events.regrouped([moved.get(g, g) for g in events.groups]) if moved else events

    def fold(self, *, finish: bool = False) -> dict[Place, Usage]:
        """Move the sums of groups without a slot, if that is due. Returns the cells that grew."""
        # Counts of distinct entities do not add, so those groups keep their all-time cells.
        if operators_of(self._definition) or not (finish or time.monotonic() >= self._fold_due):
            return {}
        layout, kinds, grown = self._layout, kinds_of(self._definition), dict[Place, Usage]()
        self._fold_due = time.monotonic() + FOLD_SECONDS
        released = list(map(parse_group, self._server.call("SMEMBERS", layout.key("released"))))
        dense = sum(kind.size(self._definition) for kind in kinds)
        fixed = layout.keys("released snapshot erasing readers usage versions commits")
        for page in pages_by_bytes(dict.fromkeys(self._overflow(released).items(), dense)):
            places = [Place.of_cell(Cell(ALL_TIME, group)) for pair in page for group in pair]
            lists = [key for place in places for key in layout.lists(kinds, place)]
            arguments = [layout.generation, new_id(), len(kinds), *(p.field for p in places)]
            usages = self._server.run("fold", [*fixed, layout.cells(ALL_TIME), *lists], arguments)
            if usages is None:
                break
            grown |= dict(zip(places[1::2], map(Usage.parse, usages), strict=True))
        return grown

    def _overflow(self, groups: Sequence[Group]) -> dict[Group, Group]:
        def admit(wanted: Sequence[Group], limit: int) -> set[Group]:
            self._ask("overflow", wanted, limit)
            return self._admitted

        return overflow(self._definition, groups, self._admitted, admit)

    def _ask(self, sort: str, groups: Sequence[Group], limit: int) -> None:
        if self._admitted.issuperset(groups):
            return
        keys = self._layout.keys("groups released active overflow")
        given = [self._layout.generation, sort, limit, json.dumps(list(map(group_text, groups)))]
        if (reply := self._server.run("admit", keys, given)) is None:
            raise MetricChanged
        has_slot, released = reply
        self._admitted.difference_update(groups)
        self._admitted.update(group for group, yes in zip(groups, has_slot, strict=True) if yes)
        self._is_stale |= released > 0

    def _stored(self) -> set[Group]:
        return set(map(parse_group, self._server.call("SMEMBERS", self._layout.key("groups"))))


def _uncomposed_values(
    groups: Collection[Group], fields: int
) -> list[dict[str | None, str | None]]:
    """For each group field, the values that version 0.1 stored in another Unicode form than NFC,
    by their composed form. Their events go on counting under the stored spelling."""
    found: list[dict[str | None, str | None]] = []
    for at in range(fields):
        stored = {group[at] for group in groups}
        absent = set(map(composed, filter(None, stored))) - stored
        found.append({value: spelled_as(value, stored) for value in absent})
    return found
