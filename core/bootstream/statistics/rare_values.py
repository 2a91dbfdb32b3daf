"""Statistics that depend on a few events, such as revenue where nearly every value is zero.

A sample that happens to lack the large values has both a low estimate and a low standard error,
so it looks more precise than it is, however many events it has.
"""

import math
from dataclasses import replace

from bootstream.statistics.distribution import LARGE_SAMPLE, BootstrapDistribution


def rare_count(entities: float) -> float:
    """The count of contributing entities that is still rare: at most a third of a small sample."""
    return min(LARGE_SAMPLE, entities / 3)


def mark_if_rare(result: BootstrapDistribution, least: float, most: float) -> BootstrapDistribution:
    """Set `rare` if the estimate is within √k standard errors of a limit, as k successes are.

    `least` and `most` are the limits, given the extreme values among the events.
    """
    room = min(result.estimate - least, most - result.estimate)
    is_rare = least == most or room <= math.sqrt(rare_count(result.effective_n)) * result.se
    return replace(result, rare=True) if is_rare else result  # a copy would sort again


def with_unseen_variance(
    side: BootstrapDistribution, other: BootstrapDistribution
) -> BootstrapDistribution:
    """Give a rare side the other's variance per entity, as it has under the null hypothesis."""
    if not (side.rare and side.n and other.n and math.isfinite(other.se - side.se)):
        return side
    sizes = side.effective_n / other.effective_n
    borrowed = other.se**2 * (sizes if side.is_sum else 1 / sizes)
    return replace(side, unseen_variance=max(borrowed - side.se**2, 0))


def widened(result: BootstrapDistribution) -> BootstrapDistribution:
    """The distribution with its replicates scaled to include `unseen_variance`."""
    if not result.unseen_variance:
        return result
    stretch = math.sqrt(1 + result.unseen_variance / result.se**2)
    return replace(result, values=result.estimate + stretch * (result.values - result.estimate))
