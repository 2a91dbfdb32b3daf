"""Deciding whether an honest interval exists, and giving it with its p-value and warnings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypedDict

from bootstream.inference.methods import LEAST_ALPHA, METHODS
from bootstream.schema import Caveat, IntervalOptions
from bootstream.statistics.distribution import BootstrapDistribution, Bounds, unbounded
from bootstream.statistics.rare_values import widened

# Lower limits of `effective_n`. It is itself an estimate, so one entity may show as 1.1.
_ANY_INTERVAL, _DEFAULT_INTERVAL, _NO_WARNING = 1.5, 5, 30
# The methods to decide by. The others stay as the textbooks have them.
_GUARDED = ("expanded", "anytime")


class IntervalFields(TypedDict):
    """The fields that every row with an interval has."""

    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    level: float
    method: str
    effective_n: float | None
    design_effect: float | None


@dataclass(frozen=True)
class Interval:
    """A statistic with its interval. If there is none, `bounds` is None and a warning says why."""

    result: BootstrapDistribution
    level: float
    method: str
    bounds: Bounds | None
    warnings: list[Caveat]

    def fields(self) -> IntervalFields:
        """The numbers to report, with None for any that is undefined."""
        result, low, high = self.result, None, None
        if self.bounds:
            low, high = (finite(end) for end in self._ends(self.bounds, 1 - self.level))
        has_se = self.bounds is not None and result.varies
        textbook = result.textbook_variance
        return {
            "estimate": finite(result.estimate),
            "se": result.se if has_se else None,
            "low": low,
            "high": high,
            "level": self.level,
            "method": self.method,
            "effective_n": result.effective_n if result.n else None,
            "design_effect": finite(result.se**2 / textbook) if has_se and textbook else None,
        }

    def p_value(self) -> float | None:
        """The smallest α at which the interval leaves out zero, so the two always agree."""
        if (bounds := self.bounds) is None:
            return None

        def clearance(root: float) -> float:
            """Nearly straight in √(−ln α), which makes its zero quick to find."""
            low, high = self._ends(bounds, math.exp(-root * root))
            return max(low, -high, -1e300)

        if clearance(0) <= 0:
            return 1.0
        if self.result.discrete and not self.result.varies:
            return min(1 / (len(self.result.sorted) + 1), 1 - self.level)
        far = math.sqrt(-math.log(LEAST_ALPHA))
        if clearance(far) > 0:
            return LEAST_ALPHA
        from scipy.optimize import bisect, brentq

        # Discrete replicates can put an end exactly on zero for a whole range of α.
        if self.result.discrete:
            root = bisect(lambda root: 1 if clearance(root) > 0 else -1, 0, far, xtol=1e-9)
        else:
            root = brentq(lambda root: clearance(root) or -1e-300, 0, far, xtol=1e-9, disp=False)
        return math.exp(-root * root)

    def _ends(self, bounds: Bounds, alpha: float) -> tuple[float, float]:
        (low, high), (least, most) = bounds(alpha), self.result.limits
        return max(low - self.result.slack, least), min(high + self.result.slack, most)


def infer(result: BootstrapDistribution, options: IntervalOptions) -> Interval:
    method: str = options.method
    warnings = list(result.warnings)
    guarded = method in _GUARDED
    is_exact = result.exact is not None and (method == "exact" or (guarded and result.rare))
    if is_exact and method == "expanded":
        method = "exact"
    if obstacle := _obstacle(result, options.method, is_exact):
        return Interval(result, options.level, options.method, None, [obstacle, *warnings])

    if result.effective_n < _NO_WARNING:
        warnings.append(_few_entities(result, "so the interval is rough"))
    if not is_exact and method != "posterior":
        warnings += _about_rarity(result)
    dropped = 1 - len(result.sorted) / (len(result.values) - 1)
    if dropped > 0.01 and not is_exact:
        message = (
            f"The statistic is undefined in {dropped:.1%} of the replicates, which are left out."
        )
        warnings.append(Caveat(code="undefined_replicates", message=message))
    bounds = METHODS[method](widened(result) if guarded and not is_exact else result, options)
    low, high = bounds(1 - options.level)
    if result.is_relative and method == "anytime" and math.isinf(high - low):
        return Interval(result, options.level, method, None, [unbounded("baseline"), *warnings])
    if low == high and not result.slack:
        if not result.discrete:
            return Interval(result, options.level, method, None, [_NO_VARIATION, *warnings])
        message = "So many events share a value that the interval is that one value."
        warnings.append(Caveat(code="tied_values", message=message))
    return Interval(result, options.level, method, bounds, warnings)


_NO_VARIATION = Caveat(
    code="no_variation",
    message="The data show no variation, so they cannot say how uncertain the estimate is.",
)


def _obstacle(result: BootstrapDistribution, asked: str, is_exact: bool) -> Caveat | None:
    # Constant data are better named as such than as a thin tail.
    constant = result.n > 1 and result.limits[0] == result.limits[1]
    if result.obstacle and not constant:
        return result.obstacle
    least = _DEFAULT_INTERVAL if asked in _GUARDED else _ANY_INTERVAL
    if result.effective_n < least:
        return _few_entities(result, "which is too few for an interval")
    if not (math.isfinite(result.estimate) and math.isfinite(result.se)):
        return Caveat(code="undefined", message="The statistic is undefined on these events.")
    if not (result.varies or result.discrete or is_exact):
        return _NO_VARIATION
    if asked in ("basic", "normal") and result.is_lumpy:
        return Caveat(
            code="tied_values",
            message=f"The quantile jumps between a few values, and the {asked} method needs a "
            "smooth one; use the default method.",
        )
    return None


def _about_rarity(result: BootstrapDistribution) -> Iterator[Caveat]:
    if result.sides and not (result.discrete or all(side.varies for side in result.sides)):
        message = "One side shows no variation, so its uncertainty can only be guessed."
        yield Caveat(code="no_variation", message=message)
    elif result.rare and result.effective_n >= _NO_WARNING:
        message = "A few events carry this estimate, so the interval is rough."
        yield Caveat(code="rare_values", message=message)


def _few_entities(result: BootstrapDistribution, consequence: str) -> Caveat:
    return Caveat(
        code="few_entities",
        message=f"The events amount to about {result.effective_n:.2g} independent "
        f"entities, {consequence}.",
    )


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Adjust so that the chance of any false finding among them stays within α."""
    ranked = sorted((p, row) for row, p in enumerate(p_values) if p is not None)
    adjusted: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for rank, (p, row) in enumerate(ranked):
        adjusted[row] = highest = min(1.0, max(highest, (len(ranked) - rank) * p))
    return adjusted


def finite(number: float) -> float | None:
    return float(number) + 0.0 if math.isfinite(number) else None
