"""Which buckets an erasure of a range of time deletes, and from which it rebuilds the others.

Subtracting a huge value would leave rounding error larger than the other events. So a bucket that
has events both inside and outside the range is added up again, from finer buckets.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from bootstream.cells import ALL_TIME, TIERS, Bucket, Timeline, ceiling, floor
from bootstream.errors import UsageError
from bootstream.schema import DAY, MINUTE, Zone, iso


@dataclass(frozen=True)
class Rebuild:
    """The buckets that hold the events of a wider one: those to keep, and those to erase."""

    kept: tuple[Bucket, ...]
    erased: tuple[Bucket, ...]


@dataclass(frozen=True)
class RangePlan:
    """How to erase the events from `since` to `until`, which are whole minutes."""

    since: int
    until: int
    rebuilds: Mapping[Bucket, Rebuild]
    """For all time, and for each bucket that an end of the range lies in."""
    takes_expired: bool
    """The range includes all the events that are no longer in any time bucket."""

    @classmethod
    def of(
        cls, timeline: Timeline, start: int | None, end: int | None, all_have_times: bool
    ) -> Self:
        """None is an open end. Raises `UsageError` if buckets that it needs are gone."""
        if timeline.oldest is None or timeline.newest is None:
            raise UsageError("no event of this metric has a time; erase whole groups with --where")
        # An open end is put on a day's edge, so that it needs no finer buckets.
        zone = timeline.zone
        first, last = zone.floor(timeline.oldest, DAY), zone.ceiling(timeline.newest + 1, DAY)
        since = floor(start, MINUTE) if start is not None else first
        until = ceiling(end, MINUTE) if end is not None else max(last, since)
        since = min(since, until)
        reach = min(timeline.horizons.values())
        takes_expired = all_have_times and timeline.has_expired and since <= timeline.oldest
        if max(since, timeline.oldest) < reach and not (takes_expired and until >= reach):
            raise expired_error(timeline, "the range begins before that", all_have_times)
        for width in reversed(TIERS.values()):
            wider = zone.floor(since, width), zone.ceiling(until, width)
            if (rebuilds := _rebuilds(timeline, *wider)) is None:
                continue
            if wider == (since, until):
                return cls(since, until, rebuilds, takes_expired)
            raise UsageError(
                f"retention has removed the finer time buckets, so the events from {iso(since)} "
                f"to {iso(until)} cannot be told from those near them; the least that can be "
                f"erased is --since {iso(wider[0])} --until {iso(wider[1])}"
            )
        raise expired_error(timeline, "an end of the range lies before that", all_have_times)

    def deleted(self, buckets: Iterable[Bucket], zone: Zone) -> list[Bucket]:
        """Those of the buckets that lie wholly in the range."""
        return [b for b in buckets if self.since <= b.start and b.end(zone) <= self.until]


def expired_error(timeline: Timeline, cause: str, all_have_times: bool) -> UsageError:
    """The error for all-time sums that the time buckets cannot rebuild."""
    reach, state = min(timeline.horizons.values()), "some events have no time"
    fix = "erase whole groups with --where alone, or drop the metric"
    if timeline.has_expired:
        state = f"no time bucket is kept before {iso(reach)}"
    if timeline.has_expired and all_have_times and reach <= (timeline.newest or 0):
        fix = f"leave --since out, to erase all events before an --until from then on; or {fix}"
    return UsageError(
        f"the all-time sums cannot be rebuilt without this range: {state}, and {cause}. Nothing "
        f"was erased; {fix}"
    )


def _rebuilds(timeline: Timeline, since: int, until: int) -> dict[Bucket, Rebuild] | None:
    """None if the buckets that are kept do not end where they would have to."""
    assert timeline.oldest is not None
    assert timeline.latest is not None
    zone = timeline.zone
    first, last = zone.floor(timeline.oldest, DAY), zone.ceiling(timeline.latest + 1, DAY)
    ranges = {ALL_TIME: (min(first, since), max(last, until))}
    for tier, width in TIERS.items():
        for cut in (since, until):
            start, end = zone.period(cut, width)
            if timeline.horizons[tier] <= start < cut:
                ranges[Bucket(tier, start)] = start, end
    rebuilds = {}
    for bucket, (start, end) in ranges.items():
        cuts = pairwise([start, max(since, start), min(until, end), end])
        before, inside, after = (_cover(timeline, *cut) for cut in cuts)
        if before is None or inside is None or after is None:
            return None
        rebuilds[bucket] = Rebuild(before + after, inside)
    return rebuilds


def _cover(timeline: Timeline, since: int, until: int) -> tuple[Bucket, ...] | None:
    if since >= until:
        return ()
    span = timeline.cover(since, until)
    return span.buckets if since <= span.since and span.until <= until else None
