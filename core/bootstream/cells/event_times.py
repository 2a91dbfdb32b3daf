"""The range of the events' times in a file or a data frame, and times that are implausible."""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np

from bootstream.cells.buckets import Timeline
from bootstream.events.batch import NO_TIME
from bootstream.kernel import Integers
from bootstream.schema import DAY, Caveat, Definition, iso

# Simulated events may all lie in the future, so the clock cannot tell which are wrong. This many
# distinct future times are distrusted. Each delays retention by one bucket at most.
_MAX_DISTRUSTED = 100
_CENTURY = 36_500 * DAY  # a time that is this far ahead is never trusted
# A future time belongs with the earlier ones if the gap is at most twice their span, or this long.
# With no trusted time, the span says little, so yearly data must fit.
_MIN_GAP, _MIN_FIRST_GAP = 7 * DAY, 400 * DAY
# A count of days, or a count in a smaller unit than is assumed, lands in the 1970s. One in a larger
# unit, or a date such as 2603101200, lands decades ahead.
_1980, _FAR_AHEAD = 315_532_800, 3650 * DAY


@dataclass(frozen=True)
class EventTimes:
    """The times seen so far, reduced to what retention and windows need. They add with `+`."""

    oldest: int | None = None
    trusted: int | None = None
    """The newest time that is not in `ahead`. Retention counts back from it."""
    ahead: tuple[int, ...] = ()
    """The newest times that lay in the future, in order."""

    @classmethod
    def of(cls, times: Integers) -> Self:
        """Times may be `NO_TIME`."""
        if not len(times := times[times != NO_TIME]):
            return cls()
        is_ahead = times > time.time()
        past = [] if is_ahead.all() else [int(times[~is_ahead].max())]
        return cls._reduced([int(times.min())], past, times[is_ahead])

    def __add__(self, other: Self) -> Self:
        return self._reduced(
            [each.oldest for each in (self, other) if each.oldest is not None],
            [each.trusted for each in (self, other) if each.trusted is not None],
            np.array(self.ahead + other.ahead, np.int64),
        )

    @classmethod
    def _reduced(cls, oldest: list[int], trusted: list[int], ahead: Integers) -> Self:
        ahead = np.unique(ahead)
        near, far = np.split(ahead, [np.searchsorted(ahead, time.time() + _CENTURY)])
        newest = max(trusted + near[-_MAX_DISTRUSTED - 1 : -_MAX_DISTRUSTED].tolist(), default=None)
        kept = np.append(near[-_MAX_DISTRUSTED:], far[-_MAX_DISTRUSTED:])
        return cls(min(oldest, default=None), newest, tuple(kept.tolist()))

    def timeline(self) -> Timeline:
        """With no retention. Future events that lie far beyond the rest are its strays."""
        if self.oldest is None:
            return Timeline(now=0)
        newest, least = self.trusted, _MIN_GAP
        if newest is None:
            newest, least = self.ahead[0], _MIN_FIRST_GAP
        for later in self.ahead:
            if later - newest > max(2 * (newest - self.oldest), least):
                break
            newest = max(newest, later)
        strays = tuple(later for later in self.ahead if later > newest)
        return Timeline(newest + 1, self.oldest, newest, strays=strays)


def implausible_time_warnings(timeline: Timeline, definition: Definition) -> list[Caveat]:
    """A warning if every event's time looks like the result of assuming the wrong unit."""
    oldest, newest, given = timeline.oldest, timeline.newest, definition.time_format or ""
    if oldest is None or newest is None or given == "seconds" or "%" in given:
        return []
    if not (
        definition.time and ((oldest >= 0 and newest < _1980) or oldest > time.time() + _FAR_AHEAD)
    ):
        return []
    message = (
        f"Every event's time lies between {iso(oldest)} and {iso(newest)}. If that is wrong, set "
        'time_format to the times\' unit, such as "days", or to a strftime pattern.'
    )
    return [Caveat(code="implausible_time", message=message)]
