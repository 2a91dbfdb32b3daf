"""An estimate, or a comparison, over time."""

from functools import partial

from bootstream.cells import SumsSource
from bootstream.questions import windows
from bootstream.questions.arms import arm_fields
from bootstream.questions.compare import checked_arms, comparisons
from bootstream.questions.estimate import estimates
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Scope
from bootstream.results import Answer, ComparisonStep, EstimateStep, Step
from bootstream.schema import SeriesQuery, instant
from bootstream.sums import Sums


def answer(source: SumsSource, query: SeriesQuery) -> Answer[Step]:
    compares = query.compares or bool(query.split)
    by = arm_fields(source.definition, query.by, query.baseline) if compares else query.by
    scope = Scope.of(source, query, by)
    evaluation = Evaluation.with_effects(source.definition, query)
    snapshot = scope.read(evaluation.statistic.kinds, partial(windows.steps, query, query.step))
    assert snapshot.spans

    arms = checked_arms(scope, snapshot.sums[0], query.baseline, query.split) if compares else None
    rows_of = partial(comparisons, arms=arms) if arms else estimates
    row_type: type[Step] = ComparisonStep if compares else EstimateStep
    results: list[Step] = []
    so_far = dict.fromkeys(snapshot.sums[0], Sums())
    for span, groups in zip(snapshot.spans, snapshot.sums, strict=True):
        since = span.since
        if query.cumulative:
            since = snapshot.spans[0].since
            groups = so_far = {group: so_far[group] + sums for group, sums in groups.items()}
        rows = rows_of(scope, evaluation, groups)
        start, end = instant(since), instant(span.until)
        results += [row_type(**vars(row), since=start, until=end) for row in rows]
    warnings = evaluation.warnings(snapshot) + (arms.warnings if arms else [])
    envelope = scope.envelope(snapshot, *warnings, sliding=not query.cumulative)
    return Answer[Step](results=results, **envelope)
