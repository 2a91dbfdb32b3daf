"""What the join knows of some entities, and how events change it. Times are in microseconds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bootstream.events.batch import MICROSECONDS
from bootstream.kernel import Floats, Integers, Mask
from bootstream.schema import OTHER, Group, Outcome, seconds, sort_key

NEVER = 2**62
"""The first exposure of an entity that has none. It is later than any time, with room to add."""
SHARED = -1
"""The group of an entity that was seen in two variants."""


class Exposures(NamedTuple):
    """Some exposures. An `owner` is an index among the entities."""

    owners: Integers
    times: Integers
    groups: Integers


class OutcomeEvents(NamedTuple):
    """Some events of the outcome."""

    owners: Integers
    times: Integers
    values: Floats

    def take(self, rows: Integers | Mask) -> "OutcomeEvents":
        return OutcomeEvents(self.owners[rows], self.times[rows], self.values[rows])

    def plus(self, other: "OutcomeEvents") -> "OutcomeEvents":
        owners, times = np.append(self.owners, other.owners), np.append(self.times, other.times)
        return OutcomeEvents(owners, times, np.append(self.values, other.values))


NO_EVENTS = OutcomeEvents(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Entities:
    """Arrays with a row for each entity."""

    first: Integers
    """The time of the first exposure, or `NEVER`."""
    groups: Integers
    """The index of that exposure's group, or `SHARED`."""
    totals: Floats
    """(entities, 2): the sum or maximum in the window, and before it. NaN if there is no event."""

    @classmethod
    def unknown(cls, count: int) -> Self:
        return cls(np.full(count, NEVER), np.zeros(count, np.int64), np.full((count, 2), np.nan))

    @property
    def has_row(self) -> Mask:
        """Whether each has a row in the metric."""
        has_row: Mask = (self.first != NEVER) & (self.groups != SHARED)
        return has_row

    def differ_from(self, other: "Entities") -> Mask:
        """Whether each has another first exposure, group or total than in `other`."""
        own, others = (np.nan_to_num(each.totals, nan=np.inf) for each in (self, other))
        differ: Mask = (self.first != other.first) | (self.groups != other.groups)
        differ |= (own != others).any(axis=1)
        return differ

    def exposed(self, new: Exposures, groups: Sequence[Group]) -> Self:
        """After these exposures. An entity whose first exposure has moved has no totals."""
        known = np.flatnonzero(self.has_row)
        stored = known, self.first[known], self.groups[known]
        owners, times, indexes = map(np.concatenate, zip(stored, new, strict=True))
        if not len(owners):
            return self
        # Of two exposures at one instant, the first is that of the group that sorts first.
        ranks = np.argsort(sorted(range(len(groups)), key=lambda at: sort_key(groups[at])))
        order = np.lexsort((ranks[indexes], times, owners))
        owners, times, indexes = owners[order], times[order], indexes[order]
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        first, own = self.first.copy(), self.groups.copy()
        first[owners[starts]], own[owners[starts]] = times[starts], indexes[starts]

        # An overflowed variant may be any, so it differs from none.
        names: dict[str | None, float] = {OTHER: np.nan}
        variants = np.array([names.setdefault(group[0], len(names)) for group in groups])[indexes]
        differ = np.fmin.reduceat(variants, starts) < np.fmax.reduceat(variants, starts)
        is_shared = self.groups == SHARED
        is_shared[owners[starts[differ]]] = True
        first[is_shared], own[is_shared] = 0, SHARED
        totals = np.where(((first != self.first) | is_shared)[:, None], np.nan, self.totals)
        return type(self)(first, own, totals)

    def with_events(self, events: OutcomeEvents, outcome: Outcome) -> Self:
        """With these events added to the totals of the windows that they lie in."""
        since, has_row = events.times - self.first[events.owners], self.has_row[events.owners]
        windows = (0, microseconds(outcome.within, NEVER)), (-microseconds(outcome.before, 0), 0)
        totals = self.totals.copy()
        for column, (start, end) in zip(totals.T, windows, strict=True):
            owners, _, values = events.take(has_row & (since >= start) & (since < end))
            if outcome.aggregate in ("max", "any"):
                np.fmax.at(column, owners, values)
            else:
                column[owners] = np.nan_to_num(column[owners])
                np.add.at(column, owners, values)
        return replace(self, totals=totals)

    def numbers(self, outcome: Outcome) -> Floats:
        """Each entity's value, and its covariate if the outcome has one."""
        totals = np.nan_to_num(self.totals[:, : 2 if outcome.before else 1])
        return totals if outcome.cap is None else np.minimum(totals, outcome.cap)


def microseconds(duration: str | None, default: int) -> int:
    """The length of a duration, or `default` if there is none."""
    return seconds(duration) * MICROSECONDS if duration else default
