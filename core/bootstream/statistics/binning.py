"""From ranks to values through the fine bins, and how far off that may be.

A bin's values are taken to be evenly spread. The error of that does not shrink with more events,
as an interval does, so it is judged from how evenly the events lie from one bin to the next.
"""

import numpy as np

from bootstream.kernel import Floats
from bootstream.sums import Histogram

# In standard errors, how much two bins' densities may differ by chance.
_CHANCE = 4
# So many peaks show a habit, such as prices that end in .99, which wider bins hide.
_HABIT = 5
# Among so many events, the gaps around a bin are the data's own steps.
_DENSE = 30


def at_ranks(histogram: Histogram, ranks: Floats) -> Floats:
    """Between two order statistics, as numpy's default does."""
    counts, least, greatest = histogram.bins
    ends, step = np.cumsum(counts), histogram.step
    ranks = np.clip(ranks, 0, ends[-1] - 1)
    whole = np.array([np.floor(ranks), np.ceil(ranks)])
    at = np.searchsorted(ends, whole, side="right")
    through = (whole - (ends - counts)[at]) / np.maximum(counts[at] - 1, 1)
    # Half a step more at each end gives every value on the grid an equal share.
    spread = least[at] + through * (greatest - least)[at] + (through - 0.5) * step
    below, above = np.clip(histogram.on_grid(spread), least[at], greatest[at])
    between: Floats = below + (ranks - whole[0]) * (above - below)
    return between


def slack(histogram: Histogram, ranks: Floats, design_effect: float) -> float:
    """How far the value at any of these ranks may be from the events' own."""
    counts, least, greatest = histogram.bins
    first, last = np.searchsorted(np.cumsum(counts)[:-1], [ranks.min(), ranks.max()], side="right")
    widths = greatest - least
    if not widths[first : last + 1].any():
        return 0.0
    rises = _rises(histogram, max(design_effect, 1))
    before, after = np.append(0, rises), np.append(rises, 0)
    # A repeated value with a share s of a bin moves others by up to s of its width. The rise
    # understates s where the neighbour has such a value too.
    uneven = 1.5 * np.maximum(np.abs(before), np.abs(after))
    if np.count_nonzero((before > 0) & (after < 0)) >= _HABIT:
        uneven[:] = 1
    # Values may lie on a coarser grid than their decimal places tell, as multiples of ten do.
    gaps = least[1:] - greatest[:-1]
    steps = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf))
    steps[(counts < _DENSE) | (steps < 1.5 * histogram.step)] = 0
    return float(np.minimum(np.maximum(uneven * widths, steps), widths)[first : last + 1].max())


def _rises(histogram: Histogram, design_effect: float) -> Floats:
    """From each bin's density to the next one's, as a share of the greater; 0 if by chance."""
    counts, least, greatest = histogram.bins
    reach = np.diff(least, append=greatest[-1] + histogram.step)
    share = reach[1:] / (reach[:-1] + reach[1:])
    both = counts[:-1] + counts[1:]
    # One more than the binomial's variance, for bins that hold next to nothing.
    by_chance = _CHANCE * np.sqrt(design_effect * (both * share * (1 - share) + 1))
    this, following = counts[:-1] * share, counts[1:] * (1 - share)
    change = following - this
    return np.where(np.abs(change) > by_chance, change / np.maximum(this, following), 0)
