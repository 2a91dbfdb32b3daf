"""Each group against a baseline group, or against itself in a baseline window."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from bootstream.cells import SumsSource
from bootstream.inference import finite, holm, infer
from bootstream.questions.arms import Arms, arm_fields, pair_arms, with_themselves
from bootstream.questions.baseline_windows import Lengths, read_windows
from bootstream.questions.evaluation import Evaluation
from bootstream.questions.ranking import check_sort, ranked
from bootstream.questions.sample_ratio import SplitCheck, check_split
from bootstream.questions.scope import Envelope, Scope
from bootstream.results import Answer, Comparison, Verdict, is_invalidated
from bootstream.schema import (
    BaselineWindow,
    Caveat,
    CompareQuery,
    EffectQuery,
    Group,
    planned_shares,
)
from bootstream.statistics import BootstrapDistribution
from bootstream.sums import Sums

NOTHING_TO_COMPARE = Caveat(
    code="nothing_to_compare", message="There is no group to compare with the baseline yet."
)


class Sides(NamedTuple):
    """Where the groups' sums and their baselines' are found: in one window, or in two."""

    ours: Mapping[Group, Sums]
    theirs: Mapping[Group, Sums]
    lengths: Lengths | None = None

    def effect(self, evaluation: Evaluation, group: Group, base: Group) -> BootstrapDistribution:
        ours, theirs = self.ours.get(group, Sums()), self.theirs.get(base, Sums())
        return evaluation.effect(ours, theirs, self.lengths)


def answer(source: SumsSource, query: CompareQuery) -> Answer[Comparison]:
    return answer_and_split(source, query)[0]


def answer_and_split(
    source: SumsSource, query: CompareQuery
) -> tuple[Answer[Comparison], SplitCheck | None]:
    """The answer, and the test of the arms' sizes if the query has a `split`."""
    scope, split = comparing_scope(source, query), None
    evaluation = Evaluation.with_effects(source.definition, query)
    check_sort(query.sort, Comparison, scope.selection.by)
    if query.compares_windows:
        sides, arms, envelope = two_windows(scope, evaluation, query)
        envelope["warnings"] += [NOTHING_TO_COMPARE] * (not arms.pairs)
    else:
        snapshot = scope.read(evaluation.statistic.kinds)
        sides = Sides(snapshot.sums[0], snapshot.sums[0])
        arms, split = checked_arms(scope, sides.ours, query.baseline, query.split)
        envelope = scope.envelope(snapshot, *evaluation.warnings(snapshot), *arms.warnings)
    rows = with_holm(comparisons(scope, evaluation, sides, arms))
    if (margin := query.margin) is not None:
        rows = [row.model_copy(update={"verdict": _verdict(row, margin)}) for row in rows]
    return Answer[Comparison](results=ranked(rows, query.sort, query.limit), **envelope), split


def comparing_scope(source: SumsSource, query: EffectQuery) -> Scope:
    """Split by `by`, or by the arms' field if groups are compared with each other."""
    if query.compares_windows:
        return Scope.of(source, query, query.by)
    return Scope.of(source, query, arm_fields(source.definition, query.by, query.baseline))


def two_windows(
    scope: Scope, evaluation: Evaluation, query: BaselineWindow
) -> tuple[Sides, Arms, Envelope]:
    """Read each group's sums in the window and in the baseline window."""
    statistic = evaluation.statistic
    both = read_windows(scope, query, statistic.kinds, is_total=statistic.is_total)
    sides = Sides(both.snapshot.sums[0], both.baseline_sums[0], both.lengths[0])
    return sides, with_themselves(sides.ours), both.envelope(*evaluation.warnings(both.snapshot))


def checked_arms(
    scope: Scope, groups: Collection[Group], baseline: Sequence[str], split: Sequence[str]
) -> tuple[Arms, SplitCheck | None]:
    """Pair the groups. If `split` is given, also read the source to check the sample ratio."""
    shares = planned_shares(split)
    arms = pair_arms(groups, scope.selection, baseline, shares)
    check = check_split(scope, arms.field, shares) if split else None
    if check:
        arms.warnings.extend(check.warnings)
    if not arms.pairs:
        arms.warnings.append(NOTHING_TO_COMPARE)
    return arms, check


def comparisons(scope: Scope, evaluation: Evaluation, sides: Sides, arms: Arms) -> list[Comparison]:
    """A row for each pair of `arms`. Its `p_adjusted` is not yet set."""
    # A sample ratio mismatch invalidates every comparison, so each row carries the warning.
    mismatch = [caveat for caveat in arms.warnings if caveat.code == "sample_ratio"]
    rows = []
    for group, baseline in arms.pairs:
        effect = sides.effect(evaluation, group, baseline)
        assert effect.sides is not None
        (ours, theirs), interval = effect.sides, infer(effect, scope.interval)
        row = Comparison(
            group=scope.selection.label(group),
            baseline=None if baseline == group else scope.selection.label(baseline),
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


def _verdict(row: Comparison, margin: float) -> Verdict:
    if is_invalidated(row):
        return "undecided"
    if row.low is not None and row.low > margin:
        return "higher"
    if row.high is not None and row.high < -margin:
        return "lower"
    if row.low is not None and row.high is not None and -margin < row.low and row.high < margin:
        return "equivalent"
    return "undecided"
