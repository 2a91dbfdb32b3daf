"""The series and the histograms of the groups that a view charts."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from bootstream.results import Answer, Replicates, Result
from bootstream.schema import HOUR, MINUTE, PER_ENTITY_STATS, GroupValues, seconds
from bootstream_service.dashboard.answers import Answers, compares
from bootstream_service.dashboard.query import Panels, ViewQuery

_BINS = 32
_OUTLIER_IQRS = 4  # Beyond the quartiles. Wider than Tukey's 3, so only far outliers are clipped.
_ROUNDING = 1e-12  # A relative spread this small is floating-point error, not variation.
_NO_COMPARISON = {
    "baseline": (), "effect": "difference", "adjust": False, "split": (), "earlier": None,
}  # fmt: skip
# A short window is charted with the time before it, to show when a change began. The limits keep
# the steps, and an hour before them, within the minute buckets that are kept by default.
_SHORT_WINDOW, _CONTEXT_WINDOWS = HOUR, 12
_MAX_CONTEXT, _MAX_CONTEXT_STEP = 4 * HOUR, 15 * MINUTE
_LEAST_STEP_SHARE = 1 / 3  # A choice: such a chart is then at most five minutes behind.


class Line(Result):
    """One group's series, in columns."""

    group: GroupValues
    baseline: GroupValues | None
    until: list[str]
    """By the clock of the metric's zone."""
    estimate: list[float | None]
    low: list[float | None]
    high: list[float | None]
    n: list[int]
    warnings: list[list[str]]
    """The warning codes of each step."""


class Histogram(Result):
    """The distribution of one group's replicates."""

    group: GroupValues
    estimate: float | None
    edges: list[float]
    counts: list[int]


class Charts(NamedTuple):
    """The fields of a view that its charts draw."""

    series: list[Line]
    earlier_series: list[Line]
    effect_series: list[Line]
    has_effect_series: bool
    has_partial_ends: bool
    chart_last: str | None
    histograms: list[Histogram]


def read_charts(
    panels: Panels, query: ViewQuery, answers: Answers, charted: list[GroupValues]
) -> Charts:
    """Reads only the charted groups and their baselines. May raise `StoreError`."""
    rows, is_total = [verdict.comparison for verdict in answers.verdicts], answers.is_total
    where = query.where
    baselines = [row.baseline for row in rows if row.baseline]
    if len(answers.groups) > len(charted) > 0:
        needed = [row.baseline for row in rows if row.baseline and row.group in charted]
        where = _narrowed(where, query.by, charted + (needed or baselines[:1]))
    series = effects = compared = None
    context = _context(query)
    has_effects = compares(query) and not (query.baseline_since or query.baseline_until)
    if charted and query.stat not in PER_ENTITY_STATS:
        window = context if query.windowed else {"since": query.baseline_until}
        series = panels.ask("series", "series", where=where, **_NO_COMPARISON, **window)
    if series is not None and has_effects:
        # The last point of a cumulative effect is the verdict's, and so is its interval.
        method = "anytime" if query.cumulative and not answers.one_look else query.method
        changes = {"where": where, "split": (), "method": method, **context}
        effects = panels.ask("effect_series", "series", **changes, **_named(query, baselines))
    replicates = None
    if charted:
        replicates = panels.ask("histograms", "replicates", where=where, **_named(query, baselines))
    if context:
        # A total falls in any step that is cut short. An effect or a mean only gets noisy.
        step = seconds(context["step"])
        series = _without_short_ends(series, step if is_total else step * _LEAST_STEP_SHARE)
        compared = _without_short_ends(effects, step) if is_total else None
        effects = _without_short_ends(effects, step * _LEAST_STEP_SHARE)
    earlier = _steps(compared or effects, charted) if query.earlier and len(charted) == 1 else []
    return Charts(
        series=_lines(series, charted),
        earlier_series=list(map(_of_baseline, earlier)),
        effect_series=_lines(effects, charted),
        has_effect_series=has_effects and series is not None,
        has_partial_ends=is_total and not query.cumulative and not context,
        chart_last=context.get("last"),
        histograms=[_histogram(row) for row in replicates or () if row.group in charted],
    )


def _named(query: ViewQuery, baselines: Sequence[GroupValues]) -> dict[str, Sequence[str]]:
    """Name the default baseline. Among fewer groups, another could be chosen, or none."""
    implied = [f"{query.by[0]}:{baseline[query.by[0]] or ''}" for baseline in baselines[:1]]
    return {"baseline": query.baseline or implied}


def _context(query: ViewQuery) -> dict[str, str]:
    length = seconds(query.last or "0")
    if not query.earlier or query.cumulative or not MINUTE <= length <= _SHORT_WINDOW:
        return {}
    last, step = min(_CONTEXT_WINDOWS * length, _MAX_CONTEXT), min(length, _MAX_CONTEXT_STEP)
    return {"last": f"{last // MINUTE}m", "step": query.step or f"{step // MINUTE}m"}


def _without_short_ends(answer: Answer[Any] | None, least: float) -> Answer[Any] | None:
    """A step that has only just begun would look like a recovery, or like an outage."""
    if not answer:
        return answer
    steps = [
        step
        for step in answer
        if step.until.timestamp() - step.since.timestamp() >= least
        or (step.since != answer.since and step.until != answer.until)
    ]
    return answer.model_copy(update={"results": steps}) if steps else answer


def _narrowed(where: Sequence[str], by: Sequence[str], kept: list[GroupValues]) -> tuple[str, ...]:
    """A `where` that selects the `kept` groups, and as few others as it can."""
    others = [pair for pair in where if not pair.startswith(tuple(f"{field}:" for field in by))]
    pairs = {f"{field}:{value or ''}" for group in kept for field, value in group.items()}
    return (*others, *sorted(pairs))


def _steps(answer: Answer[Any] | None, charted: list[GroupValues]) -> list[list[Any]]:
    """The steps of each group that has any."""
    found = ([row for row in answer or () if row.group == group] for group in charted)
    return [_with_clock_gaps(steps) for steps in found if steps]


def _with_clock_gaps(steps: list[Any]) -> list[Any]:
    """Put an empty step where the clocks go back, so that no line is drawn backwards."""
    empty = {"n": 0, "baseline_n": 0, **dict.fromkeys(("estimate", "low", "high"))}
    parted = steps[:1]
    for before, step in pairwise(steps):
        if step.until.replace(tzinfo=None) < before.until.replace(tzinfo=None):
            parted.append(before.model_copy(update=empty))
        parted.append(step)
    return parted


def _lines(answer: Answer[Any] | None, charted: list[GroupValues]) -> list[Line]:
    return [_line(steps) for steps in _steps(answer, charted)]


def _line(steps: list[Any]) -> Line:
    # A count of nothing is zero, and an outage must show. Before the first event it means nothing.
    begun = accumulate(step.n + getattr(step, "baseline_n", 0) for step in steps)
    return Line(
        group=steps[0].group,
        baseline=getattr(steps[0], "baseline", None),
        until=[f"{step.until:%Y-%m-%d %H:%M}" for step in steps],
        estimate=[step.estimate if n else None for step, n in zip(steps, begun, strict=True)],
        low=[step.low for step in steps],
        high=[step.high for step in steps],
        n=[step.n for step in steps],
        warnings=[[warning.code for warning in step.warnings] for step in steps],
    )


def _of_baseline(steps: list[Any]) -> Line:
    """The values that the steps are compared with. They have no intervals of their own."""
    no_bounds = [None] * len(steps)
    values = [step.baseline_estimate if step.baseline_n else None for step in steps]
    counts = [step.baseline_n for step in steps]
    changes = {"estimate": values, "low": no_bounds, "high": no_bounds, "n": counts}
    return _line(steps).model_copy(update=changes)


def _histogram(row: Replicates) -> Histogram:
    """Empty where the replicates do not vary. Far outliers are counted in the end bins."""
    values = np.array([value for value in row.replicates if value is not None])
    edges, counts = np.empty(0), np.empty(0, int)
    if values.size and np.ptp(values) > _ROUNDING * np.abs(values).max():
        first, third = np.quantile(values, [0.25, 0.75])
        if (fence := _OUTLIER_IQRS * (third - first)) > _ROUNDING * abs(third):
            values = values.clip(first - fence, third + fence)
        counts, edges = np.histogram(values, _BINS)
    return Histogram(
        group=row.group, estimate=row.estimate, edges=edges.tolist(), counts=counts.tolist()
    )
