"""One view of a metric: the answers behind every panel of the dashboard, in bounded size."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import get_args

from bootstream.errors import UsageError
from bootstream.metrics.cached import CachedMetric
from bootstream.questions.hints import width_hint
from bootstream.results import Answer, Comparison, Estimate, Result
from bootstream.schema import Caveat, GroupValues
from bootstream_service.dashboard.answers import Answers, compares, key_of
from bootstream_service.dashboard.charts import Histogram, Line, read_charts
from bootstream_service.dashboard.listing import (
    Better,
    Listing,
    better_of,
    charted_groups,
    found,
    listing_of,
    order_of,
    page_of,
)
from bootstream_service.dashboard.query import Panels, ViewQuery
from bootstream_service.dashboard.textbook import Textbook, textbook
from bootstream_service.dashboard.verdict import Outcome, Verdict

MAX_VERDICTS = 3  # A choice that keeps the verdict panel about as tall as the panels beside it.


class View(Result):
    """The `view` event. A panel whose question is rejected is empty, and `refusals` says why."""

    stat: str
    method: str
    level: float
    better: Better
    hint: str | None
    """Why another method would be better."""
    total: Answer[Estimate] | None
    entities: int | None
    """How many there are, for a per-entity statistic."""
    textbook: Textbook | None

    listing: Listing
    group_count: int
    groups: list[Estimate]
    group_entities: list[int]

    effect: str | None
    """None if nothing is compared."""
    compares_windows: bool
    baseline_since: datetime | None
    baseline_until: datetime | None
    one_look: bool
    """The verdicts do not allow for repeated looks."""
    total_change: Comparison | None
    comparisons: list[Comparison]
    judged: list[Verdict]
    """One for each of `comparisons`, with the interval to decide by."""
    verdicts: list[Verdict]
    """The few that matter most, from any page."""
    outcomes: dict[Outcome, int]

    charted: list[GroupValues]
    series: list[Line]
    earlier_series: list[Line]
    effect_series: list[Line]
    has_effect_series: bool
    has_partial_ends: bool
    """The series are of a total, which falls in a first or last step that is cut short."""
    chart_last: str | None
    """The window of the series, if it is longer than the view's."""
    histograms: list[Histogram]

    warnings: dict[str, list[Caveat]]
    """By panel."""
    refusals: dict[str, str]


def build_view(metric: CachedMetric, query: ViewQuery, answers: Answers) -> View:
    """`query` is `resolved`, and `answers` are to it. May raise `StoreError`."""
    definition, total, compared = metric.definition, answers.total, answers.comparisons
    better, entities = better_of(query.stat, definition), answers.entities
    verdict_of = {key_of(each.comparison.group): each for each in answers.verdicts}
    by_method = {key_of(row.group): row for row in compared or ()}

    groups = found(answers.groups, query.search)
    effects = found([each.comparison for each in answers.verdicts], query.search)
    sort = order_of(query, better, compares=compares(query))
    listing = listing_of(len(groups), max(len(groups), len(effects)), query, sort)
    groups, effects = page_of(groups, listing, query.limit), page_of(effects, listing, query.limit)
    listed = [key_of(row.group) for row in effects]
    differing = [row for row, key in zip(effects, listed, strict=True) if verdict_of[key].differs]

    panels = Panels(metric, query)
    try:
        first = differing or effects or groups
        charted = charted_groups(definition, query, answers.groups, first, sort)
        why = "this view has no such group to chart" if query.chart else "no group to chart"
    except UsageError as error:
        charted, why = [], str(error).replace("where", "chart", 1)
    if not charted:
        why = answers.refusals.get("total", why)
        panels.refusals |= dict.fromkeys(("series", "histograms"), why)
    charts = read_charts(panels, query, answers, charted)
    counts = Counter(each.outcome for each in answers.verdicts)
    everything = [*(total or ()), *answers.groups, *(compared or ())]
    return View(
        stat=query.stat,
        method=query.method,
        level=query.level,
        better=better,
        hint=width_hint(everything, len(definition.entities)),
        total=total,
        entities=entities.get(()),
        textbook=textbook(total[0], query.interval(definition)) if total else None,
        listing=listing,
        group_count=len(answers.groups),
        groups=groups,
        group_entities=[entities.get(key_of(row.group), 0) for row in groups if entities],
        effect=query.effect if compares(query) else None,
        compares_windows=query.compares_windows,
        baseline_since=compared.baseline_since if compared is not None else None,
        baseline_until=compared.baseline_until if compared is not None else None,
        one_look=answers.one_look,
        total_change=answers.total_change,
        comparisons=[by_method[key] for key in listed if key in by_method],
        judged=[verdict_of[key] for key in listed],
        verdicts=_leading(answers.verdicts, better, charted if query.chart else []),
        outcomes={outcome: counts[outcome] for outcome in get_args(Outcome)},
        charted=charted,
        **charts._asdict(),
        warnings=answers.warnings | panels.warnings,
        refusals=answers.refusals | panels.refusals,
    )


def _leading(
    verdicts: Sequence[Verdict], better: Better, chosen: list[GroupValues]
) -> list[Verdict]:
    """The chosen groups, then the clear differences: the worse ones and the larger ones first."""

    def rank(verdict: Verdict) -> tuple[bool, bool, bool, float]:
        row = verdict.comparison
        at_least = max(row.low or 0, -(row.high or 0)) if verdict.differs else 0
        return row.group not in chosen, not verdict.differs, verdict.outcome == better, -at_least

    leading = sorted(verdicts, key=rank)[:MAX_VERDICTS]
    notable = [each for each in leading if each.differs or each.comparison.group in chosen]
    # With no verdict on any group, the first few say why.
    if len(verdicts) <= MAX_VERDICTS or all(each.outcome == "withheld" for each in verdicts):
        return leading
    return notable
