"""A statistic with its interval, per group."""

from collections.abc import Iterator, Mapping, Sequence

from bootstream.cells import SumsSource
from bootstream.inference import infer
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.ranking import check_sort, ranked
from bootstream.questions.scope import Scope
from bootstream.results import Answer, Estimate
from bootstream.schema import EstimateQuery, Group
from bootstream.sums import Sums


def answer(source: SumsSource, query: EstimateQuery) -> Answer[Estimate]:
    scope = Scope.of(source, query, query.by)
    evaluation = Evaluation(source.definition, query.stat, query.method)
    check_sort(query.sort, Estimate, scope.selection.by)
    snapshot = scope.read(evaluation.statistic.kinds)
    results = ranked(estimates(scope, evaluation, snapshot.sums[0]), query.sort, query.limit)
    envelope = scope.envelope(snapshot, *evaluation.warnings(snapshot))
    return Answer[Estimate](results=results, **envelope)


def estimates_together(source: SumsSource, queries: Sequence[EstimateQuery]) -> Iterator[Estimate]:
    """The rows of queries that differ only in statistic and method. Each group is summed once."""
    scopes = [Scope.of(source, query, query.by) for query in queries]
    evaluations = [Evaluation(source.definition, query.stat, query.method) for query in queries]
    kinds = dict.fromkeys(kind for each in evaluations for kind in each.statistic.kinds)
    for group, sums in scopes[0].read(tuple(kinds)).sums[0].items():
        for scope, evaluation in zip(scopes, evaluations, strict=True):
            own = Sums({kind: sums[kind] for kind in evaluation.statistic.kinds if sums})
            yield from estimates(scope, evaluation, {group: own})


def estimates(scope: Scope, evaluation: Evaluation, groups: Mapping[Group, Sums]) -> list[Estimate]:
    """A row for each group."""
    options = scope.interval
    intervals = (infer(evaluation(sums), options) for sums in groups.values())
    return [
        Estimate(
            group=scope.selection.label(group),
            stat=evaluation.stat,
            n=interval.result.n,
            warnings=interval.warnings,
            **interval.fields(),
        )
        for group, interval in zip(groups, intervals, strict=True)
    ]
