"""Permutation tests of whether two samples of vectors have one mean, in any dimension.

Each statistic grows with |Aᵀz|², where z marks one side and the matrix A does not depend on the
sides. So one matrix product gives it under every permutation.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.linalg import norm, qr, svd

from bootstream.kernel import Floats
from bootstream.sums import Sample

_ROUNDING = 1e-9  # smaller relative differences are treated as rounding error
_TARGET_UNPAIRED = 20  # more would allow more permutations, but discard more vectors


def unpaired(ours: Sample, theirs: Sample) -> tuple[Sample, Sample]:
    """Drop some shared entities from the larger side, if the smaller has few unpaired ones.

    Unpaired entities are permuted only among themselves. If all were on the larger side, as new
    entities are, no permutation would move them, and a shift in them could not be detected.
    """
    if len(ours.keys) < len(theirs.keys):
        theirs, ours = unpaired(theirs, ours)
        return ours, theirs
    shared = np.flatnonzero(np.isin(ours.keys, theirs.keys))
    wanted = min((len(ours.keys) - len(shared)) // 2, _TARGET_UNPAIRED)
    lacking = max(wanted - (len(theirs.keys) - len(shared)), 0)
    kept = np.delete(np.arange(len(ours.keys)), shared[: min(lacking, len(shared) // 2)])
    fewer = replace(ours, keys=ours.keys[kept], ranks=ours.ranks[kept], vectors=ours.vectors[kept])
    return fewer, theirs


@dataclass(frozen=True, eq=False)
class Pooled:
    """Both sides' vectors. Methods return a statistic as observed, then under each permutation."""

    vectors: Floats
    """Centred, and in an order that is independent of their sides."""
    sides: Floats
    """(1 + permutations, vectors): each row marks one side, is centred, and has length 1."""
    span: Floats
    """An orthonormal basis of the vectors' columns."""
    shared: int

    @classmethod
    def of(
        cls, ours: Sample, theirs: Sample, permutations: int, random: np.random.Generator
    ) -> Self:
        """Pool the two samples, and draw the permutations."""
        keys = np.append(ours.keys, theirs.keys)
        order = np.lexsort((np.append(ours.ranks, theirs.ranks), keys))
        vectors = np.vstack([ours.vectors, theirs.vectors])[order]
        vectors -= vectors[0].copy()  # so that a constant column is exactly zero
        vectors -= vectors.mean(axis=0)

        sides = np.tile(order < len(ours.keys), (1 + permutations, 1))
        # An entity's two vectors are correlated, so they are only swapped with each other.
        pairs = np.flatnonzero(np.diff(keys[order]) == 0)
        alone = np.setdiff1d(np.arange(len(keys)), np.append(pairs, pairs + 1))
        sides[1:, alone] = random.permuted(sides[1:, alone], axis=1)
        sides[1:, pairs] = random.random((permutations, len(pairs))) < 0.5
        sides[1:, pairs + 1] = ~sides[1:, pairs]
        centred = sides - sides[0].mean()

        largest = np.abs(vectors).max(axis=0)
        axes, sizes, _ = svd(vectors / np.where(largest > 0, largest, 1), full_matrices=False)
        span = axes[:, sizes > _ROUNDING * sizes[0]]
        return cls(vectors, centred / norm(centred[0]), span, len(pairs))

    @property
    def rank(self) -> int:
        return len(self.span.T)

    @property
    def projected_dimensions(self) -> int:
        return min((len(self.vectors) - 2) // 2, self.rank)

    def projected(self, projections: int, random: np.random.Generator) -> Floats:
        """Hotelling's T², averaged over uniformly random projections."""
        if self.projected_dimensions == self.rank:  # then no projection loses anything
            return self._variance_ratio(self.span)
        # T² depends only on the subspace, which for a Gaussian matrix G is uniform. X·G has the
        # distribution of (X·Xᵀ)^½·G, whose cost does not grow with the dimensions.
        root, shape = self._root, (len(self.vectors), self.projected_dimensions)
        spans = (qr(root @ random.standard_normal(shape))[0] for _ in range(projections))
        return sum(map(self._variance_ratio, spans), np.zeros(len(self.sides))) / projections

    def hotelling(self) -> Floats | None:
        """Hotelling's T², or None where the pooled covariance has no inverse."""
        return self._variance_ratio(self.span) if self.rank <= len(self.vectors) - 2 else None

    def dempster(self) -> Floats:
        """Dempster's statistic: the squared distance between the means / the covariance's trace."""
        return self._variance_ratio(self._root / norm(self._root))

    @cached_property
    def _root(self) -> Floats:
        axes, sizes, _ = svd(self.vectors, full_matrices=False)
        root: Floats = (axes * (sizes / sizes[0])) @ axes.T
        return root

    def _variance_ratio(self, matrix: Floats) -> Floats:
        """The scatter between the sides, over the variance within them."""
        between = np.square(self.sides @ matrix).sum(axis=1)
        # The floor keeps the ratio finite when each side is constant.
        ratio: Floats = (len(self.vectors) - 2) * between / np.maximum(1 - between, 1e-12)
        return ratio


def p_value(statistics: Floats) -> float:
    """The permutation p-value. The observed sides count as one, which makes the level exact."""
    return float(np.mean(statistics >= statistics[0] * (1 - _ROUNDING) - _ROUNDING))


def operations(vectors: int, dimensions: int, projections: int, permutations: int) -> float:
    """About how many floating-point operations the tests take."""
    rank, k = min(vectors, dimensions), min(vectors // 2, dimensions)
    each = vectors * k * (2 * vectors + 4 * k + 2 * permutations)
    return float(
        vectors * rank * (4 * dimensions + 24 * rank) + each * (projections if k < rank else 1)
    )
