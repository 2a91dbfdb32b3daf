"""Counting each entity once, however many events it has and whichever consumers read them.

Counts of distinct entities do not add: a user seen in two countries is one user in all. So
entities are counted separately for every rollup of the group fields.
"""

from collections.abc import Mapping

import numpy as np

from bootstream.events.batch import Events
from bootstream.operators.state import EntityState, Lookup, StateUpdate, Table
from bootstream.schema import Definition, Rollup, subsets
from bootstream.sums import Distinct

TABLES = ("seen", "converted")


def count_distinct(definition: Definition, events: Events, state: EntityState) -> StateUpdate:
    """Find the entities that are new to each rollup, and those that convert for the first time."""
    lookups: dict[Table, Lookup] = {}

    def new_among(parts: Mapping[Rollup, Distinct]) -> dict[Rollup, Distinct]:
        wanted = {Table("seen", rollup): part.seen for rollup, part in parts.items()}
        wanted |= {Table("converted", rollup): part.converted for rollup, part in parts.items()}
        lookups.update(state.look_up(wanted))
        new = {r: [lookups[Table(name, r)].new for name in TABLES] for r in parts}
        return {r: Distinct(definition, a, b) for r, (a, b) in new.items() if len(a) or len(b)}

    order = np.argsort(events.group_index, kind="stable")
    present, starts = np.unique(events.group_index[order], return_index=True)
    by_group = Distinct.build(definition, events.take(order), np.append(starts, len(order)))
    own = [tuple(zip(definition.group_by, events.groups[at], strict=True)) for at in present]
    new = new_among(dict(zip(own, by_group, strict=True)))

    # An entity seen in its group is also in every wider rollup, so only new ones are looked up.
    wider: dict[Rollup, list[Distinct]] = {}
    for rollup, part in new.items():
        for subset in subsets(rollup)[:-1]:
            wider.setdefault(subset, []).append(part)
    if wider:
        new |= new_among({rollup: Distinct.total(parts) for rollup, parts in wider.items()})
    return StateUpdate(lookups, new)
