"""The bootstrap distribution of a statistic, and its effective sample size."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bootstream.kernel import Floats
from bootstream.schema import Caveat, Definition
from bootstream.sums import Moments

Bounds = Callable[[float], tuple[float, float]]
"""The interval's ends, given α = 1 − level."""

LARGE_SAMPLE = 30  # the textbook rule of thumb for when a mean is nearly normal
ONE_ENTITY = 1.5  # `effective_n` is an estimate, so one entity may show as 1.1
ROUNDING = 1e-12  # a relative error that long sums can reach: about 4,500 float64 epsilons


class Risk(NamedTuple):
    """A chance that the truth lies beyond any interval. It must fit in one tail of the level."""

    chance: float
    warning: Callable[[float], Caveat]
    """Says why there is no interval, given the tail probability that was asked for."""


class Pivot(NamedTuple):
    """An error whose distribution hardly depends on the data, such as that of a quantile's rank."""

    errors: Floats
    """Its value in each replicate."""
    ends: Callable[[float, float], tuple[float, float]]
    """The ends of the interval, given the least and the greatest error."""


@dataclass(frozen=True, eq=False)
class BootstrapDistribution:
    """A statistic in every replicate, with all that `inference` needs to make an interval."""

    values: Floats
    """The estimate, then each replicate's value; NaN or infinite where it is undefined."""
    n: int
    effective_n: float
    textbook_variance: float | None = None
    """The variance if events were independent, where a standard formula exists."""
    textbook_replicates: Callable[[], Floats] | None = None
    """Gives that variance, or a multiple of it, for the estimate and each replicate. Only
    studentising needs it."""
    is_independent: bool = False
    """Each unit has its own weight, so the replicates' variance tends to the textbook one."""
    counts: Floats | None = None
    """The weighted number of events, for the estimate and each replicate."""
    residual_share: float = 1.0
    """The share of the textbook variance that is known to belong to no single entity."""
    se_factor: float = 1.0
    """The true standard error over the replicates' own, once `overcount` has estimated it."""
    se_freedom: float = math.inf
    """The degrees of freedom of that estimate, which rests on a finite number of replicates."""
    linear: Floats | None = None
    """The replicates' first-order deviations from the estimate, when `bca` needs them."""
    pivot: Pivot | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)
    """The range of possible values."""
    scale: float = 0.0
    """The magnitude of the inputs. Variation far below it is rounding error."""
    binning_error: float = 0.0
    """The largest error in the estimate that binning can cause. Intervals widen by it."""
    is_sum: bool = False
    """It is the sum of the values, so its variance grows with the number of entities."""
    discrete: bool = False
    """Equal replicates are valid, such as for a median of ratings."""
    exact: Bounds | None = None
    """For a share of successes, an interval that does not depend on the replicates' shape."""
    rare: bool = False
    """It depends on a few events, such as a few successes, so the replicates are skewed."""
    unseen_variance: float = 0.0
    """Variance that the replicates miss because values are rare, estimated from other groups."""
    no_interval: Caveat | None = None
    """Why no method can give an interval, at any level."""
    risks: tuple[Risk, ...] = ()
    warnings: tuple[Caveat, ...] = ()
    sides: "tuple[BootstrapDistribution, BootstrapDistribution] | None" = None
    """For an effect, the group's statistic and the baseline's."""
    is_relative: bool = False
    support: float = math.inf
    """In a regression, the entities that determine it: with high leverage, far fewer than all."""

    @property
    def estimate(self) -> float:
        return float(self.values[0])

    @cached_property
    def sorted(self) -> Floats:
        """The replicates on which the statistic is defined, in increasing order."""
        ordered = np.sort(self.values[1:])
        if math.isfinite(ordered[0]) and math.isfinite(ordered[-1]):
            return ordered
        return ordered[np.isfinite(ordered)]

    @cached_property
    def se(self) -> float:
        """The bootstrap standard error, or NaN if it is undefined."""
        if len(self.sorted) < 2:
            return math.nan
        # In units of the range, so that the squares neither overflow nor underflow.
        if not (unit := float(self.sorted[-1]) - float(self.sorted[0])) < 1e150:
            return math.nan
        deviations = self.sorted - self.sorted[len(self.sorted) // 2]
        deviations /= unit or 1
        squares = float(deviations.dot(deviations)) - float(deviations.sum()) ** 2 / len(deviations)
        return unit * math.sqrt(max(squares, 0) / (len(deviations) - 1))

    @cached_property
    def varies(self) -> bool:
        """Whether the replicates differ by more than rounding error."""
        rounding = 1e-14 * max(abs(self.estimate), self.scale)  # about 50 float64 epsilons
        return self.se > max(rounding, 1e-10 * math.sqrt(self.textbook_variance or 0))

    @property
    def has_heavy_ties(self) -> bool:
        """Whether a third of the replicates share one value, so that it is far from normal."""
        if not (self.discrete and self.varies):
            return False
        third = len(self.sorted) // 3
        return bool((self.sorted[third:] == self.sorted[: len(self.sorted) - third]).any())


def effective_n(moments: Moments, definition: Definition) -> float:
    """The effective sample size: the number of equal entities whose count would vary as much."""
    if not definition.entities:
        return float(moments.n)
    deviations = moments.count[1:] - (n := float(moments.n))
    variance = float(deviations.dot(deviations)) / len(deviations)
    return min(n, n**2 / variance) if variance else n


def divisor_risk(divisor: Floats, name: str) -> Risk:
    """The chance that the divisor is zero or of the other sign, which makes a ratio unbounded."""
    chance = float(np.mean(divisor[1:] * np.sign(divisor[0]) <= 0))
    where = f", or of the other sign, in {100 * chance:.3g}% of the replicates" * bool(divisor[0])
    return Risk(chance, lambda _: near_zero_warning(name, f"is zero{where}"))


def near_zero_warning(name: str, finding: str = "is too close to zero") -> Caveat:
    """The warning for a ratio whose "baseline" or "denominator" may be zero."""
    message = f"The {name} {finding}, so the ratio has no bounded interval."
    return Caveat(code=f"{name}_near_zero", message=message)
