"""Reading a window, or the steps of a series, together with the windows they are compared with."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bootstream.cells import TIERS, Snapshot, Span, Timeline, ceiling, floor
from bootstream.errors import UsageError
from bootstream.questions import windows
from bootstream.questions.scope import Envelope, Scope
from bootstream.schema import MINUTE, BaselineWindow, Caveat, Group, Query, instant, seconds
from bootstream.schema.durations import DAY, format_duration
from bootstream.sums import Kind, Sums

_SAME_LENGTH = 0.01  # windows that differ by less than this share change a total by too little
_MAX_MISSED_EVENTS = 5  # a gap in which so many are expected is empty once in 150 times
_BY_RETENTION = (
    "Retention leaves windows of {}, whose totals cannot be compared. Keep the finer time buckets "
    "for longer, or ask for whole hours or days."
)
_OVERLAP = Caveat(
    code="windows_overlap",
    message="The windows overlap, which hides some of any difference between them.",
)

_STEPS_WIDENED = Caveat(
    code="window_widened",
    message="Baseline: Retention has removed the finer time buckets, so some steps are compared "
    "with whole hours or days.",
)


class Lengths(NamedTuple):
    """Why the totals of two windows are not comparable."""

    warning: Caveat
    is_asked_for: bool
    """If not, retention has changed a window, and the effect would be a wrong number."""
    share: float
    """By which the shorter falls short of the longer."""

    def matter_for(self, events: int) -> bool:
        """Sparse events leave a gap by chance, before the first of them and after the last."""
        return self.share * events > _MAX_MISSED_EVENTS


@dataclass(frozen=True)
class TwoWindows:
    """The sums of each window, and those of its baseline window."""

    snapshot: Snapshot
    """Of the windows alone, but with versions that also cover their baselines."""
    baselines: Sequence[Span]
    baseline_sums: Sequence[Mapping[Group, Sums]]
    lengths: Sequence[Lengths | None]
    """For each window; with `cumulative`, for it and the earlier ones together."""
    scope: Scope
    warnings: list[Caveat]

    def envelope(self, *more: Caveat, sliding: bool = False) -> Envelope:
        """The fields of an answer, with the range of the baseline."""
        envelope = self.scope.envelope(self.snapshot, *more, sliding=sliding)
        zone = self.snapshot.timeline.zone
        envelope["warnings"] += self.warnings
        envelope["baseline_since"] = zone.instant(self.baselines[0].since)
        envelope["baseline_until"] = zone.instant(self.baselines[-1].until)
        return envelope


def read_windows(
    scope: Scope, query: BaselineWindow, kinds: tuple[Kind, ...], *, is_total: bool = False
) -> TwoWindows:
    """The query's window and its baseline window. May block on I/O."""
    if not query.windowed:  # all that comes after the baseline
        scope = replace(scope, query=query.model_copy(update={"since": query.baseline_until}))

    def plan(timeline: Timeline) -> list[_Pair]:
        current, timeline = _in_whole_minutes(scope.query, timeline, is_total)
        if is_total and query.last and query.earlier:
            current = _in_kept_buckets(
                current, seconds(query.last), seconds(query.earlier), timeline
            )
        asked = windows.bounds(current, timeline)
        span = timeline.cover(*asked)
        if query.earlier:
            wanted = _shifted(span, asked[1] - asked[0], seconds(query.earlier), timeline)
        else:
            wanted = _named(query, span, timeline)
        return [_Pair(asked, span, wanted, timeline.cover(*wanted))]

    return _read(scope, kinds, plan, is_total, cumulative=False)


def read_steps(
    scope: Scope,
    earlier: str,
    step: str | None,
    kinds: tuple[Kind, ...],
    *,
    is_total: bool,
    cumulative: bool,
) -> TwoWindows:
    """The steps of a series, each with the one that is so much earlier. May block on I/O."""
    lag = seconds(earlier)

    def plan(timeline: Timeline) -> list[_Pair]:
        current, timeline = _in_whole_minutes(scope.query, timeline, is_total)
        pairs: list[_Pair] = []
        for span in windows.steps(current, step, timeline, lag * is_total):
            wanted = _shifted(span, span.until - span.since, lag, timeline)
            since, until = wanted
            if cumulative and pairs:  # each bucket once, even if several steps are widened to it
                since = pairs[-1].baseline.until
            baseline = timeline.cover(since, until) if since < until else Span(since, since, ())
            pairs.append(_Pair((span.since, span.until), span, wanted, baseline))
        return pairs

    return _read(scope, kinds, plan, is_total, cumulative)


class _Pair(NamedTuple):
    asked: tuple[int, int]
    span: Span
    wanted: tuple[int, int]
    baseline: Span

    @property
    def is_widened(self) -> bool:
        length = ceiling(self.wanted[1], MINUTE) - floor(self.wanted[0], MINUTE)
        return self.baseline.until - self.baseline.since > length * (1 + windows.WIDENING_TOLERANCE)


def _read(
    scope: Scope,
    kinds: tuple[Kind, ...],
    plan: Callable[[Timeline], list[_Pair]],
    is_total: bool,
    cumulative: bool,
) -> TwoWindows:
    def spans(timeline: Timeline) -> list[Span]:
        return [span for pair in plan(timeline) for span in (pair.span, pair.baseline)]

    both = scope.read(kinds, spans)
    timeline, pairs = both.timeline, plan(both.timeline)
    baselines = [pair.baseline for pair in pairs]
    wanted = Query(since=instant(pairs[0].wanted[0]), until=instant(pairs[-1].wanted[1]))
    found = windows.range_warnings(wanted, timeline, baselines)
    warnings = [Caveat(code=each.code, message=f"Baseline: {each.message}") for each in found]
    compared = list(_accumulated(pairs)) if cumulative else pairs
    if not warnings and any(p.is_widened for p in compared):
        warnings.append(_STEPS_WIDENED)
    if any(p.baseline.since < p.span.until and p.span.since < p.baseline.until for p in compared):
        warnings.append(_OVERLAP)
    versions = both.versions and list(map(bytes.__add__, both.versions[::2], both.versions[1::2]))
    snapshot = Snapshot(
        timeline, [pair.span for pair in pairs], both.sums[::2], both.warnings, versions
    )
    lengths = [_lengths(pair, timeline) if is_total else None for pair in compared]
    return TwoWindows(snapshot, baselines, both.sums[1::2], lengths, scope, warnings)


def _in_whole_minutes(query: Query, timeline: Timeline, is_total: bool) -> tuple[Query, Timeline]:
    """A total over a minute that has only begun would be compared with one over a whole minute."""
    if not is_total:
        return query, timeline
    timeline = replace(timeline, now=(floor if timeline.is_live else ceiling)(timeline.now, MINUTE))
    if not (query.last or query.until):
        since, until = windows.bounds(query, timeline)
        until = max(timeline.now if timeline.is_live else until, since + 1)
        query = query.model_copy(update={"until": instant(until)})
    return query, timeline


def _in_kept_buckets(query: Query, length: int, lag: int, timeline: Timeline) -> Query:
    """If the baseline is kept only by the hour or the day, end at the last whole one."""
    zone = timeline.zone
    for tier, width in reversed(TIERS.items()):
        until = zone.floor(timeline.now, width)
        since = zone.earlier(until, length) if width == DAY else until - length
        if (
            length % width == lag % width == 0
            and zone.earlier(since, lag) >= timeline.horizons[tier]
        ):
            ends = {"last": None, "since": instant(since), "until": instant(until)}
            return query.model_copy(update=ends)
    return query


def _shifted(span: Span, asked_length: int, lag: int, timeline: Timeline) -> tuple[int, int]:
    """Whole days are compared with whole days. Any other window keeps its length."""
    zone = timeline.zone
    until = zone.earlier(span.until, lag)
    since = until - (span.until - span.since)
    if all(zone.floor(end, DAY) == end for end in (span.since, span.until)):
        since = zone.earlier(span.since, lag)
    # Widening to whole buckets must not make neighbouring windows share one.
    if lag >= asked_length:
        until = min(until, span.since)
        cover = timeline.cover(min(since, until - 1), until)
        if cover.until > span.since and cover.buckets[1:]:
            until = cover.buckets[-1].start
    return min(since, until - 1), until


def _named(query: BaselineWindow, span: Span, timeline: Timeline) -> tuple[int, int]:
    ends = {"since": query.baseline_since, "until": query.baseline_until or instant(span.since)}
    try:
        return windows.bounds(Query().model_copy(update=ends), timeline)
    except UsageError:
        end = "baseline_until" if query.baseline_until else "the window that is compared with it"
        raise UsageError(f"baseline_since must come before {end}") from None


def _accumulated(pairs: Sequence[_Pair]) -> Iterator[_Pair]:
    first = pairs[0]
    for pair in pairs:
        yield _Pair(
            (first.asked[0], pair.asked[1]),
            replace(pair.span, since=first.span.since),
            (first.wanted[0], pair.wanted[1]),
            replace(pair.baseline, since=first.baseline.since),
        )


def _lengths(pair: _Pair, timeline: Timeline) -> Lengths | None:
    def unequal(lengths: Sequence[int], message: str, is_asked_for: bool) -> Lengths | None:
        share = 1 - min(lengths) / max(lengths) if any(lengths) else 0
        both = " and ".join(map(format_duration, lengths))
        warning = Caveat(code="unequal_windows", message=message.format(both))
        return Lengths(warning, is_asked_for, share) if share > _SAME_LENGTH else None

    spans = pair.span, pair.baseline
    asked = [(floor(a, MINUTE), ceiling(b, MINUTE)) for a, b in (pair.asked, pair.wanted)]
    is_changed = asked != [(span.since, span.until) for span in spans]
    if is_changed and (found := unequal([s.until - s.since for s in spans], _BY_RETENTION, False)):
        return found
    # A metric has not seen what came before its first event, or what is still to come.
    first = floor(timeline.oldest or 0, MINUTE)
    last = (floor if timeline.is_live else ceiling)(timeline.now, MINUTE)
    seen = [max(min(span.until, last) - max(span.since, first), 0) for span in spans]
    return unequal(seen, "The windows cover {} of the events' time, which changes totals.", True)
