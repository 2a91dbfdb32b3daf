"""From replicates to an interval. Each method gives the bounds as a function of α = 1 − level."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from bootstream.kernel import Floats
from bootstream.schema import IntervalOptions
from bootstream.statistics.distribution import BootstrapDistribution, Bounds
from bootstream.statistics.effects import fieller

# The smallest p-value. Not far below it, scipy cannot invert the beta distribution.
MIN_ALPHA = 1e-100


def percentile(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The replicates' α/2 and 1 − α/2 quantiles."""
    return lambda alpha: _percentile_bounds(result, _z(alpha))


def expanded(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The expanded percentile interval: tails adjusted by Student's t (Hesterberg, 2015)."""
    g = result.effective_n
    factor = math.sqrt(g / (g - 1))
    return lambda alpha: _percentile_bounds(result, -factor * stdtrit(g - 1, alpha / 2))


def basic(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The percentile interval, reflected about the estimate."""

    def bounds(alpha: float) -> tuple[float, float]:
        low, high = _percentile_bounds(result, _z(alpha))
        return 2 * result.estimate - high, 2 * result.estimate - low

    return bounds


def normal(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The estimate ± z bootstrap standard errors."""
    return lambda alpha: _normal_bounds(result, _z(alpha))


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

    return lambda alpha: (end(-_z(alpha)), end(_z(alpha)))


def anytime(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The asymptotic confidence sequence of Waudby-Smith and others (arXiv 2103.06476)."""
    tuning = -2 * math.log1p(-options.level)
    n_rho_squared = result.n * (tuning + math.log1p(tuning)) / options.horizon
    within = _within(result)

    def bounds(alpha: float) -> tuple[float, float]:
        evidence = math.log1p(n_rho_squared) - 2 * math.log(alpha)
        return within(math.sqrt((1 + 1 / n_rho_squared) * evidence))

    return bounds


def exact(result: BootstrapDistribution, options: IntervalOptions) -> Bounds:
    """The Clopper–Pearson interval for a share, or MOVER for the effect between two."""
    assert result.exact is not None
    return result.exact


METHODS: dict[str, Callable[[BootstrapDistribution, IntervalOptions], Bounds]] = {
    method.__name__: method for method in (expanded, percentile, basic, normal, bca, anytime, exact)
}
# These two draw their replicates from a model, and then take their percentiles.
METHODS |= {"parametric": percentile, "posterior": percentile}


def _within(result: BootstrapDistribution) -> Callable[[float], tuple[float, float]]:
    """Estimate ± z standard errors, or its equivalent for a statistic that is far from normal."""
    if result.rare and (of_shares := result.exact):
        return lambda z: of_shares(max(2 * float(ndtr(-z)), MIN_ALPHA))
    if result.has_heavy_ties:
        return partial(_percentile_bounds, result)
    return fieller(result) if result.is_relative else partial(_normal_bounds, result)


def _z(alpha: float) -> float:
    return -float(ndtri(alpha / 2))


def _normal_bounds(result: BootstrapDistribution, z: float) -> tuple[float, float]:
    return result.estimate - z * result.se, result.estimate + z * result.se


def _percentile_bounds(result: BootstrapDistribution, z: float) -> tuple[float, float]:
    return _quantile(result, -z), _quantile(result, z)


def _quantile(result: BootstrapDistribution, z: float) -> float:
    """The replicates' quantile at Φ(z). Beyond the last replicate, the tail is normal."""
    scores = _normal_scores(len(result.sorted))
    inside = min(max(z, scores[0]), scores[-1])
    return float(np.interp(inside, scores, result.sorted) + (z - inside) * result.se)


@lru_cache(maxsize=32)
def _normal_scores(count: int) -> Floats:
    scores: Floats = ndtri(np.arange(1, count + 1) / (count + 1))
    return scores
