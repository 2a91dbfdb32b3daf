"""Whether a few extreme values carry most of a mean's variance, and where to cap them."""

import math
from typing import NamedTuple

import numpy as np

from bootstream.kernel import Floats
from bootstream.statistics.distribution import ROUNDING
from bootstream.sums import Moments

# The most extreme 1% carry 7% of a normal variance, about a quarter of an exponential one, and
# about half of that of a lognormal with σ = 1.
_TAILS, _MIN_VARIANCE_SHARE = (0.001, 0.01), 0.5
_MIN_VALUES = 50  # among fewer, one value often carries half of an ordinary variance
_ROUGH_CAP = 5  # standard deviations of the other values; by Chebyshev, at most 4% lie beyond


class Outliers(NamedTuple):
    """The values beyond `cap`."""

    events: int
    share: float
    """Of the sum of squared deviations from the mean."""
    cap: float
    is_upper: bool
    is_rough: bool = False
    """Only the most extreme value is known, so there may be more."""


def among_values(values: Floats, counts: Floats) -> Outliers | None:
    """`values` are in order, and each stands for `counts` events."""
    sides = _upper(values, counts), _mirrored(_upper(-values[::-1], counts[::-1]))
    return max(filter(None, sides), key=lambda found: found.share, default=None)


def among_moments(moments: Moments) -> Outliers | None:
    """Sums hold only the least and the greatest value."""
    with np.errstate(all="ignore"):  # a replicate may have no weight
        n, mean = moments.n, float(moments.mean()[0])
    squares = n * moments.unweighted_variance()
    gap = max(moments.maximum - mean, moments.minimum - mean, key=abs)
    if n < _MIN_VALUES or gap**2 < _MIN_VARIANCE_SHARE * squares:
        return None
    # Without that value. Rounding error is all that is left if the others are equal.
    if (others := squares - gap**2 * n / (n - 1)) <= ROUNDING * squares:
        return None
    side = math.copysign(1, gap)
    cap = _rounded_up(side * (mean - gap / (n - 1)) + _ROUGH_CAP * math.sqrt(others / (n - 1)))
    if cap >= side * (mean + gap):
        return None
    return Outliers(1, gap**2 / squares, side * cap, gap > 0, is_rough=True)


def _upper(values: Floats, counts: Floats) -> Outliers | None:
    # Where most events have no amount, the tail is that of the others.
    ranks = np.cumsum(counts * (values != 0))
    if not len(ranks) or ranks[-1] < _MIN_VALUES:
        return None
    squares = counts * (values - np.average(values, weights=counts)) ** 2
    for tail in _TAILS:
        last = np.searchsorted(ranks, ranks[-1] - max(math.floor(tail * ranks[-1]), 1))
        beyond = values > (cap := _rounded_up(float(values[last])))
        if beyond.any() and (share := squares[beyond].sum() / squares.sum()) >= _MIN_VARIANCE_SHARE:
            return Outliers(round(counts[beyond].sum()), float(share), cap, is_upper=True)
    return None


def _mirrored(found: Outliers | None) -> Outliers | None:
    return found and found._replace(cap=0.0 - found.cap, is_upper=False)


def _rounded_up(value: float) -> float:
    """To two significant digits."""
    if not value:
        return 0.0
    exponent = math.floor(math.log10(abs(value))) - 1
    return float(f"{math.ceil(round(value / 10.0**exponent, 9))}e{exponent}")
