"""From exposures and outcome events to the rows that they add to a metric, or retract from it."""

from collections.abc import Sequence
from typing import NamedTuple, SupportsInt

import numpy as np

from bootstream.events.batch import MICROSECONDS, Events
from bootstream.kernel import Floats, Integers, Keys, Mask
from bootstream.operators.join.entities import (
    NEVER,
    SHARED,
    Entities,
    Exposures,
    OutcomeEvents,
    microseconds,
)
from bootstream.operators.join.records import JoinRecords
from bootstream.operators.join.table import JoinTable
from bootstream.operators.state import EntityState, StateUpdate
from bootstream.schema import MAX_EXAMPLES, Definition, Group, Join, Outcome, Reject, Tally, iso

LATE = "late_exposure"


class Joined(NamedTuple):
    """The join's result for one batch."""

    rows: Events
    tally: Tally
    """To add to the batch's own. Late exposures move from counted to rejected."""
    update: StateUpdate = StateUpdate()


def join(definition: Definition, events: Events, state: EntityState) -> Joined:
    """Join a batch to the stored records. It has no side effects, and may be called again.

    For a metric that is not an outcome, the rows are the events themselves.
    """
    if not (experiment := definition.join) or not len(events):
        return Joined(events, Tally())
    assert events.instants is not None
    assert events.is_exposure is not None
    outcome, times, is_exposure = experiment.outcome, events.instants, events.is_exposure

    # 1. Read the record of each entity in the batch.
    keys, owners = np.unique(events.keys[:, 0], return_inverse=True)
    table = JoinTable(state, keys)
    (old, pages, stored), watermark = table.records, table.watermark

    # 2. Place the exposures. One before the watermark is late, unless it would change no time.
    is_late = is_exposure & (times < np.minimum(old.first[owners], watermark))
    is_late &= old.groups[owners] != SHARED
    groups, placed = table.group_indexes(events.groups)[events.group_index], is_exposure & ~is_late
    new = old.exposed(Exposures(owners[placed], times[placed], groups[placed]), table.groups)

    # 3. Add the events to the totals. Where the first exposure has moved, they begin again.
    arrived = OutcomeEvents(owners, times, _values(outcome, events)).take(~is_exposure)
    new = new.with_events(table.kept_events(new.has_row & (new.first != old.first)), outcome)
    new = new.with_events(arrived, outcome)

    # 4. Keep the events that an earlier exposure, as far back as the watermark, would need.
    may_move = (new.first > watermark) & (new.groups != SHARED)
    oldest = watermark - microseconds(outcome.before, 0)

    def still_needed(some: OutcomeEvents) -> OutcomeEvents:
        is_past = some.times - new.first[some.owners] >= microseconds(outcome.within, NEVER)
        return some.take(may_move[some.owners] & (some.times >= oldest) & ~is_past)

    arrived = still_needed(arrived)
    changed = new.differ_from(old)
    changed[arrived.owners] = True
    records = JoinRecords(new, pages * may_move, still_needed(stored).plus(arrived))
    update = StateUpdate(joined=table.change(changed, records))

    tally = _counts(old, new, int(np.count_nonzero(~is_exposure)))
    if is_late.any():
        tally += _rejected(experiment, events.take(is_late), watermark)
    return Joined(_changed_rows(outcome, keys, table.groups, old, new), tally, update)


def join_all(experiment: Join, exposures: Events, outcomes: Events) -> Joined:
    """Join all the events at once, as those of files. Nothing is late, and no state is kept."""
    assert exposures.instants is not None
    assert outcomes.instants is not None
    both = np.concatenate([exposures.keys[:, 0], outcomes.keys[:, 0]])
    keys, owners = np.unique(both, return_inverse=True)
    exposed, others = np.split(owners, [len(exposures)])
    old, groups = Entities.unknown(len(keys)), exposures.groups
    new = old.exposed(Exposures(exposed, exposures.instants, exposures.group_index), groups)
    events = OutcomeEvents(others, outcomes.instants, _values(experiment.outcome, outcomes))
    new = new.with_events(events, experiment.outcome)
    rows = _changed_rows(experiment.outcome, keys, groups, old, new)
    return Joined(rows, _counts(old, new, len(outcomes)))


def _values(outcome: Outcome, events: Events) -> Floats:
    """What each event gives to its entity's sum or maximum."""
    values: Floats = events.numbers[:, 0]
    if outcome.aggregate == "count":
        return np.ones_like(values)
    return np.abs(np.sign(values)) if outcome.aggregate == "any" else values


def _changed_rows(
    outcome: Outcome, keys: Keys, groups: Sequence[Group], old: Entities, new: Entities
) -> Events:
    """For each entity whose row differs, the old one with the sign −1 and the new one with +1."""
    before, after = old.numbers(outcome), new.numbers(outcome)
    differs: Mask = (old.groups != new.groups) | (before != after).any(axis=1)
    differs |= old.first // MICROSECONDS != new.first // MICROSECONDS
    gone, come = np.flatnonzero(differs & old.has_row), np.flatnonzero(differs & new.has_row)
    indexes: Integers = np.append(old.groups[gone], new.groups[come])
    used, group_index = np.unique(indexes, return_inverse=True)
    return Events(
        keys=np.append(keys[gone], keys[come])[:, None],
        numbers=np.concatenate([before[gone], after[come]]),
        groups=[groups[at] for at in used.tolist()],
        group_index=group_index,
        times=np.append(old.first[gone], new.first[come]) // MICROSECONDS,
        signs=np.repeat([-1.0, 1.0], [len(gone), len(come)]),
    )


def _counts(old: Entities, new: Entities, outcome_events: int) -> Tally:
    counts: dict[str, SupportsInt] = {
        "entities": np.count_nonzero((old.first == NEVER) & (new.first != NEVER)),
        "shared": np.count_nonzero((old.groups != SHARED) & (new.groups == SHARED)),
        "matched": np.count_nonzero(np.isnan(old.totals[:, 0]) & ~np.isnan(new.totals[:, 0])),
        "outcomes": outcome_events,
    }
    return Tally(joined={name: int(count) for name, count in counts.items() if count})


def _rejected(experiment: Join, late: Events, watermark: int) -> Tally:
    detail = f"before the watermark, {iso(watermark // MICROSECONDS)}"
    examples = tuple(
        Reject(f"the exposure at {iso(at)}", experiment.time, LATE, detail)
        for at in late.times[:MAX_EXAMPLES].tolist()
    )
    return Tally(-late.tallied, rejects={LATE: late.tallied}, reject_examples=examples)
