"""The smallest effect that a comparison can detect, and the size that a given effect needs."""

import math

from scipy.special import ndtri

from bootstream.inference.methods import anytime_z, z_score
from bootstream.schema import IntervalOptions

POWER = 0.8  # the usual choice in planning an experiment
_MAX_GROWTH = 1e12  # beyond any number of entities


def detectable_effect(se: float, n: float, alpha: float, options: IntervalOptions) -> float:
    """The true effect for which the interval at α excludes zero with the chance `POWER`."""
    z = anytime_z(n, alpha, options) if options.method == "anytime" else z_score(alpha)
    return (z + float(ndtri(POWER))) * se


def growth_needed(
    effect: float, se: float, n: int, alpha: float, options: IntervalOptions
) -> float | None:
    """How many times n makes this effect detectable, if the standard error falls as 1 / √n."""
    from scipy.optimize import brentq

    def excess(log_growth: float) -> float:
        growth = math.exp(log_growth)
        return detectable_effect(se / math.sqrt(growth), n * growth, alpha, options) - effect

    if excess(0) <= 0:
        return 1.0
    most = math.log(_MAX_GROWTH)
    return math.exp(brentq(excess, 0, most)) if excess(most) < 0 else None
