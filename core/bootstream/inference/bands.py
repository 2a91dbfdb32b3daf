"""Intervals for a regression: for few supporting entities, and for a whole curve at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from bootstream.inference.interval import Interval, infer
from bootstream.inference.methods import percentile
from bootstream.kernel import Floats
from bootstream.schema import Caveat, IntervalOptions
from bootstream.statistics import BootstrapDistribution

# Student's t with fewer degrees of freedom would multiply what the replicates already show.
LEAST_SUPPORT = 5


def supported(result: BootstrapDistribution, options: IntervalOptions) -> Interval:
    """`infer`, with the default method widened by Student's t for the entities it leans on."""
    interval = infer(result, options)
    if (usual := interval.bounds) is None:
        return interval
    if is_thin(result):
        message = f"This rests on under {LEAST_SUPPORT} entities, so the interval is rough."
        warnings = [*interval.warnings, Caveat(code="thin_support", message=message)]
        interval = replace(interval, warnings=warnings)
    if interval.method != "expanded":
        return interval
    plain = percentile(result, options)
    freedom = max(min(result.supporting, result.effective_n), LEAST_SUPPORT)

    def bounds(alpha: float) -> tuple[float, float]:
        # Reaching further into the replicates instead would find those that extrapolate wildly.
        tail = min(alpha, 0.9) / 2
        factor = float(stdtrit(freedom, tail) / ndtri(tail))
        low, high = ((end - result.estimate) * factor for end in plain(alpha))
        least, most = usual(alpha)
        return min(result.estimate + low, least), max(result.estimate + high, most)

    return replace(interval, bounds=bounds)


def is_thin(result: BootstrapDistribution) -> bool:
    return result.supporting < LEAST_SUPPORT <= result.effective_n


def simultaneous(points: Sequence[Interval]) -> list[tuple[float, float] | None]:
    """The pointwise band, stretched to hold every point of `level` of the replicates' curves.

    The stretch is measured on the linearised replicates. Among the others, the few that
    extrapolate at one end would widen the band everywhere.
    """
    known = [point.result.linear for point in points if point.bounds]
    if not known:
        return [None] * len(points)
    strays, level = np.abs(np.array(known)), points[0].level
    strays /= np.maximum(np.sqrt(np.mean(strays**2, axis=1, keepdims=True)), 1e-300)
    z = float(ndtri((1 + level) / 2))
    reach = max(float(np.quantile(strays.max(axis=0), level)), z) if known[1:] else z

    def band(point: Interval) -> tuple[float, float] | None:
        if point.bounds is None:
            return None
        (low, high), factor = point.bounds(1 - level), reach / max(z, 1e-9)
        middle = min(max(point.result.estimate, low), high)
        return middle - factor * (middle - low), middle + factor * (high - middle)

    return list(map(band, points))


def covariance_matrix(results: Sequence[BootstrapDistribution]) -> Floats:
    """Each statistic counts over the replicates that define it, so the diagonal is each se².

    Leaving the others at its mean keeps the matrix positive semi-definite.
    """
    deviations = np.zeros((len(results), len(results[0].values) - 1))
    for row, result in zip(deviations, results, strict=True):
        if len(result.sorted) > 1:
            row[:] = np.nan_to_num(result.values[1:] - result.sorted.mean())
            row /= np.sqrt(len(result.sorted) - 1)
    return deviations @ deviations.T
