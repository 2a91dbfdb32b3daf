"""From replicates to an interval. Each method gives the bounds as a function of α = 1 − level."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from bootstream.inference.smoothing import normal_scores, smooth_quantiles
from bootstream.schema import IntervalOptions
from bootstream.statistics.distribution import BootstrapDistribution, Bounds, Pivot
from bootstream.statistics.effects import fieller
from bootstream.statistics.overcount import corrected_z

# The smallest p-value. Not far below it, scipy cannot invert the beta distribution.
MIN_ALPHA = 1e-100
# The textbook bootstrap-t has the power 1. A skewed sample is usually less skewed than its
# population, so that corrects too little. On other seeds than the study in docs/calibration.md,
# 1.5 took heavy tails from 92% to 95%, and made well-behaved intervals 2% wider.
_STUDENTISING_POWER = 1.5
# A replicate without the few large values has almost no spread. A limit of 10 covered no more.
_MAX_STUDENTISING = 3


def percentile(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The replicates' α/2 and 1 − α/2 quantiles."""
    return lambda alpha: _percentile_bounds(result, z_score(alpha))


def expanded(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The expanded percentile interval: tails adjusted by Student's t (Hesterberg, 2015)."""
    return lambda alpha: _percentile_bounds(result, _expanded_z(result, alpha))


def calibrated(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The wider, on each side, of the expanded and a pivotal interval, with smooth tails.

    The overcount comes off z, not off the replicates, so that a tied quantile's ends stay values.
    """
    percentiles, pivotal = smooth_percentiles(result), _pivotal(result)

    def bounds(alpha: float) -> tuple[float, float]:
        low, high = percentiles(corrected_z(result, _expanded_z(result, alpha)))
        least, most = pivotal(corrected_z(result, z_score(alpha))) if pivotal else (low, high)
        return min(low, least), max(high, most)

    return bounds


def smooth_percentiles(result: BootstrapDistribution) -> Callable[[float], tuple[float, float]]:
    """The replicates' quantiles at Φ(∓z), smoothed unless they jump between a few values."""
    if result.has_heavy_ties or not result.varies:
        return partial(_percentile_bounds, result)
    quantile = smooth_quantiles(result.sorted - result.estimate)
    return lambda z: (result.estimate + quantile(-z), result.estimate + quantile(z))


def _pivotal(result: BootstrapDistribution) -> Callable[[float], tuple[float, float]] | None:
    """Given z, the interval from the statistic's own pivot, or else from the studentised one."""
    if (pivot := result.pivot or _studentised(result)) is None:
        return None
    errors = np.sort(pivot.errors[np.isfinite(pivot.errors)])
    if not (len(errors) and errors[0] < errors[-1]):
        return None
    quantile = smooth_quantiles(errors)
    return lambda z: pivot.ends(quantile(-z), quantile(z))


def _studentised(result: BootstrapDistribution) -> Pivot | None:
    """t* = (θ* − θ) · (s / s*)^power, where s* is the replicate's own textbook error."""
    if result.textbook_replicates is None:
        return None
    # The skews of a comparison's sides mostly cancel, and a share has no large value to miss.
    power, estimate = 1 if result.sides or result.exact else _STUDENTISING_POWER, result.estimate
    with np.errstate(all="ignore"):
        variances = result.textbook_replicates()
        ratios = (variances[0] / variances[1:]) ** (power / 2)
        t = (result.values[1:] - estimate) * np.minimum(ratios, _MAX_STUDENTISING)
    return Pivot(t, lambda least, most: (estimate - most, estimate - least))


def basic(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The percentile interval, reflected about the estimate."""

    def bounds(alpha: float) -> tuple[float, float]:
        low, high = _percentile_bounds(result, z_score(alpha))
        return 2 * result.estimate - high, 2 * result.estimate - low

    return bounds


def normal(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The estimate ± z bootstrap standard errors."""
    return lambda alpha: _normal_bounds(result, z_score(alpha))


def bca(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """Efron's BCa. The acceleration is a sixth of the skewness of the linearised replicates."""
    assert result.linear is not None
    below = sum(np.searchsorted(result.sorted, result.estimate, side) for side in ("left", "right"))
    bias = float(ndtri((below / 2 + 0.5) / (len(result.sorted) + 1)))
    linear = result.linear[np.isfinite(result.linear)]
    with np.errstate(all="ignore"):
        skewness = np.mean(((linear - linear.mean()) / linear.std()) ** 3) if len(linear) else 0
    acceleration = float(np.nan_to_num(skewness, posinf=0, neginf=0)) / 6

    def end(z: float) -> float:  # the floor keeps the divisor positive in the far tail
        return _quantile(result, bias + (bias + z) / max(1 - acceleration * (bias + z), 1e-3))

    return lambda alpha: (end(-z_score(alpha)), end(z_score(alpha)))


def anytime(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The asymptotic confidence sequence of Waudby-Smith and others (arXiv 2103.06476)."""
    within = _within(result)
    return lambda alpha: within(corrected_z(result, anytime_z(result.n, alpha, options)))


def anytime_z(n: float, alpha: float, options: IntervalOptions) -> float:
    """Its half-width in standard errors, after n events."""
    tuning = -2 * math.log1p(-max(options.level, MIN_ALPHA))  # a lower level would underflow
    n_rho_squared = n * (tuning + math.log1p(tuning)) / options.horizon
    evidence = math.log1p(n_rho_squared) - 2 * math.log(alpha)
    return math.sqrt((1 + 1 / n_rho_squared) * evidence)


def exact(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The Clopper–Pearson interval for a share, or MOVER for the effect between two."""
    of_shares = result.exact
    assert of_shares is not None
    if result.se_factor == 1:
        return of_shares
    return lambda alpha: of_shares(_alpha(corrected_z(result, z_score(alpha))))


METHODS: dict[str, Callable[[BootstrapDistribution, IntervalOptions], Bounds]] = {
    method.__name__: method
    for method in (calibrated, expanded, percentile, basic, normal, bca, anytime, exact)
}
# These two draw their replicates from a model, and then take their percentiles.
METHODS |= {"parametric": percentile, "posterior": percentile}


def _within(result: BootstrapDistribution) -> Callable[[float], tuple[float, float]]:
    """Estimate ± z standard errors, or its equivalent for a statistic that is far from normal."""
    if result.rare and (of_shares := result.exact):
        return lambda z: of_shares(_alpha(z))
    if result.has_heavy_ties:
        return partial(_percentile_bounds, result)
    return fieller(result) if result.is_relative else partial(_normal_bounds, result)


def z_score(alpha: float) -> float:
    """The normal quantile of a two-sided interval: 1.96 for α = 0.05."""
    return -float(ndtri(alpha / 2))


def _alpha(z: float) -> float:
    return max(2 * float(ndtr(-z)), MIN_ALPHA)


def _expanded_z(result: BootstrapDistribution, alpha: float) -> float:
    g = result.effective_n
    return -math.sqrt(g / (g - 1)) * float(stdtrit(g - 1, alpha / 2))


def _normal_bounds(result: BootstrapDistribution, z: float) -> tuple[float, float]:
    return result.estimate - z * result.se, result.estimate + z * result.se


def _percentile_bounds(result: BootstrapDistribution, z: float) -> tuple[float, float]:
    return _quantile(result, -z), _quantile(result, z)


def _quantile(result: BootstrapDistribution, z: float) -> float:
    """The replicates' quantile at Φ(z). Beyond the last replicate, the tail is normal."""
    scores, ordered = normal_scores(len(result.sorted)), result.sorted
    at = int(scores.searchsorted(z, side="right"))
    if at in (0, len(scores)):
        return ordered.item(at and -1) + (z - scores.item(at and -1)) * result.se
    slope = (ordered.item(at) - ordered.item(at - 1)) / (scores.item(at) - scores.item(at - 1))
    return slope * (z - scores.item(at - 1)) + ordered.item(at - 1)
