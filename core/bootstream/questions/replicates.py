"""The value of a statistic, or of its comparison with a baseline, in every replicate."""

import math

from bootstream.answers import Answer, GroupValues, Replicates
from bootstream.groups import Group
from bootstream.inference import finite, infer
from bootstream.queries import ReplicatesQuery
from bootstream.questions.arms import Arms, comparing_by
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.scope import Scope
from bootstream.reading import Supplier
from bootstream.statistics.replicated import Replicated
from bootstream.sums import Sums


def answer(supplier: Supplier, query: ReplicatesQuery) -> Answer[Replicates]:
    definition = supplier.definition
    by = comparing_by(definition, query.by, query.baseline) if query.compares else query.by
    scope, evaluation = Scope.of(supplier, query, by), Evaluation(definition, query)
    reading = scope.read(evaluation.statistic.kinds)
    groups, label = reading.sums[0], scope.selection.label

    def row(group: Group, baseline: GroupValues | None, result: Replicated) -> Replicates:
        return Replicates(
            group=label(group),
            baseline=baseline,
            stat=query.stat,
            estimate=finite(result.estimate),
            n=(result.sides[0] if result.sides else result).n,
            replicates=[x if math.isfinite(x) else None for x in result.values[1:].tolist()],
            warnings=infer(result, query).warnings,
        )

    if not query.compares:
        results = [row(group, None, evaluation.alone(sums)) for group, sums in groups.items()]
        return Answer[Replicates](results=results, **scope.envelope(reading))
    arms = Arms.among(groups, scope.selection.by, query.baseline)
    results = [
        row(group, label(base), evaluation.against(groups[group], groups.get(base, Sums())))
        for group, base in arms.pairs()
    ]
    return Answer[Replicates](results=results, **scope.envelope(reading, *arms.warnings))
