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

# Smaller differences than this, in proportion, are rounding.
_ROUNDING = 1e-9
_ENOUGH_ALONE = 20


def unpaired(ours: Sample, theirs: Sample) -> tuple[Sample, Sample]:
    """Leave some shared entities on the smaller side only, if it has few of its own.

    Entities on one side trade places only with others such. Were they all on the larger side, as
    newcomers are, no permutation would move them, and no shift of theirs could be seen.
    """
    if len(ours.keys) < len(theirs.keys):
        theirs, ours = unpaired(theirs, ours)
        return ours, theirs
    shared = np.flatnonzero(np.isin(ours.keys, theirs.keys))
    wanted = min((len(ours.keys) - len(shared)) // 2, _ENOUGH_ALONE)
    lacking = max(wanted - (len(theirs.keys) - len(shared)), 0)
    kept = np.delete(np.arange(len(ours.keys)), shared[: min(lacking, len(shared) // 2)])
    fewer = replace(ours, keys=ours.keys[kept], lots=ours.lots[kept], vectors=ours.vectors[kept])
    return fewer, theirs


@dataclass(frozen=True, eq=False)
class Pooled:
    """Both sides' vectors. Methods return a statistic as observed, then under each permutation."""

    vectors: Floats
    """Centred, and in an order that says nothing of their sides."""
    sides: Floats
    """(1 + permutations, vectors): each row marks one side, is centred, and has length 1."""
    span: Floats
    """An orthonormal basis of the vectors' columns."""
    shared: int

    @classmethod
    def of(
        cls, ours: Sample, theirs: Sample, permutations: int, random: np.random.Generator
    ) -> Self:
        keys = np.append(ours.keys, theirs.keys)
        order = np.lexsort((np.append(ours.lots, theirs.lots), keys))
        vectors = np.vstack([ours.vectors, theirs.vectors])[order]
        vectors -= vectors[0].copy()  # so that a constant column is exactly zero
        vectors -= vectors.mean(axis=0)

        sides = np.tile(order < len(ours.keys), (1 + permutations, 1))
        # An entity's two vectors resemble each other, so they only ever trade places.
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
            return self._against_noise(self.span)
        # T² depends only on the subspace, which for a Gaussian matrix G is uniform. X·G has the
        # distribution of (X·Xᵀ)^½·G, whose cost does not grow with the dimensions.
        root, shape = self._root, (len(self.vectors), self.projected_dimensions)
        spans = (qr(root @ random.standard_normal(shape))[0] for _ in range(projections))
        return sum(map(self._against_noise, spans), np.zeros(len(self.sides))) / projections

    def hotelling(self) -> Floats | None:
        """None where the pooled covariance has no inverse."""
        return self._against_noise(self.span) if self.rank <= len(self.vectors) - 2 else None

    def dempster(self) -> Floats:
        """The squared distance between the means, over the trace of the pooled covariance."""
        return self._against_noise(self._root / norm(self._root))

    @cached_property
    def _root(self) -> Floats:
        axes, sizes, _ = svd(self.vectors, full_matrices=False)
        root: Floats = (axes * (sizes / sizes[0])) @ axes.T
        return root

    def _against_noise(self, matrix: Floats) -> Floats:
        """From the share of the scatter that lies between the sides."""
        between = np.square(self.sides @ matrix).sum(axis=1)
        ratio: Floats = (len(self.vectors) - 2) * between / np.maximum(1 - between, 1e-12)
        return ratio


def p_value(statistics: Floats) -> float:
    """The observed sides count as one permutation, which makes the level exact."""
    return float(np.mean(statistics >= statistics[0] * (1 - _ROUNDING) - _ROUNDING))


def operations(vectors: int, dimensions: int, projections: int, permutations: int) -> float:
    """About how many floating-point operations the tests take."""
    rank, k = min(vectors, dimensions), min(vectors // 2, dimensions)
    each = vectors * k * (2 * vectors + 4 * k + 2 * permutations)
    return float(
        vectors * rank * (4 * dimensions + 24 * rank) + each * (projections if k < rank else 1)
    )
