"""From `last`, `since`, `until` and `step` to the spans that a question reads."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bootstream.cells import TIERS, Span, Timeline, ceiling, floor
from bootstream.errors import UsageError
from bootstream.schema import Caveat, Query
from bootstream.schema.durations import DAY, MINUTE, format_duration, iso, seconds

MAX_STEPS = 2000  # bounds the work, and still allows a day in steps of a minute
WIDENING_TOLERANCE = 0.1  # a range that grows by less than this is not worth a warning
_DEFAULT_STEPS = 48  # the most when no step is given: two days by the hour
_STEP_CHOICES = "1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 2d 7d 28d 91d 364d 36400d"


def bounds(query: Query, timeline: Timeline) -> tuple[int, int]:
    """The range that a query asks for. An open end includes every event."""
    if query.last:
        return timeline.now - seconds(query.last), timeline.now
    since = timeline.now - 1 if timeline.oldest is None else timeline.oldest
    until = timeline.now if timeline.newest is None else timeline.newest + 1
    start, end = query.ends(timeline.zone, timeline.now)
    if end is not None:
        since, until = min(since, end - 1), end
    if start is not None:
        since, until = start, until if end is not None else max(until, timeline.now, start + 1)
    return since, until


def window(query: Query, timeline: Timeline) -> list[Span]:
    """The query's range as one span, widened to whole time buckets."""
    return [timeline.cover(*bounds(query, timeline))]


def steps(query: Query, step: str | None, timeline: Timeline, lag: int = 0) -> list[Span]:
    """Steps are periods of the metric's time zone. A window clips them.

    The default step is one that the time buckets can still give `lag` seconds earlier.
    """
    (since, until), zone = bounds(query, timeline), timeline.zone
    earliest = timeline.oldest if since < min(timeline.horizons.values()) else timeline.start
    oldest = None if earliest is None else max(since, earliest)
    # One stray event, long past retention, must not stretch the steps over the empty years since.
    if not (query.last or query.since) and timeline.start is not None:
        since = min(timeline.start, until - 1)
    length = seconds(step) if step else _default_step(timeline, since - lag, until - lag)
    # Steps are made of whole buckets, so they reach back as far as the tiers that divide them.
    horizon = min(timeline.horizons[tier] for tier, width in TIERS.items() if length % width == 0)
    truncated = oldest is not None and oldest < horizon
    first = zone.floor(since, length)
    if truncated:
        first = max(first, zone.ceiling(horizon, length))
    if (count := len(range(first, until, length))) > MAX_STEPS:
        raise UsageError(
            f"steps of {format_duration(length)} from {iso(since)} to {iso(until)} make "
            f"{count:,} points, and the limit is {MAX_STEPS:,}; use a longer step or a "
            "shorter window"
        )
    at = max(first, since) if query.last or query.since else first
    is_clipped, spans = bool(query.last or query.until), list[Span]()
    while at < until:
        end = zone.period(at, length)[1]
        spans.append(timeline.cover(at, min(end, until) if is_clipped else end))
        at = max(end, spans[-1].until)
    if truncated:
        end = ceiling(until, MINUTE)
        spans[:1] = [replace(spans[0] if spans else Span(end, end, ()), truncated=True)]
    return spans


def _default_step(timeline: Timeline, since: int, until: int) -> int:
    start = since if timeline.start is None else max(since, timeline.start)
    finest = min((w for tier, w in TIERS.items() if timeline.horizons[tier] <= start), default=DAY)
    *choices, longest = map(seconds, _STEP_CHOICES.split())
    fitting = (n for n in choices if n % finest == 0 and until - since <= n * _DEFAULT_STEPS)
    return next(fitting, longest)


def range_warnings(query: Query, timeline: Timeline, spans: Sequence[Span]) -> Iterator[Caveat]:
    """Warn where the range that was read is not the one that was asked for."""
    since, until = bounds(query, timeline)
    first, last = spans[0].since, spans[-1].until
    # What was read beyond the range matters only as far as there are events there.
    oldest, newest = timeline.start or 0, timeline.newest or 0
    extra = max(floor(since, MINUTE) - max(first, oldest), 0)
    extra += max(min(last, newest) - ceiling(until, MINUTE), 0)
    if spans[0].truncated:
        yield Caveat(
            code="retention",
            message=f"Retention has removed the time buckets that this needs before {iso(first)}, "
            "so earlier events are left out.",
        )
    elif extra > (until - since) * WIDENING_TOLERANCE:
        yield Caveat(
            code="window_widened",
            message=f"Retention has removed the finer time buckets, so this covers {iso(first)} "
            f"to {iso(last)}.",
        )
    if not query.until and (strays := [at for at in timeline.strays if at >= last]):
        yield Caveat(
            code="implausible_time",
            message=f"Events such as one from {iso(strays[0])} lie in the future, far beyond all "
            "others. They are left out of a window, unless until names a later time.",
        )
    if (latest := timeline.latest) is None:
        yield Caveat(code="no_times", message="No event with a time has been counted.")
    elif latest < first:
        yield Caveat(
            code="window_after_events",
            message=f"The newest event is from {iso(latest)}, before this window.",
        )
