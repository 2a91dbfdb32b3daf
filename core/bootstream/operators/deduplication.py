"""Counting an event once, however often it is sent and whichever consumers read it.

An id's record is the time of the last event that counted with that id. Another event with the id
is a duplicate if its time is within `deduplicate_for` of that, or if either has no time.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bootstream.events.batch import NO_ID, NO_TIME, Events
from bootstream.kernel import Integers, Mask
from bootstream.operators.memory import RecordsInMemory
from bootstream.operators.state import RecordChange, Records, RecordState, StateUpdate
from bootstream.schema import Definition, Tally, seconds

EVENT_IDS = "event_ids"
"""The name of its table."""


def deduplicate(
    definition: Definition, events: Events, state: RecordState
) -> tuple[Events, StateUpdate]:
    """The events that are no duplicates, and the change to the state. It has no side effects."""
    if events.ids is None or not (has_id := events.ids != NO_ID).any():
        return events, StateUpdate()
    window = seconds(definition.deduplicate_for)

    # 1. Put the events of each id together, in the order in which they were read.
    order = np.argsort(events.ids, kind="stable")
    without_id, order = np.split(order, [np.count_nonzero(~has_id)])
    ids, times = events.ids[order], events.times[order]
    is_first = np.append(True, ids[1:] != ids[:-1])
    starts, owners = np.flatnonzero(is_first), np.cumsum(is_first) - 1

    # 2. An id's first event counts unless it repeats the stored one.
    keys = ids[starts]
    found = state.read_records(EVENT_IDS, keys)
    known, latest, counts = np.searchsorted(keys, found.keys), times[starts], is_first.copy()
    repeats = _are_near(latest[known], found.values, window)
    counts[starts[known[repeats]]] = False
    latest[known[repeats]] = found.values[repeats]

    # 3. Its later events are duplicates, unless the id has been used again for another event.
    ends = np.append(starts[1:], len(ids))
    for owner in np.unique(owners[~_are_near(times, latest[owners], window)]):
        for at in range(starts[owner] + 1, ends[owner]):
            if not _are_near(times[at], latest[owner], window):
                counts[at], latest[owner] = True, times[at]

    changed = np.logical_or.reduceat(counts, starts)
    change = RecordChange(keys, found, Records(keys[changed], latest[changed]))
    unique = events if counts.all() else events.take(np.sort(np.append(without_id, order[counts])))
    return unique, StateUpdate(records={EVENT_IDS: change})


def _are_near(times: Integers, others: Integers, window: int) -> Mask:
    has_both = (times != NO_TIME) & (others != NO_TIME)
    near: Mask = np.abs(times * has_both - others * has_both) <= window
    return near


def deduplicate_in_memory(
    definition: Definition, events: Events, tally: Tally, state: RecordsInMemory
) -> tuple[Events, Tally]:
    """A batch without its duplicates. It adds the batch's ids to `state`."""
    unique, update = deduplicate(definition, events, state)
    for table, change in update.records.items():
        state.write(table, change.written)
    return unique, tally.with_duplicates(len(events) - len(unique))


def without_duplicates(
    definition: Definition, batches: Iterable[tuple[Events, Tally]]
) -> Iterator[tuple[Events, Tally]]:
    """One pass over all the events of a file or of data frames."""
    state = RecordsInMemory()
    return (deduplicate_in_memory(definition, *batch, state) for batch in batches)
