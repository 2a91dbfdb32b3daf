"""The variance that product weights count too often, and the standard error without it.

With r entity fields, the part of the variance that belongs to no single entity is counted 2^r − 1
times (Owen and Eckles, 2012, Theorem 1). That part is at least the textbook variance, unless events
that share all their entities cancel each other.
"""

import math
from dataclasses import replace

import numpy as np

from bootstream.statistics.distribution import BootstrapDistribution

# In Monte Carlo errors. A design effect that is this close to 1 may differ from it by chance.
_BY_CHANCE = 3.5


def true_design_effect(measured: float, fields: int, residual_share: float = 1) -> float:
    """The design effect with every part counted once. It is not lowered to below 1."""
    return max(measured - max(2**fields - 2, 0) * residual_share, min(measured, 1))


def with_se_factor(result: BootstrapDistribution, fields: int) -> BootstrapDistribution:
    """Set `se_factor` for a metric with this many entity fields, if it has a textbook variance."""
    if not (result.textbook_variance and result.varies):
        return result
    measured = result.se**2 / result.textbook_variance
    noise = _BY_CHANCE * math.sqrt(2 / len(result.sorted))
    # The textbook variance has no Monte Carlo error, so it is used where the replicates agree.
    if abs(math.log(measured)) < noise and (result.is_independent or measured < 1):
        true = 1.0
    else:
        true = true_design_effect(measured, fields, _residual_share(result, fields))
    return replace(result, se_factor=math.sqrt(true / measured))


def _residual_share(result: BootstrapDistribution, fields: int) -> float:
    """In a paired comparison, both sides have the same entities, and their residuals cancel.

    So do their counts. Without pairs, each of the 2^r − 1 terms adds about the Poisson variance.
    """
    if not result.sides or fields < 2:
        return result.residual_share
    ours, theirs = (side.counts for side in result.sides)
    if ours is None or theirs is None:
        return 1
    variance = float(np.mean((ours[1:] / ours[0] - theirs[1:] / theirs[0]) ** 2))
    return min(variance / (1 / ours[0] + 1 / theirs[0]) / (2**fields - 1), 1)
