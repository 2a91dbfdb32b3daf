"""Statistics that a few events carry, such as revenue where nearly every value is zero.

A sample that happens to lack the large values has both a low estimate and a low standard error,
so it looks surer than it is, however many events it has.
"""

import math
from dataclasses import replace

from bootstream.statistics.distribution import BootstrapDistribution

_FEW = 30


def few_among(entities: float) -> float:
    """How many must carry a statistic for it not to be rare. In a small sample, all are few."""
    return min(_FEW, entities / 3)


def with_rarity(result: BootstrapDistribution, least: float, most: float) -> BootstrapDistribution:
    """k successes put a share √k standard errors from zero. Judge any statistic in that way.

    `least` and `most` are what it cannot pass, given the extreme values among the events.
    """
    room = min(result.estimate - least, most - result.estimate)
    is_rare = least == most or room <= math.sqrt(few_among(result.effective_n)) * result.se
    return replace(result, rare=True) if is_rare else result  # a copy would sort again


def with_unseen_variance(
    side: BootstrapDistribution, other: BootstrapDistribution
) -> BootstrapDistribution:
    """Were the sides alike, the rare one's entities would vary as much as the other's do."""
    if not (side.rare and side.n and other.n and math.isfinite(other.se - side.se)):
        return side
    sizes = side.effective_n / other.effective_n
    borrowed = other.se**2 * (sizes if side.is_total else 1 / sizes)
    return replace(side, unseen_variance=max(borrowed - side.se**2, 0))


def widened(result: BootstrapDistribution) -> BootstrapDistribution:
    """With its replicates spread out to take in the unseen variance."""
    if not result.unseen_variance:
        return result
    stretch = math.sqrt(1 + result.unseen_variance / result.se**2)
    return replace(result, values=result.estimate + stretch * (result.values - result.estimate))
