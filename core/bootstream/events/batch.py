"""The output of the transform stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bootstream.kernel import Floats, Integers, Keys, Mask
from bootstream.schema import Group

NO_TIME = np.iinfo(np.int64).min
"""The time of an event that has none. It counts only in the all-time sums."""
NO_ID = np.uint64(0)
"""The id of an event that has none, beside others that do. It is never a duplicate."""
MICROSECONDS = 10**6
"""In a second."""
_OPTIONAL = ("vectors", "ids", "instants", "is_exposure", "is_tallied", "signs")


@dataclass(frozen=True)
class Events:
    """A batch of one metric's validated events, as arrays with a row for each event."""

    keys: Keys
    """(events, entity fields). With no entities, one column of keys made from positions."""
    numbers: Floats
    """(events, definition.width): the value (1 if there is none), denominator, covariates."""
    groups: Sequence[Group]
    """The distinct groups in order of first appearance; `[()]` with no `group_by`."""
    group_index: Integers
    """Each event's index in `groups`."""
    times: Integers
    """Epoch seconds, rounded down, or `NO_TIME`."""
    vectors: Floats | None = None
    """(events, dimensions), for a metric with a `vector`."""
    ids: Keys | None = None
    """Each event's hashed id, for a metric with an `event_id`."""
    instants: Integers | None = None
    """For a side of a join: `times` in epoch microseconds."""
    is_exposure: Mask | None = None
    """For both sides together. An outcome event's group is `()`."""
    is_tallied: Mask | None = None
    """For both sides together, as one event of a source may be on each, but is tallied once."""
    signs: Floats | None = None
    """For the rows that a join gives: 1, or −1 to retract a row that was added before."""

    def __len__(self) -> int:
        return len(self.times)

    @property
    def tallied(self) -> int:
        """How many of a tally's counted events these are."""
        return len(self) if self.is_tallied is None else int(np.count_nonzero(self.is_tallied))

    def _optional(self) -> dict[str, Any]:
        return {name: array for name in _OPTIONAL if (array := getattr(self, name)) is not None}

    @property
    def dimensions(self) -> int | None:
        """The length of the vectors, if there are any."""
        return self.vectors.shape[1] if self.vectors is not None and len(self) else None

    def time_range(self) -> tuple[int, int] | None:
        """The times of the oldest and the newest event, if any has a time."""
        has_time = self.times != NO_TIME
        times = self.times if has_time.all() else self.times[has_time]
        return (int(times.min()), int(times.max())) if len(times) else None

    def take(self, rows: NDArray[Any] | slice) -> Self:
        """The events at `rows`: indices, a mask or a slice. `groups` is unchanged."""
        return replace(
            self,
            keys=self.keys[rows],
            numbers=self.numbers[rows],
            group_index=self.group_index[rows],
            times=self.times[rows],
            **{name: array[rows] for name, array in self._optional().items()},
        )

    def regrouped(self, renamed: Sequence[Group]) -> Self:
        """The same events, with `groups[i]` renamed to `renamed[i]`. Equal names merge."""
        indices: dict[Group, int] = {}
        moved = np.array([indices.setdefault(group, len(indices)) for group in renamed], np.int64)
        index = self.group_index if len(indices) == len(moved) else moved[self.group_index]
        return replace(self, groups=list(indices), group_index=index)

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """One batch from one or more of the same metric."""
        batches = [batch for batch in batches if len(batch)] or batches[:1]
        if len(batches) == 1:
            return batches[0]
        starts = np.cumsum([0, *(len(batch.groups) for batch in batches[:-1])])
        indices = [batch.group_index + start for batch, start in zip(batches, starts, strict=True)]
        optional = [batch._optional() for batch in batches]
        joined = cls(
            keys=np.concatenate([batch.keys for batch in batches]),
            numbers=np.concatenate([batch.numbers for batch in batches]),
            groups=[group for batch in batches for group in batch.groups],
            group_index=np.concatenate(indices),
            times=np.concatenate([batch.times for batch in batches]),
            **{name: np.concatenate([each[name] for each in optional]) for name in optional[0]},
        )
        return joined.regrouped(joined.groups)
