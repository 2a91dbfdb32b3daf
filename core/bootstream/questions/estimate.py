"""A statistic with its interval, per group."""

from collections.abc import Mapping
from typing import Any

from bootstream.answers import Answer, Estimate
from bootstream.groups import Group
from bootstream.inference import infer
from bootstream.queries import EstimateQuery
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Scope
from bootstream.reading import Selection, Supplier
from bootstream.sums import Sums


def answer(supplier: Supplier, query: EstimateQuery) -> Answer[Estimate]:
    scope, evaluation = Scope.of(supplier, query, query.by), Evaluation(supplier.definition, query)
    reading = scope.read(evaluation.statistic.kinds)
    results = [Estimate(**row) for row in estimates(evaluation, scope.selection, reading.sums[0])]
    return Answer[Estimate](results=results, **scope.envelope(reading))


def estimates(
    evaluation: Evaluation, selection: Selection, groups: Mapping[Group, Sums]
) -> list[dict[str, Any]]:
    query = evaluation.query
    return [
        {"group": selection.label(group), "stat": query.stat}
        | infer(evaluation.alone(sums), query).fields()
        for group, sums in groups.items()
    ]
