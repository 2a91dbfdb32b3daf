"""Counting each entity once, however many events it has and whichever consumers read them.

Counts of distinct entities do not add: a user seen in two countries is one user in all. So
entities are counted separately for every rollup of the group fields.
"""

import numpy as np

from bootstream.events.batch import Events
from bootstream.kernel import Keys
from bootstream.operators.state import EntityState, StateUpdate, Table
from bootstream.schema import Definition, Rollup, rollups_of
from bootstream.sums import Distinct, Part


def count_distinct(definition: Definition, events: Events, state: EntityState) -> StateUpdate:
    """Weigh the entities that each rollup sees, or sees convert, for the first time."""
    parts: dict[Rollup, list[Distinct]] = {}
    order = np.argsort(events.group_index, kind="stable")
    present, starts = np.unique(events.group_index[order], return_index=True)
    by_group = Distinct.build(definition, events.take(order), np.append(starts, len(order)))
    for index, part in zip(present, by_group, strict=True):
        for rollup in rollups_of(definition.group_by, events.groups[index]):
            parts.setdefault(rollup, []).append(part)

    wanted: dict[Table, Keys] = {}
    for rollup, same in parts.items():
        total = Distinct.total(same)
        wanted |= {Table("seen", rollup): total.seen, Table("converted", rollup): total.converted}
    found = state.look_up(wanted)

    sums: dict[Rollup, Part] = {}
    for rollup in parts:
        seen, converted = (found[Table(name, rollup)].new for name in ("seen", "converted"))
        if len(seen) or len(converted):
            sums[rollup] = Distinct(definition, seen, converted).as_counts()
    return StateUpdate(found, sums)
