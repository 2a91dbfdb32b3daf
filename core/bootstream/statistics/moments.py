"""The statistics that are functions of the first two moments."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bootstream.kernel import Floats
from bootstream.schema import Definition
from bootstream.statistics.distribution import BootstrapDistribution, effective_n, near_zero
from bootstream.statistics.rare_values import with_rarity
from bootstream.statistics.shares import as_share
from bootstream.sums import Moments, Sums

DENOMINATOR = 1


def mean(sums: Sums, definition: Definition) -> BootstrapDistribution:
    moments = sums[Moments]
    textbook = moments.covariance()[0] / max(moments.n - 1, 1)
    result = from_moments(sums, definition, moments.mean(), textbook_variance=float(textbook))
    if definition.binary:
        return as_share(result, moments.n, bool(definition.entities))
    return with_rarity(result, moments.minimum, moments.maximum)


def variance(sums: Sums, definition: Definition) -> BootstrapDistribution:
    values = _unbiased(sums[Moments], 0)
    return from_moments(sums, definition, values, limits=(0, math.inf))


def std(sums: Sums, definition: Definition) -> BootstrapDistribution:
    squared = variance(sums, definition)
    return replace(squared, values=np.sqrt(squared.values))


def total(sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The number of events is itself random in a stream, so the textbook variance is Σ value²."""
    moments = sums[Moments]
    squares = moments.n * (moments.covariance()[0] + moments.mean()[0] ** 2)
    return from_sum(sums, definition, 1, textbook_variance=float(squares), is_total=True)


def count(sums: Sums, definition: Definition) -> BootstrapDistribution:
    moments = sums[Moments]
    return from_moments(
        sums, definition, moments.count, textbook_variance=moments.n, limits=(0, math.inf)
    )


def ratio(sums: Sums, definition: Definition) -> BootstrapDistribution:
    moments, under = sums[Moments], DENOMINATOR
    divisor = moments.sum(under)
    r = moments.sum()[0] / divisor[0]
    residual = (
        moments.covariance()[0]
        - 2 * r * moments.covariance(0, under)[0]
        + r**2 * moments.covariance(under, under)[0]
    )
    textbook = np.maximum(residual, 0) / max(moments.n - 1, 1) / moments.mean(under)[0] ** 2
    obstacle = near_zero(divisor, "denominator")
    return from_sum(sums, definition, divisor, textbook_variance=float(textbook), obstacle=obstacle)


def covariance(sums: Sums, definition: Definition) -> BootstrapDistribution:
    return from_moments(sums, definition, _unbiased(sums[Moments], partner(definition)))


def correlation(sums: Sums, definition: Definition) -> BootstrapDistribution:
    moments, other = sums[Moments], partner(definition)
    spreads = [moments.covariance(i, i) for i in (0, other)]
    values = np.clip(moments.covariance(0, other) / np.sqrt(spreads[0] * spreads[1]), -1, 1)
    for spread in spreads:  # what rounding leaves of a constant column is no variance
        values[spread <= 1e-12 * spread[0]] = np.nan
    # Rounding in a perfect correlation is some hundred times the last digit.
    return from_moments(sums, definition, values, limits=(-1, 1), scale=100)


def partner(definition: Definition) -> int:
    """The number that the value is correlated with: the first covariate, or the denominator."""
    return definition.first_covariate if definition.covariates else DENOMINATOR


def from_moments(
    sums: Sums, definition: Definition, values: Floats, **more: Any
) -> BootstrapDistribution:
    moments = sums[Moments]
    return BootstrapDistribution(values, moments.n, effective_n(moments, definition), **more)


def from_sum(
    sums: Sums, definition: Definition, divisor: Floats | int, **more: Any
) -> BootstrapDistribution:
    """The sum of the values over `divisor`. Values of one sign keep it on one side of zero."""
    moments = sums[Moments]
    result = from_moments(sums, definition, moments.sum() / divisor, **more)
    if moments.minimum < 0 < moments.maximum:
        return result
    return with_rarity(result, *((0, math.inf) if result.estimate >= 0 else (-math.inf, 0)))


def _unbiased(moments: Moments, other: int) -> Floats:
    return moments.covariance(0, other) * (moments.n / (moments.n - 1) if moments.n > 1 else np.nan)
