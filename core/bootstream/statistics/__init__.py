"""Statistics: each is a function of the sums, evaluated in every replicate."""

from bootstream.statistics.distribution import BootstrapDistribution
from bootstream.statistics.overcount import true_design_effect
from bootstream.statistics.registry import statistic_for

__all__ = ["BootstrapDistribution", "statistic_for", "true_design_effect"]
