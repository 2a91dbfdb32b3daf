"""A confidence interval with its p-value and warnings, or the reason why there is none."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypedDict

from bootstream.inference.methods import METHODS, MIN_ALPHA
from bootstream.schema import Caveat, IntervalOptions
from bootstream.statistics import BootstrapDistribution
from bootstream.statistics.distribution import LARGE_SAMPLE, ONE_ENTITY, Bounds, near_zero_warning
from bootstream.statistics.overcount import with_se_factor
from bootstream.statistics.rare_values import widened

# The recommended methods allow for rare values and few entities. The rest follow the textbooks.
_SMALL_SAMPLE_METHODS = ("calibrated", "expanded", "anytime")
_MIN_ENTITIES = 5  # for those methods; a choice, as fewer give too few distinct resamples
# Of one tail's probability, so 1% of the replicates at 95%. Leaving out more can move that end.
_MAX_UNDEFINED_SHARE = 0.4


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
        se, textbook = result.se * result.se_factor, result.textbook_variance
        return {
            "estimate": finite(result.estimate),
            "se": se if has_se else None,
            "low": low,
            "high": high,
            "level": self.level,
            "method": self.method,
            "effective_n": result.effective_n if result.n else None,
            "design_effect": finite(se**2 / textbook) if has_se and textbook else None,
        }

    def p_value(self) -> float | None:
        """The smallest α at which the interval excludes zero, so the two always agree."""
        if (bounds := self.bounds) is None:
            return None

        def distance(root: float) -> float:
            """From zero to the interval. It is nearly linear in √(−ln α), so it is solved fast."""
            low, high = self._ends(bounds, math.exp(-root * root))
            return max(low, -high, -1e300)

        if distance(0) <= 0:
            return 1.0
        if self.result.discrete and not self.result.varies:
            return min(1 / (len(self.result.sorted) + 1), 1 - self.level)
        far = math.sqrt(-math.log(MIN_ALPHA))
        if distance(far) > 0:
            return MIN_ALPHA
        from scipy.optimize import bisect, brentq

        # Discrete replicates can put an end exactly on zero for a whole range of α.
        if self.result.discrete:
            root = bisect(lambda root: 1 if distance(root) > 0 else -1, 0, far, xtol=1e-9)
        else:
            root = brentq(lambda root: distance(root) or -1e-300, 0, far, xtol=1e-9, disp=False)
        return math.exp(-root * root)

    def _ends(self, bounds: Bounds, alpha: float) -> tuple[float, float]:
        (low, high), (least, most) = bounds(alpha), self.result.limits
        margin = self.result.binning_error
        return max(low - margin, least), min(high + margin, most)


def infer(result: BootstrapDistribution, options: IntervalOptions) -> Interval:
    """Apply a method that `check_method` allows. Data that give no interval get a warning."""
    method: str = options.method
    warnings = list(result.warnings)
    small_sample = method in _SMALL_SAMPLE_METHODS
    is_exact = result.exact is not None and (method == "exact" or (small_sample and result.rare))
    if is_exact and method in ("calibrated", "expanded"):
        method = "exact"
    if no_interval := _why_no_interval(result, options, is_exact):
        return Interval(result, options.level, options.method, None, [no_interval, *warnings])

    # With one field or none, only Monte Carlo error is corrected, and exact intervals have little.
    if options.calibrate and (options.entity_fields > 1 or not is_exact):
        result = with_se_factor(result, options.entity_fields)
    if result.effective_n < LARGE_SAMPLE:
        warnings.append(_few_entities(result, "so the interval is rough"))
    if not is_exact and method != "posterior":
        warnings += _rare_value_warnings(result)
    dropped = 1 - len(result.sorted) / (len(result.values) - 1)
    if dropped > _MAX_UNDEFINED_SHARE * options.tail and not is_exact:
        message = f"The statistic is undefined in {dropped:.1%} of replicates; they are left out."
        warnings.append(Caveat(code="undefined_replicates", message=message))
    bounds = METHODS[method](widened(result) if small_sample and not is_exact else result, options)
    bounds = _remembering(bounds, 1 - options.level)
    low, high = bounds(1 - options.level)
    if result.is_relative and method == "anytime" and math.isinf(high - low):
        warnings.insert(0, near_zero_warning("baseline"))
        return Interval(result, options.level, method, None, warnings)
    if low == high and not result.binning_error:
        if not result.discrete:
            return Interval(result, options.level, method, None, [_NO_VARIATION, *warnings])
        message = "So many events share a value that the interval is that one value."
        warnings.append(Caveat(code="tied_values", message=message))
    return Interval(result, options.level, method, bounds, warnings)


def _remembering(bounds: Bounds, usual: float) -> Bounds:
    """The same bounds. Those at the usual α are needed twice, and computed once."""
    ends = bounds(usual)
    return lambda alpha: ends if alpha == usual else bounds(alpha)


_NO_VARIATION = Caveat(
    code="no_variation",
    message="The data show no variation, so the uncertainty cannot be estimated.",
)


def _why_no_interval(
    result: BootstrapDistribution, options: IntervalOptions, is_exact: bool
) -> Caveat | None:
    if result.no_interval:
        return result.no_interval
    asked = options.method
    too_few = result.effective_n < (_MIN_ENTITIES if asked in _SMALL_SAMPLE_METHODS else ONE_ENTITY)
    # A risk that is only a symptom, of constant data or of too few entities, is not the reason.
    constant = result.n > 1 and result.limits[0] == result.limits[1]
    if not (constant or (too_few and math.isfinite(result.estimate))):
        for risk in result.risks:
            if risk.chance > options.tail:
                return risk.warning(options.tail)
    if too_few:
        return _too_few(result, options.entity_fields)
    if not (math.isfinite(result.estimate) and math.isfinite(result.se)):
        return Caveat(code="undefined", message="The statistic is undefined on these events.")
    if not (result.varies or result.discrete or is_exact):
        return _NO_VARIATION
    if asked in ("basic", "normal") and result.has_heavy_ties:
        return Caveat(
            code="tied_values",
            message=f"The quantile jumps between a few values, and the {asked} method needs a "
            "smooth one; use calibrated or expanded.",
        )
    return None


def _rare_value_warnings(result: BootstrapDistribution) -> Iterator[Caveat]:
    if result.sides and not (result.discrete or all(side.varies for side in result.sides)):
        message = "One side shows no variation, so its uncertainty can only be guessed."
        yield Caveat(code="no_variation", message=message)
    elif result.rare and result.effective_n >= LARGE_SAMPLE:
        message = "This estimate depends on a few events, so the interval is rough."
        yield Caveat(code="rare_values", message=message)


def _too_few(result: BootstrapDistribution, entity_fields: int) -> Caveat:
    if min(side.n for side in result.sides or (result,)) > 1:
        return _few_entities(result, "which is too few for an interval")
    place = " in an arm" if result.sides else ""
    message = f"One {'entity' if entity_fields else 'event'}{place} is too few for an interval."
    if not entity_fields:  # as in a table of totals, which has no ids
        message += (
            " If it is a total: rows are events, not counts, so give a row for each visit or user."
        )
    return Caveat(code="few_entities", message=message)


def _few_entities(result: BootstrapDistribution, consequence: str) -> Caveat:
    size = f"The events amount to about {result.effective_n:.2g} independent entities"
    return Caveat(code="few_entities", message=f"{size}, {consequence}.")


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Holm's adjusted p-values, which control the family-wise error rate. None stays None."""
    ranked = sorted((p, row) for row, p in enumerate(p_values) if p is not None)
    adjusted: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for rank, (p, row) in enumerate(ranked):
        adjusted[row] = highest = min(1.0, max(highest, (len(ranked) - rank) * p))
    return adjusted


def finite(number: float) -> float | None:
    """The number for JSON: None for NaN or infinity, and 0 for −0."""
    return float(number) + 0.0 if math.isfinite(number) else None
