"""Moments at 16 bits a replicate, for `compact`. The unweighted sums stay exact.

Each row of sums is stored as what the earlier rows do not predict of it. So a statistic in which
the rows nearly cancel, such as a ratio that hardly varies, is as precise as any other.
"""

import numpy as np

from bootstream.schema import Definition
from bootstream.sums.moments import Moments

_LARGEST = 2**15 - 1
# With more numbers in an event, the predictions take too long to fit and too much room to store.
_MAX_WIDTH = 10


def is_rounded(definition: Definition) -> bool:
    """Whether a metric's closed buckets are rounded."""
    return definition.compact and definition.width <= _MAX_WIDTH


def to_rounded_bytes(part: Moments) -> bytes:
    """The stored form, which docs/format.md describes."""
    terms = len(part.sums)
    centres = np.median(part.sums[:, 1:], axis=1)
    factors, digits = np.zeros((terms, terms)), np.zeros((terms, part.sums.shape[1] - 1))
    for term, replicates in enumerate(part.sums[:, 1:]):
        whole = np.rint(centres[term])
        if (replicates == np.rint(replicates)).all() and abs(replicates - whole).max() <= _LARGEST:
            # Counts stay exact, so that a replicate with no event or no success has none.
            centres[term], factors[term, term], digits[term] = whole, 1, replicates - whole
            continue
        centres[term] = replicates.mean()
        rest = replicates - centres[term]
        known = np.vstack([np.ones(len(rest)), digits[:term]])
        fit = np.linalg.lstsq(known.T, rest)[0]
        rest -= fit @ known
        centres[term] += fit[0]
        factors[term, :term] = fit[1:]
        factors[term, term] = step = abs(rest).max() / _LARGEST
        digits[term] = np.rint(rest / (step or 1))
    extremes = np.array([part.minimum, part.maximum])
    doubles = [extremes, part.shift, part.sums[:, 0], centres, factors[np.tril_indices(terms)]]
    return np.concatenate(doubles).astype("<f8").tobytes() + digits.astype("<i2").tobytes()


def from_rounded_bytes(kind: type[Moments], data: memoryview, definition: Definition) -> Moments:
    """The inverse of `to_rounded_bytes`. Raises `ValueError` if the bytes do not fit."""
    width, terms = definition.width, _terms(definition)
    doubles = np.frombuffer(data, "<f8", _doubles(definition))
    digits = np.frombuffer(data[doubles.nbytes :], "<i2").reshape(terms, definition.replicates)
    unweighted, centres = doubles[2 + width :][: 2 * terms].reshape(2, terms, 1)
    factors = np.zeros((terms, terms))
    factors[np.tri(terms, dtype=bool)] = doubles[2 + width + 2 * terms :]
    sums = np.hstack([unweighted, centres + factors @ digits])
    return kind(sums, doubles[2 : 2 + width], float(doubles[0]), float(doubles[1]))


def rounded_size(definition: Definition) -> int:
    """The bytes of one rounded part."""
    return 8 * _doubles(definition) + 2 * _terms(definition) * definition.replicates


def _terms(definition: Definition) -> int:
    return (definition.width + 1) * (definition.width + 2) // 2


def _doubles(definition: Definition) -> int:
    terms = _terms(definition)
    return 2 + definition.width + 2 * terms + terms * (terms + 1) // 2
