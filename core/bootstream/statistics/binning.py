"""Order statistics from a histogram's fine bins, and a bound on their binning error.

A bin's values are assumed to be evenly spread. The resulting error does not shrink with more
events, so it is estimated from how the density changes from one bin to the next.
"""

import numpy as np

from bootstream.kernel import Floats
from bootstream.sums import Histogram

_NOISE_Z = 4  # in standard errors; high, because about 1,300 pairs of bins are tested
# This many peaks suggest a pattern, such as prices that end in .99, which wider bins hide.
_MIN_PATTERN_PEAKS = 5
_MIN_DENSE_COUNT = 30  # next to a bin this full, a gap is the data's grid and not chance
# A repeated value with a share s of a bin moves other values by up to s of its width. The change
# in density understates s if the next bin has such a value too, so it gets this margin.
_UNEVEN_MARGIN = 1.5


def at_ranks(histogram: Histogram, ranks: Floats) -> Floats:
    """The values at these ranks, interpolated linearly between order statistics as in numpy."""
    counts, least, greatest = histogram.bins
    ends, step = np.cumsum(counts), histogram.step
    ranks = np.clip(ranks, 0, ends[-1] - 1)
    floors = np.floor(ranks)
    # Replicates often share a few whole ranks, and then each of those is looked up once.
    first, last = floors.min(), np.ceil(ranks.max())
    are_few = last - first < len(ranks)
    whole = np.arange(first, last + 1) if are_few else np.array([floors, np.ceil(ranks)])
    at = np.searchsorted(ends, whole, side="right")
    fraction = (whole - (ends - counts)[at]) / np.maximum(counts[at] - 1, 1)
    # Half a step more at each end gives every value on the grid an equal share.
    spread = least[at] + fraction * (greatest - least)[at] + (fraction - 0.5) * step
    values = np.clip(histogram.on_grid(spread), least[at], greatest[at])
    if are_few:
        values = values[(np.array([floors, np.ceil(ranks)]) - first).astype(np.int64)]
    below, above = values
    between: Floats = below + (ranks - floors) * (above - below)
    return between


def binning_error(histogram: Histogram, ranks: Floats, design_effect: float) -> float:
    """How far `at_ranks` may be from the exact order statistic, at the worst of these ranks."""
    counts, least, greatest = histogram.bins
    first, last = np.searchsorted(np.cumsum(counts)[:-1], [ranks.min(), ranks.max()], side="right")
    widths = greatest - least
    if not widths[first : last + 1].any():
        return 0.0
    changes = _density_changes(histogram, max(design_effect, 1))
    before, after = np.append(0, changes), np.append(changes, 0)
    uneven = _UNEVEN_MARGIN * np.maximum(np.abs(before), np.abs(after))
    if np.count_nonzero((before > 0) & (after < 0)) >= _MIN_PATTERN_PEAKS:
        uneven[:] = 1
    # Values may lie on a coarser grid than their decimals show. 1.5 steps means two or more.
    gaps = least[1:] - greatest[:-1]
    steps = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    steps[(counts < _MIN_DENSE_COUNT) | (steps < 1.5 * histogram.step)] = 0
    return float(np.minimum(np.maximum(uneven * widths, steps), widths)[first : last + 1].max())


def _density_changes(histogram: Histogram, design_effect: float) -> Floats:
    """The relative change in density from each bin to the next, or 0 if it is within noise."""
    counts, least, greatest = histogram.bins
    extents = np.diff(least, append=greatest[-1] + histogram.step)
    share = extents[1:] / (extents[:-1] + extents[1:])
    both = counts[:-1] + counts[1:]
    # The binomial variance, plus one for bins that are almost empty.
    by_chance = _NOISE_Z * np.sqrt(design_effect * (both * share * (1 - share) + 1))
    this, following = counts[:-1] * share, counts[1:] * (1 - share)
    change = following - this
    return np.where(np.abs(change) > by_chance, change / np.maximum(this, following), 0)
