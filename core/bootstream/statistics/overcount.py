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
        return replace(result, se_factor=1 / math.sqrt(measured))
    kept = true_design_effect(measured, fields, _residual_share(result, fields)) / measured
    # Satterthwaite: what is left has all the Monte Carlo error of the variance that it came from.
    return replace(result, se_factor=math.sqrt(kept), se_freedom=(len(result.sorted) - 1) * kept**2)


def corrected_z(result: BootstrapDistribution, z: float) -> float:
    """How many of the replicates' own standard errors it takes to make z true ones."""
    if math.isinf(result.se_freedom):
        return z * result.se_factor

    def student(freedom: float) -> float:  # the first term of the Cornish–Fisher expansion
        return z * (1 + (z * z + 1) / (4 * freedom))

    # With very few replicates, it is better not to subtract at all.
    return min(result.se_factor * student(result.se_freedom), student(len(result.sorted) - 1))


def _residual_share(result: BootstrapDistribution, fields: int) -> float:
    """In a paired comparison, both sides have the same entities, and their residuals cancel.

    So do their counts. Without pairs, each of the 2^r − 1 terms adds about the Poisson variance.
    """
    if not result.sides or fields < 2:
        return result.residual_share
    ours, theirs = (side.counts for side in result.sides)
    share = min(side.residual_share for side in result.sides)
    if ours is None or theirs is None:
        return share
    variance = float(np.mean((ours[1:] / ours[0] - theirs[1:] / theirs[0]) ** 2))
    return share * min(variance / (1 / ours[0] + 1 / theirs[0]) / (2**fields - 1), 1)
