"""One view of a metric: the answers behind every panel of the dashboard, in bounded size."""

from collections.abc import Sequence
from math import sqrt
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np

from bootstream.cells import Selection
from bootstream.errors import UsageError
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.questions.arms import arm_fields
from bootstream.questions.defaults import with_defaults
from bootstream.questions.hints import width_hint
from bootstream.questions.registry import QUESTIONS
from bootstream.results import Answer, Comparison, Estimate, Replicates, Result
from bootstream.schema import Caveat, GroupValues, IntervalOptions, SeriesQuery
from bootstream.statistics import true_design_effect
from bootstream_service.dashboard.verdict import Verdict, verdicts

# Table rows, chart lines and histogram bins: chosen to keep the page readable and updates small.
MAX_ROWS, MAX_CHARTED, _BINS = 40, 6, 32
_OUTLIER_IQRS = 4  # Beyond the quartiles. Wider than Tukey's 3, so only far outliers are clipped.
_ROUNDING = 1e-12  # A relative spread this small is floating-point error, not variation.
_NO_COMPARISON = {"baseline": (), "effect": "difference", "adjust": False, "split": ()}

Row = TypeVar("Row", bound=Estimate)


class Textbook(Result):
    """The interval that assumes independent events: how many times too narrow, and its coverage."""

    too_narrow: float
    coverage: float


class Line(Result):
    """One group's series, in columns."""

    group: GroupValues
    baseline: GroupValues | None
    until: list[str]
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


class View(Result):
    """The `view` event. A panel whose question is rejected is empty, and `refusals` says why."""

    stat: str
    method: str
    hint: str | None
    """Why another method would be better."""
    effect: str | None
    """None if nothing is compared."""
    total: Answer[Estimate] | None
    textbook: Textbook | None
    groups: list[Estimate]
    group_count: int
    charted: list[GroupValues]
    comparisons: list[Comparison]
    verdicts: list[Verdict]
    series: list[Line]
    effect_series: list[Line]
    histograms: list[Histogram]
    warnings: dict[str, list[Caveat]]
    """By panel."""
    refusals: dict[str, str]


def build_view(metric: LiveMetric, query: SeriesQuery) -> View:
    """Raises `UsageError` if the query names a field that the metric does not group by."""
    query = with_defaults(query, metric.definition)
    compares = query.compares or bool(query.split)
    by = arm_fields(metric.definition, query.by, query.baseline) if compares else query.by
    query = query.model_copy(update={"by": Selection.parse(metric.definition, by, query.where).by})
    panels = _Panels(CachedMetric(metric), query)
    total = panels.ask("total", "estimate", by=())
    groups = (panels.ask("groups", "estimate") if query.by else total) or ()
    comparisons: Sequence[Comparison] = ()
    judged: list[Verdict] = []
    if compares:
        anytime = panels.ask("verdicts", "compare", method="anytime")
        judged = verdicts(anytime) if anytime else []
        same = query.method == "anytime" and anytime
        comparisons = list(same or panels.ask("comparisons", "compare") or ())

    charted = [row.group for row in _largest(list(groups), MAX_CHARTED)]
    baselines = [row.baseline for row in comparisons if row.group in charted]
    where = query.where
    if len(groups) > MAX_CHARTED:
        where = _narrowed(where, query.by, charted + baselines)
    series = panels.ask("series", "series", where=where, **_NO_COMPARISON)
    effects = None
    if compares:
        effects = panels.ask("effect_series", "series", where=where, split=())
    # `replicates` compares only if it is given a baseline, so name the default one.
    implied = [f"{query.by[0]}:{row.baseline[query.by[0]] or ''}" for row in comparisons[:1]]
    changes = {"where": where, "baseline": query.baseline or implied}
    replicates = panels.ask("histograms", "replicates", **changes) or ()
    return View(
        stat=query.stat,
        method=query.method,
        hint=width_hint([*(total or ()), *groups, *comparisons], len(metric.definition.entities)),
        effect=query.effect if compares else None,
        total=total,
        textbook=_textbook(total[0], query.interval(metric.definition)) if total else None,
        groups=_largest(list(groups), MAX_ROWS),
        group_count=len(groups),
        charted=charted,
        comparisons=_largest(comparisons, MAX_ROWS),
        verdicts=judged[:MAX_ROWS],
        series=_lines(series, charted),
        effect_series=_lines(effects, charted),
        histograms=[_histogram(row) for row in replicates if row.group in charted],
        warnings=panels.warnings,
        refusals=panels.refusals,
    )


class _Panels:
    """Asks each panel's question with the parameters that it takes, and records any error."""

    def __init__(self, metric: CachedMetric, query: SeriesQuery) -> None:
        self._metric, self._query = metric, query
        self.refusals: dict[str, str] = {}
        self.warnings: dict[str, list[Caveat]] = {}

    def ask(self, panel: str, question: str, **changes: Any) -> Answer[Any] | None:
        model = QUESTIONS[question].query
        given = {name: getattr(self._query, name) for name in model.model_fields}
        try:
            answer = self._metric.ask(question, model.parse(given | changes))
        except UsageError as error:
            self.refusals[panel] = str(error)
            return None
        self.warnings[panel] = answer.warnings
        return answer


def _largest(rows: Sequence[Row], limit: int) -> list[Row]:
    """The rows with the most events, in their original order so that they do not move around."""
    kept = sorted(range(len(rows)), key=lambda index: -rows[index].n)[:limit]
    return [rows[index] for index in sorted(kept)]


def _narrowed(where: Sequence[str], by: Sequence[str], kept: list[GroupValues]) -> tuple[str, ...]:
    """A `where` that selects the `kept` groups, and as few others as it can."""
    others = [pair for pair in where if not pair.startswith(tuple(f"{field}:" for field in by))]
    pairs = {f"{field}:{value or ''}" for group in kept for field, value in group.items()}
    return (*others, *sorted(pairs))


def _textbook(row: Estimate, options: IntervalOptions) -> Textbook | None:
    if not row.design_effect or row.low is None:
        return None
    design_effect = row.design_effect
    if not options.calibrate:  # The overcount of product weights is no fault of the textbook.
        design_effect = true_design_effect(design_effect, options.entity_fields)
    normal, too_narrow = NormalDist(), sqrt(design_effect)
    z = -normal.inv_cdf((1 - row.level) / 2) / too_narrow
    return Textbook(too_narrow=too_narrow, coverage=2 * normal.cdf(z) - 1)


def _lines(answer: Answer[Any] | None, charted: list[GroupValues]) -> list[Line]:
    lines = []
    for group in charted:
        if steps := [row for row in answer or () if row.group == group]:
            line = Line(
                group=group,
                baseline=getattr(steps[0], "baseline", None),
                until=[f"{step.until:%Y-%m-%d %H:%M}" for step in steps],
                estimate=[step.estimate if step.n else None for step in steps],
                low=[step.low for step in steps],
                high=[step.high for step in steps],
                n=[step.n for step in steps],
                warnings=[[warning.code for warning in step.warnings] for step in steps],
            )
            lines.append(line)
    return lines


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
