"""Whether the vectors of two groups, or of two windows, differ."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bootstream.cells import SumsSource
from bootstream.errors import UsageError
from bootstream.inference import holm
from bootstream.questions.arms import arm_fields, pair_arms
from bootstream.questions.baseline_windows import read_windows
from bootstream.questions.compare import NOTHING_TO_COMPARE
from bootstream.questions.scope import Scope
from bootstream.results import Drift, DriftTest
from bootstream.schema import Caveat, DriftQuery, GroupValues
from bootstream.statistics.distribution import ROUNDING
from bootstream.statistics.projections import Pooled, operations, p_value, unpaired
from bootstream.sums import Moments, Sample, Sums

MAX_OPERATIONS = 1e12  # floating-point operations; bounds how long one question occupies a core
_KINDS = (Moments, Sample)
_FEW_VECTORS = 5  # five pairs can be split in only 16 ways, which puts every p-value above 0.06


@dataclass(frozen=True)
class _Pair:
    group: GroupValues
    baseline: GroupValues | None
    ours: Sums
    theirs: Sums

    @property
    def counts(self) -> list[int]:
        return [len(sums[Sample].keys) if sums else 0 for sums in (self.ours, self.theirs)]

    @property
    def dimensions(self) -> int | None:
        either = self.ours or self.theirs
        return either[Sample].vectors.shape[1] if either else None


def answer(source: SumsSource, query: DriftQuery) -> Drift:
    if not source.definition.vector:
        raise UsageError("drift needs a metric with a vector (for a file, --vector)")
    pairs, empty = (_windows if query.compares_windows else _groups)(source, query)
    work = sum(
        operations(sum(pair.counts), pair.dimensions or 0, query.projections, query.permutations)
        for pair in pairs
    )
    if work > MAX_OPERATIONS:
        raise UsageError(
            f"these tests need {work / MAX_OPERATIONS:.1f} times the arithmetic that a question "
            "may take; use fewer projections, permutations or groups, or a smaller sample_size"
        )
    rows = [_test(pair, query, source.definition.seed) for pair in pairs]
    warnings, alpha = list(empty.warnings), 1 - query.level + ROUNDING
    if (tests := sum(row.p_value is not None for row in rows)) > alpha * (query.permutations + 1):
        message = (
            f"With {query.permutations:,} permutations the smallest adjusted p-value is "
            f"{min(tests / (query.permutations + 1), 1):.2g}, so no difference can be found; "
            "use more permutations."
        )
        warnings.append(Caveat(code="few_permutations", message=message))
    for at, adjusted in enumerate(holm([row.p_value for row in rows])):
        if adjusted is not None:
            differs = adjusted <= alpha
            rows[at] = rows[at].model_copy(update={"p_adjusted": adjusted, "differs": differs})
    return empty.model_copy(update={"results": rows, "warnings": warnings})


def _groups(source: SumsSource, query: DriftQuery) -> tuple[list[_Pair], Drift]:
    """The pairs of groups to test, and the answer without its rows."""
    if not (query.by or source.definition.group_by):
        raise UsageError(
            "drift compares two groups or two windows; name a group field with by, or a "
            "baseline window with earlier, or with baseline_since and baseline_until"
        )
    scope = Scope.of(source, query, arm_fields(source.definition, query.by, query.baseline))
    snapshot = scope.read(_KINDS)
    groups, label = snapshot.sums[0], scope.selection.label
    arms = pair_arms(groups, scope.selection, query.baseline)
    pairs = [
        _Pair(label(group), label(base), groups[group], groups.get(base, Sums()))
        for group, base in arms.pairs
    ]
    envelope = scope.envelope(snapshot, *arms.warnings, *[NOTHING_TO_COMPARE] * (not pairs))
    return pairs, Drift(results=[], **envelope)


def _windows(source: SumsSource, query: DriftQuery) -> tuple[list[_Pair], Drift]:
    """Each group in the two windows, and the answer without its rows."""
    scope = Scope.of(source, query, query.by)
    both = read_windows(scope, query, _KINDS)
    (ours,), (theirs,) = both.snapshot.sums, both.baseline_sums
    pairs = [_Pair(scope.selection.label(each), None, ours[each], theirs[each]) for each in ours]
    return pairs, Drift(results=[], **both.envelope())


def _test(pair: _Pair, query: DriftQuery, seed: int) -> DriftTest:
    counts = pair.counts
    row = partial(
        DriftTest,
        group=pair.group,
        baseline=pair.baseline,
        n=pair.ours[Moments].n if pair.ours else 0,
        baseline_n=pair.theirs[Moments].n if pair.theirs else 0,
        vectors=counts[0],
        baseline_vectors=counts[1],
        shared=0,
        dimensions=pair.dimensions,
        projections=query.projections,
        permutations=query.permutations,
        permuted=[],
    )
    if not (fewest := min(counts)):
        side = "in the baseline" if counts[0] else "here"
        return row(warnings=[Caveat(code="no_data", message=f"There are no events {side}.")])
    if fewest == 1:
        message = "One side has one vector, which is too few to test."
        return row(warnings=[Caveat(code="few_entities", message=message)])
    random = np.random.default_rng(seed)
    ours, theirs = unpaired(pair.ours[Sample], pair.theirs[Sample])
    pooled = Pooled.of(ours, theirs, query.permutations, random)
    row = partial(
        row, vectors=len(ours.keys), baseline_vectors=len(theirs.keys), shared=pooled.shared
    )
    if not pooled.rank:
        return row(warnings=[Caveat(code="no_variation", message="Every vector is the same.")])
    few = fewest < _FEW_VECTORS or fewest == pooled.shared == _FEW_VECTORS
    message = f"One side has {fewest} vectors, so the test has little power."
    projected = pooled.projected(query.projections, random)
    hotelling, dempster = pooled.hotelling(), pooled.dempster()
    return row(
        projected_dimensions=pooled.projected_dimensions,
        statistic=float(projected[0]),
        p_value=p_value(projected),
        hotelling=None if hotelling is None else float(hotelling[0]),
        hotelling_p_value=None if hotelling is None else p_value(hotelling),
        dempster=float(dempster[0]),
        dempster_p_value=p_value(dempster),
        permuted=projected[1:].tolist(),
        warnings=[Caveat(code="few_entities", message=message)] if few else [],
    )
