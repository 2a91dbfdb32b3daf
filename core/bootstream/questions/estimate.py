"""A statistic with its interval, per group."""

from collections.abc import Mapping
from typing import Any

from bootstream.cells.source import Selection, SumsSource
from bootstream.inference.interval import infer
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Scope
from bootstream.results.answer import Answer, Estimate
from bootstream.schema.groups import Group
from bootstream.schema.queries import EstimateQuery
from bootstream.sums.total import Sums


def answer(source: SumsSource, query: EstimateQuery) -> Answer[Estimate]:
    scope, evaluation = Scope.of(source, query, query.by), Evaluation(source.definition, query)
    snapshot = scope.read(evaluation.statistic.kinds)
    results = [Estimate(**row) for row in estimates(evaluation, scope.selection, snapshot.sums[0])]
    return Answer[Estimate](results=results, **scope.envelope(snapshot))


def estimates(
    evaluation: Evaluation, selection: Selection, groups: Mapping[Group, Sums]
) -> list[dict[str, Any]]:
    query = evaluation.query
    return [
        {"group": selection.label(group), "stat": query.stat}
        | infer(evaluation.alone(sums), query).fields()
        for group, sums in groups.items()
    ]
