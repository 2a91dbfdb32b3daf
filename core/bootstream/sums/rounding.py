"""Moments at 16 bits a replicate, for `compact`. The unweighted sums stay exact.

Each row of sums is stored as what the other rows do not predict of it. So a statistic in which
the rows nearly cancel, such as a ratio that hardly varies, is as precise as any other.
"""

import numpy as np

from bootstream.schema import Definition
from bootstream.sums.moments import Moments

_LARGEST = 2**15 - 1
# With more numbers in an event, the predictions take too long to fit and too much room to store.
_MAX_WIDTH = 10
# An outlier makes the steps coarse for the replicates without it, which give one of the bounds. So
# the error is compared with the narrower of the two tails, not with the standard error.
_TAILS, _MAX_ERROR = (0.01, 0.25, 0.75, 0.99), 0.005


def is_rounded(definition: Definition) -> bool:
    """Whether a metric's closed buckets are rounded."""
    return definition.compact and definition.width <= _MAX_WIDTH


def to_rounded_bytes(part: Moments) -> bytes:
    """The stored form, which docs/format.md describes: the exact one, if rounding could matter."""
    sums, terms = part.sums[:, 1:], len(part.sums)
    centres, factors = np.rint(np.median(sums, axis=1)), np.zeros((terms, terms))
    digits = sums - centres[:, None]
    # Counts stay exact, so that a replicate with no event or no success has none.
    is_done = ((digits == np.rint(digits)) & (abs(digits) <= _LARGEST)).all(axis=1)
    factors[is_done, is_done] = 1
    inexact = ~is_done
    for term in np.flatnonzero(inexact):
        mean = sums[term].mean()
        known = np.vstack([np.ones(sums.shape[1]), digits[is_done]])
        fit = np.linalg.lstsq(known.T, sums[term] - mean)[0]
        rest = sums[term] - mean - fit @ known
        centres[term], factors[term, is_done] = mean + fit[0], fit[1:]
        factors[term, term] = step = abs(rest).max() / _LARGEST
        digits[term], is_done[term] = rest / (step or 1), True
    errors = abs(centres[:, None] + factors @ np.rint(digits) - sums).max(axis=1)
    tails = np.diff(np.quantile(sums, _TAILS, axis=1), axis=0)[::2].min(axis=0)
    # A sum of exactly zero must stay so: it makes a ratio or a relative effect undefined.
    matters = (errors > _MAX_ERROR * tails) | (sums == 0).any(axis=1)
    if matters[inexact].any():
        return part.to_bytes()
    extremes = np.array([part.minimum, part.maximum])
    doubles = [extremes, part.shift, part.sums[:, 0], centres, factors.ravel()]
    return np.concatenate(doubles).astype("<f8").tobytes() + np.rint(digits).astype("<i2").tobytes()


def from_rounded_bytes(kind: type[Moments], data: memoryview, definition: Definition) -> Moments:
    """The inverse of `to_rounded_bytes`. Raises `ValueError` if the bytes do not fit."""
    if len(data) == kind.size(definition):  # never the rounded size, for any width and replicates
        return kind.from_bytes(data, definition)
    width, terms = definition.width, definition.terms
    doubles = np.frombuffer(data, "<f8", _doubles(definition))
    digits = np.frombuffer(data[doubles.nbytes :], "<i2").reshape(terms, definition.replicates)
    unweighted, centres = doubles[2 + width :][: 2 * terms].reshape(2, terms, 1)
    factors = doubles[2 + width + 2 * terms :].reshape(terms, terms)
    sums = np.hstack([unweighted, centres + factors @ digits])
    return kind(sums, doubles[2 : 2 + width], float(doubles[0]), float(doubles[1]))


def rounded_size(definition: Definition) -> int:
    """The bytes of one rounded part."""
    return 8 * _doubles(definition) + 2 * definition.terms * definition.replicates


def _doubles(definition: Definition) -> int:
    terms = definition.terms
    return 2 + definition.width + 2 * terms + terms**2
