"""Counting an outcome's entities by when they were first exposed."""

from dataclasses import replace

from bootstream.cells import Plan, Request, Selection, Snapshot, Span, SumsSource, Timeline
from bootstream.schema import DAY, Caveat, Join, seconds
from bootstream.sums import Moments

_RATE_SECONDS = 7 * DAY  # a whole week, so that every weekday counts once


def open_share(source: SumsSource, join: Join, selection: Selection, of: Snapshot) -> float | None:
    """The share of a snapshot's entities whose window is still open. It reads the source.

    It is exact to the finest time bucket that is kept. None if there is no entity, or no bucket.
    """
    spans, now = of.spans, of.timeline.now

    def cohort(earliest: int | None) -> Plan:
        def plan(timeline: Timeline) -> list[Span]:
            starts = [] if earliest is None else [earliest]
            since = max(starts + ([spans[0].since] if spans else []))
            until = spans[-1].until if spans else max(now, (timeline.latest or 0) + 1)
            return _between(timeline, since, until)

        return plan

    still_open = None
    if within := join.outcome.within:
        still_open, read = _count(source, selection, cohort(now - seconds(within)))
        if read.spans and read.spans[0].truncated:
            return None
    # Read last, the total includes every entity of the first count.
    if not (total := _count(source, selection, cohort(None) if spans else None)[0]):
        return None
    return 1.0 if still_open is None else min(still_open / total, 1.0)


def open_warnings(join: Join, share: float | None) -> list[Caveat]:
    """A window with no end is open by definition, and gets no warning."""
    if not (share and join.outcome.within):
        return []
    # Rounding must not turn "nearly all" into "all".
    percent = 100 * (min(share, 0.99) if share < 1 else 1)
    message = (
        f"About {percent:.{3 if share == 1 else 2}g}% of the entities were exposed less than "
        f"{join.outcome.within} ago, so their values may still grow."
    )
    return [Caveat(code="open_windows", message=message)]


def entities_per_day(source: SumsSource, selection: Selection) -> float | None:
    """The rate of first exposures, in the week up to the latest. It reads the source."""

    def plan(timeline: Timeline) -> list[Span]:
        until = timeline.now if timeline.newest is None else timeline.newest + 1
        return [timeline.cover(until - _RATE_SECONDS, until)]

    count, read = _count(source, selection, plan)
    oldest, newest = read.timeline.oldest, read.timeline.newest
    if not (count and read.spans) or oldest is None or newest is None:
        return None
    length = newest - max(oldest, read.spans[0].since)
    return count * DAY / length if length > 0 else None


def exposed_before(source: SumsSource, time: int) -> int:
    """The entities that were first exposed before the bucket of this time. It reads the source."""

    def plan(timeline: Timeline) -> list[Span]:
        until = timeline.cover(time, time + 1).since
        return _between(timeline, until if timeline.oldest is None else timeline.oldest, until)

    return _count(source, Selection.parse(source.definition, (), ()), plan)[0]


def _between(timeline: Timeline, since: int, until: int) -> list[Span]:
    return [timeline.cover(since, until) if since < until else Span(until, until, ())]


def _count(source: SumsSource, selection: Selection, plan: Plan | None) -> tuple[int, Snapshot]:
    snapshot = source.read(Request((Moments,), replace(selection, by=()), plan))
    return sum(sums.units for sums in snapshot.sums[0].values() if sums), snapshot
