"""The statistics that are functions of the first two moments."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bootstream.kernel import Floats
from bootstream.schema import Caveat, Definition
from bootstream.statistics.distribution import (
    ROUNDING,
    BootstrapDistribution,
    divisor_risk,
    effective_n,
)
from bootstream.statistics.rare_values import mark_if_rare
from bootstream.statistics.shares import as_share
from bootstream.sums import Moments, Sums

DENOMINATOR = 1  # its index among an event's numbers; the value's is 0
# The mean product of value and denominator, over the product of their means. It is 0 if no event
# has both, and about 1 or more otherwise.
_MAX_SEPARATE_PRODUCT = 0.5
# The sum of squares over a retracted value's square. Here its rounding error, after a few hundred
# commits, is about a thousandth of that sum.
_MIN_SQUARES_SHARE = 1e-12


def mean(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The mean value. For a binary metric it is a share, and has an exact interval."""
    moments = sums[Moments]
    result = _from_moments(
        sums,
        definition,
        moments.mean(),
        textbook_variance=moments.unweighted_variance() / max(moments.n - 1, 1),
        textbook_replicates=lambda: moments.covariance() / moments.n,
    )
    if definition.binary:
        return as_share(result, moments.n, bool(definition.entities))
    return mark_if_rare(result, moments.minimum, moments.maximum)


def variance(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The sample variance, with divisor n − 1."""
    values = _unbiased(sums[Moments], 0)
    return _from_moments(sums, definition, values, limits=(0, math.inf))


def std(sums: Sums, definition: Definition) -> BootstrapDistribution:
    squared = variance(sums, definition)
    return replace(squared, values=np.sqrt(squared.values))


def total(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The number of events is itself random in a stream, so the textbook variance is Σ value²."""
    squares = sum_of_squares(sums[Moments])
    return from_sum(
        sums,
        definition,
        1,
        textbook_variance=float(squares[0]),
        textbook_replicates=lambda: squares,
        is_sum=True,
    )


def sum_of_squares(moments: Moments) -> Floats:
    """Σ value², for the estimate and each replicate."""
    return moments.count * (moments.covariance() + moments.mean() ** 2)


def count(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The number of events, which is itself random in a stream."""
    moments = sums[Moments]
    return _from_moments(
        sums,
        definition,
        moments.count,
        textbook_variance=moments.n,
        textbook_replicates=lambda: moments.count,
        limits=(0, math.inf),
    )


def ratio(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """Σ value / Σ denominator. The textbook variance is from the delta method."""
    moments, d = sums[Moments], DENOMINATOR
    divisor = moments.sum(d)
    r = moments.sum() / divisor
    residual = (
        moments.covariance() - 2 * r * moments.covariance(0, d) + r**2 * moments.covariance(d, d)
    )
    spread = np.maximum(residual, 0) / moments.mean(d) ** 2
    return from_sum(
        sums,
        definition,
        divisor,
        textbook_variance=float(spread[0] / max(moments.n - 1, 1)),
        textbook_replicates=lambda: spread / moments.n,
        residual_share=0 if _in_separate_events(moments) else 1,
        risks=(divisor_risk(divisor, "denominator"),),
    )


def _in_separate_events(moments: Moments) -> bool:
    """Whether events have a value or a denominator, but not both, as clicks and views do.

    A click then cancels its view, so the textbook variance overstates what belongs to no entity.
    """
    product = moments.mean()[0] * moments.mean(DENOMINATOR)[0]
    return bool(1 + moments.covariance(0, DENOMINATOR)[0] / product < _MAX_SEPARATE_PRODUCT)


def covariance(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The sample covariance of the value with the first covariate, or else the denominator."""
    return _from_moments(sums, definition, _unbiased(sums[Moments], _second_variable(definition)))


def correlation(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """Pearson's correlation of the same two. It is undefined where either is constant."""
    moments, other = sums[Moments], _second_variable(definition)
    spreads = [moments.covariance(i, i) for i in (0, other)]
    values = np.clip(moments.covariance(0, other) / np.sqrt(spreads[0] * spreads[1]), -1, 1)
    for spread in spreads:  # a constant column's variance is only rounding error
        values[spread <= ROUNDING * spread[0]] = np.nan
    # `scale` raises the spread that counts as rounding: a perfect correlation has that much.
    return _from_moments(sums, definition, values, limits=(-1, 1), scale=100)


def _second_variable(definition: Definition) -> int:
    """The index of what the value is correlated with: the first covariate, or the denominator."""
    return definition.first_covariate if definition.covariates else DENOMINATOR


def _from_moments(
    sums: Sums, definition: Definition, values: Floats, **more: Any
) -> BootstrapDistribution:
    moments = sums[Moments]
    if definition.join:
        more = _after_retractions(moments) | more
    return BootstrapDistribution(
        values,
        moments.n,
        effective_n(moments, definition),
        is_independent=not definition.entities,
        counts=moments.count,
        **more,
    )


def _after_retractions(moments: Moments) -> dict[str, Any]:
    """A value that was added and retracted leaves rounding error in proportion to its own size."""
    largest, squares = max(-moments.minimum, moments.maximum), moments.unweighted_squares().max()
    fields: dict[str, Any] = {"scale": largest / moments.n}
    if 0 < squares < _MIN_SQUARES_SHARE * largest**2:
        fields["no_interval"] = Caveat(
            code="lost_precision",
            message=f"An entity's total of about {largest:.2g} was taken out again, and its "
            "rounding error hides the others. Set cap, drop the outcome, and read it again.",
        )
    return fields


def from_sum(
    sums: Sums, definition: Definition, divisor: Floats | int, **more: Any
) -> BootstrapDistribution:
    """The sum of the values over `divisor`. Values of one sign keep it on one side of zero."""
    moments = sums[Moments]
    result = _from_moments(sums, definition, moments.sum() / divisor, **more)
    if moments.minimum < 0 < moments.maximum:
        return result
    return mark_if_rare(result, *((0, math.inf) if result.estimate >= 0 else (-math.inf, 0)))


def _unbiased(moments: Moments, other: int) -> Floats:
    return moments.covariance(0, other) * (moments.n / (moments.n - 1) if moments.n > 1 else np.nan)
