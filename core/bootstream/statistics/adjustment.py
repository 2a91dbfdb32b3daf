"""CUPED: subtract what the covariates explain from two groups' means, refitted per replicate."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from bootstream.errors import UsageError, quoted
from bootstream.kernel import Floats
from bootstream.schema import Caveat, Definition
from bootstream.statistics.distribution import LARGE_SAMPLE, ROUNDING, BootstrapDistribution
from bootstream.statistics.effects import effect_of
from bootstream.statistics.moments import DENOMINATOR
from bootstream.statistics.regression import COLLINEAR
from bootstream.sums import Moments

_IMBALANCE_ALPHA = 1e-4  # strict, because the test is repeated with every answer


def check_adjustable(stat: str, definition: Definition) -> None:
    """Raises `UsageError` unless CUPED applies to this statistic and metric."""
    if stat not in ("mean", "ratio"):
        raise UsageError(f"adjust works for mean and ratio, not for {stat}")
    if definition.join and not definition.covariates:
        raise UsageError('adjust needs an outcome with before set, such as before = "14d"')
    if not definition.covariates:
        raise UsageError("adjust needs a metric with covariates, measured before the treatment")


def adjusted(
    stat: str, definition: Definition, arms: list[tuple[BootstrapDistribution, Moments]]
) -> list[BootstrapDistribution]:
    """Each arm's statistic as if its covariates had the means of both arms together."""
    pooled = Moments.total([moments for _, moments in arms])
    covariates = range(definition.first_covariate, definition.width)
    outcomes = range(definition.first_covariate)
    with np.errstate(all="ignore"):
        slopes = _solve(
            _covariances(pooled, covariates, covariates), _covariances(pooled, covariates, outcomes)
        )
        results = []
        for result, moments in arms:
            gaps = np.array([moments.mean(i) - pooled.mean(i) for i in covariates])
            means = np.array([moments.mean(i) for i in outcomes])
            means -= np.einsum("cb,bco->ob", gaps, slopes)
            values = means[0] / means[DENOMINATOR] if stat == "ratio" else means[0]
            # The delta method: the statistic's gradient in the means of the outcomes.
            gradient = np.eye(len(outcomes))[0]
            if stat == "ratio":
                gradient = np.array([1, -values[0]]) / means[DENOMINATOR, 0]
            textbook = _variance_of_mean(moments, np.append(gradient, -slopes[0] @ gradient))
            result = replace(result, textbook_variance=textbook, textbook_replicates=None)
            results.append(replace(result, values=values, exact=None))
        if warning := _imbalance_warning(definition, arms):
            results[0] = replace(results[0], warnings=(*results[0].warnings, warning))
    return results


def _variance_of_mean(moments: Moments, weights: Floats) -> float:
    """The variance of this linear combination of the means, if events were independent."""
    sums = moments.matrices()[0]
    central = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / moments.n
    return max(float(weights @ central @ weights), 0) / moments.n / max(moments.n - 1, 1)


def _imbalance_warning(
    definition: Definition, arms: list[tuple[BootstrapDistribution, Moments]]
) -> Caveat | None:
    """Randomised arms differ in their covariates by chance alone, unless the treatment changes
    the covariates or who sends events. Adjusting then removes part of the effect."""
    if (entities := min(result.effective_n for result, _ in arms)) < LARGE_SAMPLE:
        return None
    fields = [each.field for each in definition.covariates for _ in range(each.width)]
    critical = -stdtrit(entities - 1, _IMBALANCE_ALPHA / 2 / len(fields))
    for column, field in enumerate(fields, definition.first_covariate):
        # Marked as rare: a small arm can miss a sparse covariate's values, and so its variance.
        group, baseline = (
            BootstrapDistribution(moments.mean(column), moments.n, result.effective_n, rare=True)
            for result, moments in arms
        )
        gap = effect_of(group, baseline, relative=False)
        se = math.sqrt(gap.se**2 + gap.unseen_variance)
        if abs(gap.estimate) > max(critical * se, ROUNDING * gap.scale):
            return Caveat(
                code="covariate_imbalance",
                message=f"The groups differ in {quoted(field)} by more than chance. If the "
                "treatment changed it, or changed who sends events, adjusting hides that part of "
                "the effect; compare without adjust.",
            )
    return None


def _covariances(moments: Moments, rows: range, columns: range) -> Floats:
    matrices = np.array([[moments.covariance(i, j) for j in columns] for i in rows])
    finite: Floats = np.nan_to_num(np.moveaxis(matrices, -1, 0), posinf=0, neginf=0)
    return finite


def _solve(xx: Floats, xy: Floats) -> Floats:
    """Least-squares slopes. The pseudo-inverse allows for constant or collinear covariates."""
    spread = np.sqrt(np.diagonal(xx[0]))
    unit = np.where(spread > 0, 1 / spread, 0)[:, None]
    inverse = np.linalg.pinv(xx * unit * unit.T, rcond=COLLINEAR, hermitian=True)
    return unit * (inverse @ (unit * xy))
