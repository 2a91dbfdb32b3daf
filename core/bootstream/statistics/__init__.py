"""Statistics: each is a function of the sums, evaluated in every replicate."""

from bootstream.statistics.distribution import BootstrapDistribution, Bounds, unbounded
from bootstream.statistics.registry import (
    Statistic,
    linearised,
    lookup,
    of_no_events,
    statistic_for,
)

__all__ = [
    "BootstrapDistribution", "Bounds", "Statistic", "linearised", "lookup", "of_no_events",
    "statistic_for", "unbounded",
]  # fmt: skip
