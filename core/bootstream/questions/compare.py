"""Each group against a baseline."""

from collections.abc import Collection, Mapping, Sequence

from bootstream.cells import SumsSource
from bootstream.inference import finite, holm, infer
from bootstream.questions.arms import Arms, arm_fields, pair_arms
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
    scope = Scope.of(source, query, arm_fields(source.definition, query.by, query.baseline))
    evaluation = Evaluation.with_effects(source.definition, query)
    snapshot = scope.read(evaluation.statistic.kinds)
    arms = checked_arms(scope, snapshot.sums[0], query.baseline, query.split)
    results = with_holm(comparisons(scope, evaluation, snapshot.sums[0], arms))
    envelope = scope.envelope(snapshot, *evaluation.warnings(snapshot), *arms.warnings)
    return Answer[Comparison](results=results, **envelope)


def checked_arms(
    scope: Scope, groups: Collection[Group], baseline: Sequence[str], split: Sequence[str]
) -> Arms:
    """Pair the groups. If `split` is given, also read the source to check the sample ratio."""
    shares = planned_shares(split)
    arms = pair_arms(groups, scope.selection.by, baseline, shares)
    if split:
        arms.warnings.extend(check_split(scope, arms.field, shares))
    if not arms.pairs:
        arms.warnings.append(NOTHING_TO_COMPARE)
    return arms


def comparisons(
    scope: Scope, evaluation: Evaluation, groups: Mapping[Group, Sums], arms: Arms
) -> list[Comparison]:
    """A row for each pair of `arms`. Its `p_adjusted` is not yet set."""
    # A sample ratio mismatch invalidates every comparison, so each row carries the warning.
    mismatch = [caveat for caveat in arms.warnings if caveat.code == "sample_ratio"]
    rows = []
    for group, baseline in arms.pairs:
        effect = evaluation(groups.get(group, Sums()), groups.get(baseline, Sums()))
        assert effect.sides is not None
        (ours, theirs), interval = effect.sides, infer(effect, scope.interval)
        row = Comparison(
            group=scope.selection.label(group),
            baseline=scope.selection.label(baseline),
            stat=evaluation.stat,
            effect="relative" if evaluation.relative else "difference",
            group_estimate=finite(ours.estimate),
            baseline_estimate=finite(theirs.estimate),
            n=ours.n,
            baseline_n=theirs.n,
            p_value=interval.p_value(),
            p_adjusted=None,
            warnings=interval.warnings + mismatch,
            **interval.fields(),
        )
        rows.append(row)
    return rows


def with_holm(rows: Sequence[Comparison]) -> list[Comparison]:
    """The rows, with p-values adjusted across them."""
    adjusted = zip(rows, holm([row.p_value for row in rows]), strict=True)
    return [row.model_copy(update={"p_adjusted": p_value}) for row, p_value in adjusted]
