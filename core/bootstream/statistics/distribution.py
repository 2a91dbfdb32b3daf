"""A statistic in every replicate, with what an interval needs to know of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootstream.kernel import Floats
from bootstream.schema import Caveat, Definition
from bootstream.sums import Moments

Bounds = Callable[[float], tuple[float, float]]
"""The interval's ends, given α = 1 − level."""


@dataclass(frozen=True, eq=False)
class BootstrapDistribution:
    values: Floats
    """The estimate, then each replicate's value; NaN or infinite where it is undefined."""
    n: int
    effective_n: float
    textbook_variance: float | None = None
    """The variance if events were independent, where a textbook gives one."""
    linear: Floats | None = None
    """The replicates' first-order deviations from the estimate, when `bca` needs them."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """What the statistic can be at all."""
    scale: float = 0.0
    """The size of the numbers it came from: variation far below that is rounding."""
    slack: float = 0.0
    """How far the estimate may be off through binning. Intervals widen by it."""
    is_total: bool = False
    """It grows with the number of events."""
    discrete: bool = False
    """Every replicate may rightly have the same value, as a median of ratings does."""
    exact: Bounds | None = None
    """For a share of successes, an interval that does not rest on the replicates' shape."""
    rare: bool = False
    """A few events carry it, as a few successes do a share, so the replicates are lopsided."""
    unseen_variance: float = 0.0
    """What a comparison suggests that the replicates of rare values miss."""
    obstacle: Caveat | None = None
    """Why no method can give an interval."""
    warnings: tuple[Caveat, ...] = ()
    sides: "tuple[BootstrapDistribution, BootstrapDistribution] | None" = None
    """For an effect, the group's statistic and the baseline's."""
    is_relative: bool = False
    supporting: float = math.inf
    """In a regression, the entities that determine it: with high leverage, far fewer than all."""

    @property
    def estimate(self) -> float:
        return float(self.values[0])

    @cached_property
    def sorted(self) -> Floats:
        """The replicates on which the statistic is defined."""
        ordered = np.sort(self.values[1:])
        if math.isfinite(ordered[0]) and math.isfinite(ordered[-1]):
            return ordered
        return ordered[np.isfinite(ordered)]

    @cached_property
    def se(self) -> float:
        if len(self.sorted) < 2:
            return math.nan
        # In units of the range, so that the squares neither overflow nor vanish.
        if not (unit := float(self.sorted[-1]) - float(self.sorted[0])) < 1e150:
            return math.nan
        deviations = (self.sorted - self.sorted[len(self.sorted) // 2]) / (unit or 1)
        squares = deviations @ deviations - deviations.sum() ** 2 / len(deviations)
        return unit * math.sqrt(max(squares, 0) / (len(deviations) - 1))

    @property
    def varies(self) -> bool:
        rounding = 1e-14 * max(abs(self.estimate), self.scale)
        return self.se > max(rounding, 1e-10 * math.sqrt(self.textbook_variance or 0))

    @property
    def is_lumpy(self) -> bool:
        """Whether it jumps between a few values, so that no bell curve describes it."""
        if not (self.discrete and self.varies):
            return False
        third = len(self.sorted) // 3
        return bool((self.sorted[third:] == self.sorted[: len(self.sorted) - third]).any())


def effective_n(moments: Moments, definition: Definition) -> float:
    """How many independent entities of equal size would make the count vary as much."""
    if not definition.entities:
        return float(moments.n)
    deviations = moments.count[1:] - moments.n
    variance = float(deviations @ deviations) / len(deviations)
    return min(moments.n, moments.n**2 / variance) if variance else float(moments.n)


def near_zero(divisor: Floats, name: str) -> Caveat | None:
    """Why a quotient has no bounded interval, if its divisor may be zero or of either sign."""
    if np.count_nonzero(divisor[1:] * np.sign(divisor[0]) <= 0) <= 0.025 * (len(divisor) - 1):
        return None
    return unbounded(name)


def unbounded(name: str) -> Caveat:
    return Caveat(
        code=f"{name}_near_zero",
        message=f"The {name} is zero, or cannot be told from zero, so dividing by it has no "
        "bounded interval.",
    )
