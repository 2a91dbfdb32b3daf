"""Quantiles from a histogram.

The estimate comes from the fine bins. Each replicate says how far the share of events below the
estimate strays, and the fine bins turn that share back into a value (Woodruff's method). So an
interval can be far narrower than a bin.
"""

import math

import numpy as np

from bootstream.kernel import Floats
from bootstream.schema import Caveat, Definition
from bootstream.statistics.binning import at_ranks, slack
from bootstream.statistics.distribution import BootstrapDistribution, effective_n
from bootstream.sums import Histogram, Moments, Sums

_CROWDED = 0.2
_CROWDED_BIN = Caveat(
    code="crowded_bin",
    message="Outliers have crowded the values near this quantile into one bin, so the interval "
    "may be wider than it need be. A filter on the value's range mends that.",
)


def quantile(level: float, sums: Sums, definition: Definition) -> BootstrapDistribution:
    histogram, moments = sums[Histogram], sums[Moments]
    n, rank = moments.n, level * (moments.n - 1)
    entities = effective_n(moments, definition)
    strays, is_cautious = _strays(histogram, moments.count[1:], level, n / entities)
    values = np.full(1 + len(strays), np.nan)
    defined = np.append(True, np.isfinite(strays))
    ranks = rank - n * np.append(0, strays)[defined]
    values[defined] = at_ranks(histogram, ranks)

    spread = float(np.nanvar(strays)) if defined.sum() > 2 else 0.0
    design_effect = spread / (level * (1 - level) / n)
    tail = min(level, 1 - level)
    independent = n / max(design_effect, 1) if definition.entities else n
    obstacle = None
    # The chance that no event at all lies beyond the true quantile.
    if (1 - tail) ** independent > 0.025:
        obstacle = Caveat(
            code="thin_tail",
            message=f"The tail is too thin: an interval for this quantile needs about "
            f"{math.ceil(math.log(0.025) / math.log1p(-tail)):,} independent events.",
        )
    varied = float(np.nanvar(values[1:])) if spread else 0.0
    return BootstrapDistribution(
        values,
        n,
        entities,
        textbook_variance=varied / design_effect if varied else None,
        linear=-strays * math.sqrt(varied / spread) if spread else np.zeros(len(strays)),
        limits=(moments.minimum, moments.maximum),
        slack=slack(histogram, ranks, design_effect),
        discrete=moments.minimum < moments.maximum,
        obstacle=obstacle,
        warnings=(_CROWDED_BIN,) * is_cautious,
    )


def _strays(
    histogram: Histogram, weighted_n: Floats, level: float, events_each: float
) -> tuple[Floats, bool]:
    """In each replicate, the share of events below the quantile, less `level`; and whether much
    of their spread is assumed. `events_each` is the largest that a design effect can be."""
    counts = np.add.reduceat(histogram.bins[0], histogram.coarse_starts)
    n = counts.sum()
    edges = np.append(0, np.cumsum(counts)) / n
    at = min(int(np.searchsorted(edges, level, side="right")) - 1, len(counts) - 1)

    def at_edge(edge: int) -> Floats:
        below = histogram.deviations[:edge].sum(axis=0, dtype=np.float64)
        stray: Floats = (below - edges[edge] * (weighted_n - n)) / weighted_n
        return np.where(weighted_n > 0, stray, np.nan)

    def between(low: int, high: int, share: float) -> tuple[Floats, float]:
        """Interpolated strays, and the variance that they miss if events are independent."""
        width = edges[high] - edges[low]
        through = (share - edges[low]) / width
        missed = width * through * (1 - through) / n
        return known[low] + through * (known[high] - known[low]), missed

    known = {edge: at_edge(edge) for edge in range(max(at - 1, 0), min(at + 3, len(edges)))}
    strays, missed = between(at, at + 1, level)
    inner = [edge for edge in (at, at + 1) if 0 < edge < len(counts)]
    if not inner or np.isfinite(strays).sum() < 2 or not (variance := np.nanvar(strays)):
        return strays, False
    # Interpolation smooths away the variation inside a bin. Put it back, scaled by how much
    # more than independent events would give is lost by interpolating across the nearest edges.
    lost = expected = 0.0
    for edge in inner:
        smoothed, if_independent = between(edge - 1, edge + 1, edges[edge])
        lost += float(np.nanvar(known[edge] - smoothed))
        expected += if_independent
    measured = total = variance + missed * lost / expected
    # The edges of a crowded bin say little of its inside, so assume the worst there.
    first, last = np.append(histogram.coarse_starts, histogram.bins.shape[1])[at : at + 2]
    if counts[at] > _CROWDED * n and histogram.bins[1, first] < histogram.bins[2, last - 1]:
        total = max(measured, variance + missed * events_each)
    return strays * math.sqrt(total / variance), bool(total > 1.5 * measured)
