"""A quantile function of replicates that has little Monte Carlo noise, far into the tails.

Of 1,000 replicates, about one lies beyond the bound that gives p = 0.002. So the tails are fitted,
and the replicates' shape is used only as far as it differs from a normal one by more than chance.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bootstream.kernel import Floats

_TAIL_SHARE = 0.1  # fitted at each end; a smaller share follows a long tail better, with more noise
_NORMAL_BY_CHANCE = 8  # the χ² with 3 degrees of freedom that 1 in 20 normal samples exceeds


def smooth_quantiles(deviations: Floats) -> Callable[[float], float]:
    """The quantile at Φ(z), given z, of sorted deviations from the estimate. They must vary."""
    count, unit = len(deviations), float(deviations[-1] - deviations[0])
    bias = float(deviations.sum()) / count
    centred = (deviations - bias) / unit  # so that the squares do not overflow
    spread = math.sqrt(centred @ centred / (count - 1))
    se = unit * spread
    body, scores, slopes = deviations, normal_scores(count), (se, se)
    if edge := int(_TAIL_SHARE * count):
        # Each tail is normal, and on average as far beyond the body as its replicates are.
        beyond = float(scores[edge] - scores[:edge].sum() / edge)
        body, scores = deviations[edge:-edge], scores[edge:-edge]
        lower = body[0] - deviations[:edge].sum() / edge
        upper = deviations[-edge:].sum() / edge - body[-1]
        # Tied replicates could make a tail flat, and its p-values zero.
        slopes = float(lower / beyond) or se, float(upper / beyond) or se
    weight = _weight_of_shape(bias / se, centred / spread)

    def quantile(z: float) -> float:
        inside = min(max(z, scores[0]), scores[-1])
        own = np.interp(inside, scores, body) + (z - inside) * slopes[int(z > 0)]
        return float(weight * own + (1 - weight) * z * se)

    return quantile


def _weight_of_shape(bias: float, centred: Floats) -> float:
    """James–Stein shrinkage of the bias, skewness and kurtosis, by their Jarque–Bera statistic.

    The arguments are in standard errors.
    """
    squares = centred * centred
    skewness, kurtosis = (float(squares @ power) / len(centred) for power in (centred, squares))
    chi_squared = len(centred) * (bias**2 + skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    return 1 - _NORMAL_BY_CHANCE / max(chi_squared, _NORMAL_BY_CHANCE)


@lru_cache(maxsize=32)
def normal_scores(count: int) -> Floats:
    """The z at which each of `count` sorted replicates stands."""
    scores: Floats = ndtri(np.arange(1, count + 1) / (count + 1))
    return scores
