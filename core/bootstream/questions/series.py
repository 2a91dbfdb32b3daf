"""An estimate, or a comparison, over time."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bootstream.cells.source import SumsSource
from bootstream.questions import windows
from bootstream.questions.arms import comparing_by
from bootstream.questions.compare import Comparer
from bootstream.questions.estimate import estimates
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Scope
from bootstream.results.answer import Answer, Caveat, ComparisonStep, EstimateStep, Step
from bootstream.schema.durations import instant
from bootstream.schema.groups import Group
from bootstream.schema.queries import SeriesQuery
from bootstream.sums.total import Sums


def answer(source: SumsSource, query: SeriesQuery) -> Answer[Step]:
    compares = query.compares or bool(query.split)
    by = comparing_by(source.definition, query.by, query.baseline) if compares else query.by
    scope, evaluation = Scope.of(source, query, by), Evaluation(source.definition, query)
    snapshot = scope.read(evaluation.statistic.kinds, partial(windows.steps, query, query.step))
    assert snapshot.spans

    rows: Callable[[Mapping[Group, Sums]], list[dict[str, Any]]]
    rows, warnings = partial(estimates, evaluation, scope.selection), list[Caveat]()
    if compares:
        comparer = Comparer.of(scope, query, evaluation, snapshot)
        rows, warnings = comparer.rows, comparer.warnings

    row_type: type[Step] = ComparisonStep if compares else EstimateStep
    results: list[Step] = []
    so_far = dict.fromkeys(snapshot.sums[0], Sums())
    for span, groups in zip(snapshot.spans, snapshot.sums, strict=True):
        since = span.since
        if query.cumulative:
            since = snapshot.spans[0].since
            groups = so_far = {group: so_far[group] + sums for group, sums in groups.items()}
        times = {"since": instant(since), "until": instant(span.until)}
        results += [row_type(**row, **times) for row in rows(groups)]
    envelope = scope.envelope(snapshot, *warnings, sliding=not query.cumulative)
    return Answer[Step](results=results, **envelope)
