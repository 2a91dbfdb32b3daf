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
_MAX_GAP = 400 * DAY  # before a future time that still belongs with the others, as in yearly data
# A count of days, or a count in a smaller unit than is assumed, lands in the 1970s. One in a larger
# unit lands after the year 2200.
_1980, _2200 = 315_532_800, 7_258_118_400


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
        ahead = np.unique(times[is_ahead])[-_MAX_DISTRUSTED - 1 :].tolist()
        return cls._reduced([int(times.min())], past, ahead)

    def __add__(self, other: Self) -> Self:
        return self._reduced(
            [each.oldest for each in (self, other) if each.oldest is not None],
            [each.trusted for each in (self, other) if each.trusted is not None],
            sorted({*self.ahead, *other.ahead}),
        )

    @classmethod
    def _reduced(cls, oldest: list[int], trusted: list[int], ahead: list[int]) -> Self:
        newest = max(trusted + ahead[:-_MAX_DISTRUSTED], default=None)
        return cls(min(oldest, default=None), newest, tuple(ahead[-_MAX_DISTRUSTED:]))

    @property
    def newest(self) -> int | None:
        """The newest time, leaving out future ones that lie far beyond the rest."""
        newest = self.trusted
        for later in self.ahead:
            if newest is not None and later - newest > _MAX_GAP:
                break
            newest = later if newest is None else max(newest, later)
        return newest

    def timeline(self) -> Timeline:
        """With no retention. `last` ends just after the newest event."""
        newest = self.newest
        return Timeline(now=0) if newest is None else Timeline(newest + 1, self.oldest, newest)

    def warnings(self, definition: Definition) -> list[Caveat]:
        """For an answer about a window."""
        warnings, newest = implausible_time_warnings(self.timeline(), definition), self.newest
        if strays := [later for later in self.ahead if newest is not None and later > newest]:
            message = (
                f"Events from {iso(strays[0])} on lie far in the future, beyond all others. They "
                "count for all time, but in no window."
            )
            warnings.append(Caveat(code="implausible_time", message=message))
        return warnings


def implausible_time_warnings(timeline: Timeline, definition: Definition) -> list[Caveat]:
    """A warning if every event's time looks like the result of assuming the wrong unit."""
    oldest, newest, given = timeline.oldest, timeline.newest, definition.time_format or ""
    if oldest is None or newest is None or given == "seconds" or "%" in given:
        return []
    if not (definition.time and ((oldest >= 0 and newest < _1980) or oldest >= _2200)):
        return []
    message = (
        f"Every event's time lies between {iso(oldest)} and {iso(newest)}. If that is wrong, set "
        'time_format to the times\' unit, such as "days", or to a strftime pattern.'
    )
    return [Caveat(code="implausible_time", message=message)]
