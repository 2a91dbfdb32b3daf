"""Quantiles from a histogram.

The estimate comes from the fine bins. Each replicate gives a deviation of the empirical CDF at
the estimate, and the fine bins turn that deviation back into a value (Woodruff's method). So an
interval can be far narrower than a bin.
"""

import math
from bisect import bisect_left
from functools import lru_cache, partial

import numpy as np
from scipy.special import betainc

from bootstream.kernel import Floats
from bootstream.schema import Caveat, Definition
from bootstream.statistics.binning import at_ranks, binning_error
from bootstream.statistics.distribution import BootstrapDistribution, Pivot, Risk, effective_n
from bootstream.sums import Histogram, Moments, Sums

_CROWDED_SHARE = 0.2  # of all events in one coarse bin; an even share is about 1/82
_CROWDED_INFLATION = 1.5  # warn above this factor on the variance: an interval about 20% wider
_CROWDED_BIN = Caveat(
    code="crowded_bin",
    message="Outliers have crowded the values near this quantile into one bin, so the interval "
    "may be wider than necessary. To fix this, add a filter on the value's range.",
)


def quantile(level: float, sums: Sums, definition: Definition) -> BootstrapDistribution:
    """The quantile at `level`, between 0 and 1."""
    histogram, moments = sums[Histogram], sums[Moments]
    n, rank = moments.n, level * (moments.n - 1)
    entities = effective_n(moments, definition)
    deviations, is_crowded = _cdf_deviations(histogram, moments.count[1:], level, n / entities)
    values = np.full(1 + len(deviations), np.nan)
    defined = np.append(True, np.isfinite(deviations))
    ranks = rank - n * np.append(0, deviations)[defined]
    values[defined] = at_ranks(histogram, ranks)

    spread = _variance(deviations)
    design_effect = spread / (level * (1 - level) / n)
    tail = min(level, 1 - level)
    independent = n / max(design_effect, 1) if definition.entities else n
    thin_tail = Risk(_out_of_reach(tail, independent), partial(_thin_tail_warning, tail))
    varied = _variance(values[1:]) if spread else 0.0
    return BootstrapDistribution(
        values,
        n,
        entities,
        textbook_variance=varied / design_effect if varied else None,
        linear=-deviations * math.sqrt(varied / spread) if spread else np.zeros(len(deviations)),
        pivot=Pivot(rank - ranks[1:], partial(_order_statistics, histogram, rank)),
        limits=(moments.minimum, moments.maximum),
        binning_error=binning_error(histogram, ranks, design_effect),
        discrete=moments.minimum < moments.maximum,
        risks=(thin_tail,),
        is_independent=not definition.entities,
        counts=moments.count,
        warnings=(_CROWDED_BIN,) * is_crowded,
    )


def _variance(values: Floats) -> float:
    """Of those that are not NaN; 0 if there are none. It takes a tenth of the time of `nanvar`."""
    if math.isnan(total := values.sum()):
        values = values[~np.isnan(values)]
        total = values.sum()
    deviations = values - total / max(len(values), 1)
    return float(deviations @ deviations) / max(len(values), 1)


def _order_statistics(
    histogram: Histogram, rank: float, least: float, most: float
) -> tuple[float, float]:
    """If so many more events lie below the true quantile, its rank is that much higher.

    It lies between two events, so each end moves out by half a rank.
    """
    low, high = at_ranks(histogram, rank + np.array([least - 0.5, most + 0.5])).tolist()
    return low, high


def _out_of_reach(beyond: float, n: float) -> float:
    """The chance that the true quantile, with the share `beyond` past it, is past every replicate.

    On one side, no event at all lies past it. On the other, over twice the expected number do: a
    replicate moves inwards by the events that it leaves out of the tail, so by all of them at most.
    """
    too_many = 2 * n * beyond + 2
    inwards = float(betainc(too_many, n - too_many + 1, beyond)) if too_many <= n else 0.0
    return max(math.pow(1 - beyond, n), inwards)


@lru_cache(maxsize=32)  # every row of an answer asks the same
def _thin_tail_warning(beyond: float, allowed: float) -> Caveat:
    needed = bisect_left(range(10**12), True, key=lambda n: _out_of_reach(beyond, n) <= allowed)
    return Caveat(
        code="thin_tail",
        message=f"The tail is too thin: an interval at this level for this quantile needs about "
        f"{needed:,} independent events.",
    )


def _cdf_deviations(
    histogram: Histogram, weighted_n: Floats, level: float, max_design_effect: float
) -> tuple[Floats, bool]:
    """In each replicate, the share of events below the quantile, minus `level`; and whether a
    crowded bin made it necessary to assume much of their variance."""
    counts = np.add.reduceat(histogram.bins[0], histogram.coarse_starts)
    n = counts.sum()
    edges = np.append(0, np.cumsum(counts)) / n
    at = min(int(np.searchsorted(edges, level, side="right")) - 1, len(counts) - 1)

    def between(low: int, high: int, share: float) -> tuple[Floats, float]:
        """Interpolated deviations, and the variance that they miss if events are independent."""
        width = edges[high] - edges[low]
        fraction = (share - edges[low]) / width
        missed = width * fraction * (1 - fraction) / n
        return known[low] + fraction * (known[high] - known[low]), missed

    known, start = {}, max(at - 1, 0)
    below = histogram.deviations[:start].sum(axis=0, dtype=np.float64)
    excess, divisor = weighted_n - n, np.where(weighted_n > 0, weighted_n, np.nan)
    for edge in range(start, min(at + 3, len(edges))):
        below += histogram.deviations[edge - 1] if edge > start else 0
        known[edge] = (below - edges[edge] * excess) / divisor
    deviations, missed = between(at, at + 1, level)
    inner = [edge for edge in (at, at + 1) if 0 < edge < len(counts)]
    if not inner or not (variance := _variance(deviations)):
        return deviations, False
    # Interpolation smooths away the variation inside a bin. Add it back, scaled by the
    # design effect of the variance that is lost by interpolating across the nearest edges.
    lost = expected = 0.0
    for edge in inner:
        smoothed, if_independent = between(edge - 1, edge + 1, edges[edge])
        lost += _variance(known[edge] - smoothed)
        expected += if_independent
    measured = total = variance + missed * lost / expected
    # The edges of a crowded bin show little about its inside, so assume the worst there.
    first, last = np.append(histogram.coarse_starts, histogram.bins.shape[1])[at : at + 2]
    if counts[at] > _CROWDED_SHARE * n and histogram.bins[1, first] < histogram.bins[2, last - 1]:
        total = max(measured, variance + missed * max_design_effect)
    return deviations * math.sqrt(total / variance), bool(total > _CROWDED_INFLATION * measured)
