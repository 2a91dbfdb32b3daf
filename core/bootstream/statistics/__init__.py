"""Statistics: each is a function of the sums, evaluated in every replicate."""

from bootstream.statistics.distribution import BootstrapDistribution
from bootstream.statistics.registry import statistic_for

__all__ = ["BootstrapDistribution", "statistic_for"]
