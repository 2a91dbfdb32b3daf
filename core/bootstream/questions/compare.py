"""Each group against a baseline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from bootstream.cells.source import Snapshot, SumsSource
from bootstream.inference.interval import finite, holm, infer
from bootstream.questions.arms import Arms, comparing_by
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.sample_ratio import check_split, planned_shares
from bootstream.questions.scope import Scope
from bootstream.results.answer import Answer, Caveat, Comparison
from bootstream.schema.groups import Group
from bootstream.schema.queries import CompareQuery
from bootstream.sums.total import Sums

NOTHING_TO_COMPARE = Caveat(
    code="nothing_to_compare", message="There is no group to compare with the baseline yet."
)


def answer(source: SumsSource, query: CompareQuery) -> Answer[Comparison]:
    scope = Scope.of(source, query, comparing_by(source.definition, query.by, query.baseline))
    evaluation = Evaluation(source.definition, query)
    snapshot = scope.read(evaluation.statistic.kinds)
    comparer = Comparer.of(scope, query, evaluation, snapshot)
    results = [Comparison(**row) for row in comparer.rows(snapshot.sums[0])]
    return Answer[Comparison](results=results, **scope.envelope(snapshot, *comparer.warnings))


@dataclass(frozen=True)
class Comparer:
    scope: Scope
    query: CompareQuery
    evaluation: Evaluation
    arms: Arms
    warnings: list[Caveat]

    @classmethod
    def of(
        cls, scope: Scope, query: CompareQuery, evaluation: Evaluation, snapshot: Snapshot
    ) -> Self:
        shares, by = planned_shares(query.split), scope.selection.by
        arms = Arms.among(snapshot.sums[0], by, query.baseline, shares)
        warnings = list(arms.warnings)
        if query.split:
            warnings += check_split(scope, by[arms.place], shares)
        if not arms.pairs():
            warnings.append(NOTHING_TO_COMPARE)
        return cls(scope, query, evaluation, arms, warnings)

    def rows(self, groups: Mapping[Group, Sums]) -> list[dict[str, Any]]:
        # A broken split voids each comparison, so whoever reads a single row must see it.
        mismatch = [caveat for caveat in self.warnings if caveat.code == "sample_ratio"]
        label, rows = self.scope.selection.label, list[dict[str, Any]]()
        for group, baseline in self.arms.pairs():
            effect = self.evaluation.against(
                groups.get(group, Sums()), groups.get(baseline, Sums())
            )
            assert effect.sides is not None
            ours, theirs = effect.sides
            interval = infer(effect, self.query)
            rows.append(
                interval.fields()
                | {
                    "group": label(group),
                    "baseline": label(baseline),
                    "stat": self.query.stat,
                    "effect": self.query.effect,
                    "group_estimate": finite(ours.estimate),
                    "baseline_estimate": finite(theirs.estimate),
                    "n": ours.n,
                    "baseline_n": theirs.n,
                    "p_value": interval.p_value(),
                    "warnings": interval.warnings + mismatch,
                }
            )
        for row, adjusted in zip(rows, holm([row["p_value"] for row in rows]), strict=True):
            row["p_adjusted"] = adjusted
        return rows
