"""Intervals for a regression: when few entities determine it, and for a whole curve at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from bootstream.inference.interval import Interval, infer
from bootstream.inference.methods import percentile, smooth_percentiles, z_score
from bootstream.kernel import Floats
from bootstream.schema import Caveat, IntervalOptions
from bootstream.statistics import BootstrapDistribution
from bootstream.statistics.distribution import Bounds
from bootstream.statistics.overcount import corrected_z

# With fewer degrees of freedom, Student's t would widen replicates that are already wide.
MIN_SUPPORT = 5


def infer_with_support(result: BootstrapDistribution, options: IntervalOptions) -> Interval:
    """`infer`, with `expanded` and `calibrated` widened by Student's t for `result.support`."""
    interval = infer(result, options)
    if (usual := interval.bounds) is None:
        return interval
    if has_thin_support(result):
        message = f"This depends on under {MIN_SUPPORT} entities, so the interval is rough."
        warnings = [*interval.warnings, Caveat(code="thin_support", message=message)]
        interval = replace(interval, warnings=warnings)
    if interval.method not in ("calibrated", "expanded"):
        return interval
    plain = percentile(result, options) if interval.method == "expanded" else _smooth(interval)
    freedom = max(min(result.support, result.effective_n), MIN_SUPPORT)

    def bounds(alpha: float) -> tuple[float, float]:
        # More extreme percentiles would instead pick replicates that extrapolate far.
        tail = min(alpha, 0.9) / 2  # the factor is 0 / 0 at α = 1
        factor = float(stdtrit(freedom, tail) / ndtri(tail))
        low, high = ((end - result.estimate) * factor for end in plain(alpha))
        least, most = usual(alpha)
        return min(result.estimate + low, least), max(result.estimate + high, most)

    return replace(interval, bounds=bounds)


def _smooth(interval: Interval) -> Bounds:
    within = smooth_percentiles(interval.result)
    return lambda alpha: within(corrected_z(interval.result, z_score(alpha)))


def has_thin_support(result: BootstrapDistribution) -> bool:
    """Whether very few entities determine the estimate, though the group has enough."""
    return result.support < MIN_SUPPORT <= result.effective_n


def simultaneous(points: Sequence[Interval]) -> list[tuple[float, float] | None]:
    """The sup-t band: the pointwise one, scaled to contain a share `level` of the whole curves.

    The scale comes from the linearised replicates. With the actual ones, the few that
    extrapolate at one end would widen the band everywhere.
    """
    known = [point.result.linear for point in points if point.bounds]
    if not known:
        return [None] * len(points)
    deviations, level = np.abs(np.array(known)), points[0].level
    deviations /= np.maximum(np.sqrt(np.mean(deviations**2, axis=1, keepdims=True)), 1e-300)
    z = float(ndtri((1 + level) / 2))
    critical = max(float(np.quantile(deviations.max(axis=0), level)), z) if known[1:] else z

    def band(point: Interval) -> tuple[float, float] | None:
        if point.bounds is None:
            return None
        (low, high), factor = point.bounds(1 - level), critical / max(z, 1e-9)
        middle = min(max(point.result.estimate, low), high)
        return middle - factor * (middle - low), middle + factor * (high - middle)

    return list(map(band, points))


def covariance_matrix(results: Sequence[BootstrapDistribution]) -> Floats:
    """The bootstrap covariance matrix, with each statistic's se² on the diagonal.

    An undefined replicate counts as the mean, which keeps the matrix positive semi-definite.
    """
    deviations = np.zeros((len(results), len(results[0].values) - 1))
    for row, result in zip(deviations, results, strict=True):
        if len(result.sorted) > 1:
            row[:] = np.nan_to_num(result.values[1:] - result.sorted.mean())
            row *= result.se_factor / np.sqrt(len(result.sorted) - 1)
    return deviations @ deviations.T
