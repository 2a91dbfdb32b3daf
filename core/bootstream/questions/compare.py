"""Each group against a baseline."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from bootstream.cells import Snapshot, SumsSource
from bootstream.inference import finite, holm, infer
from bootstream.questions.arms import Arms, comparing_by
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.sample_ratio import check_split, planned_shares
from bootstream.questions.scope import Scope
from bootstream.results import Answer, Comparison
from bootstream.schema import Caveat, CompareQuery, Group
from bootstream.sums import Sums

NOTHING_TO_COMPARE = Caveat(
    code="nothing_to_compare", message="There is no group to compare with the baseline yet."
)


def answer(source: SumsSource, query: CompareQuery) -> Answer[Comparison]:
    scope = Scope.of(source, query, comparing_by(source.definition, query.by, query.baseline))
    evaluation = Evaluation.with_effects(source.definition, query)
    snapshot = scope.read(evaluation.statistic.kinds)
    comparer = Comparer.of(scope, query, evaluation, snapshot)
    results = comparer.rows(snapshot.sums[0])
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

    def rows(self, groups: Mapping[Group, Sums]) -> list[Comparison]:
        """A row for each group but the baselines, with p-values adjusted across the rows."""
        rows = [self._row(groups, group, baseline) for group, baseline in self.arms.pairs()]
        adjusted = zip(rows, holm([row.p_value for row in rows]), strict=True)
        return [row.model_copy(update={"p_adjusted": p_value}) for row, p_value in adjusted]

    def _row(self, groups: Mapping[Group, Sums], group: Group, baseline: Group) -> Comparison:
        effect = self.evaluation.against(groups.get(group, Sums()), groups.get(baseline, Sums()))
        assert effect.sides is not None
        (ours, theirs), interval = effect.sides, infer(effect, self.query.interval)
        # A broken split voids each comparison, so whoever reads a single row must see it.
        mismatch = [caveat for caveat in self.warnings if caveat.code == "sample_ratio"]
        return Comparison(
            group=self.scope.selection.label(group),
            baseline=self.scope.selection.label(baseline),
            stat=self.query.stat,
            effect=self.query.effect,
            group_estimate=finite(ours.estimate),
            baseline_estimate=finite(theirs.estimate),
            n=ours.n,
            baseline_n=theirs.n,
            p_value=interval.p_value(),
            p_adjusted=None,
            warnings=interval.warnings + mismatch,
            **interval.fields(),
        )
