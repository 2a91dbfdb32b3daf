"""The weighted sums of z·zᵀ for z = (1, value, denominator, covariates…), about a shift."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from bootstream.events.batch import Events
from bootstream.kernel import Floats, Integers, weighted_sums
from bootstream.schema import Definition
from bootstream.sums.part import Part

_MAX_PRODUCTS = 2**23  # held at once: 64 MB. More would take fewer kernel calls, but more memory.
# The rounding error of a smaller covariate cannot hide a sum of squares of 1 or more.
_HUGE_COVARIATE = 1e6

_Weigh = Callable[..., Floats]


@dataclass(frozen=True, eq=False)
class Moments(Part):
    """Shifted sums of products. A method returns the unweighted result, then each replicate's.

    The arguments `i` and `j` index an event's numbers, where 0 is the value.
    """

    kind = "moments"

    sums: Floats
    """(the upper triangle of z·zᵀ row by row, 1 + replicates), with `shift` subtracted from z."""
    shift: Floats
    """One for each number. It lies near their mean, so that values near 1e9 keep their variance."""
    minimum: float
    maximum: float
    """With `minimum`, the range of the values. For an outcome they are only bounds: they include
    retracted values, and the size of a huge retracted covariate, to bound its rounding error."""

    @property
    def n(self) -> int:
        """The unweighted number of events. `count` also has each replicate's."""
        return int(self.sums.item(0))

    @property
    def count(self) -> Floats:
        count: Floats = self.sums[0]
        return count

    def sum(self, i: int = 0) -> Floats:
        total: Floats = self.sums[1 + i] + self.shift[i] * self.count
        return total

    def mean(self, i: int = 0) -> Floats:
        mean: Floats = self.sums[1 + i] / self.count
        mean += self.shift.item(i)
        return mean

    def covariance(self, i: int = 0, j: int = 0) -> Floats:
        """The plug-in covariance: without Bessel's correction, n / (n − 1)."""
        product = self.sums[_row_index(len(self.shift))[1 + i, 1 + j]]
        central: Floats = (product - self.sums[1 + i] * self.sums[1 + j] / self.count) / self.count
        return np.maximum(central, 0) if i == j else central

    def unweighted_variance(self) -> float:
        """`covariance()[0]`, without the cost of the replicates."""
        n, total, squares = (self.sums.item(row, 0) for row in (0, 1, 1 + len(self.shift)))
        return max((squares - total * total / n) / n, 0.0)

    def unweighted_squares(self) -> Floats:
        """For each number, the sum of its squares about zero, and at least n · mean²."""
        own, numbers = replace(self, sums=self.sums[:, :1]), range(len(self.shift))
        return self.n * np.concatenate([own.covariance(i, i) + own.mean(i) ** 2 for i in numbers])

    def matrices(self) -> Floats:
        """The Gram matrices of the shifted z, as (1 + replicates, len(z), len(z))."""
        return np.moveaxis(self.sums[_row_index(len(self.shift))], -1, 0)

    def about(self, shift: Floats) -> Self:
        """The same sums, taken about another shift."""
        if np.array_equal(shift, self.shift):
            return self
        i, j = _pairs(len(shift))
        move = np.append(0.0, self.shift - shift)[:, None]
        # The first rows are Σ z, and Σ (zᵢ + mᵢ)(zⱼ + mⱼ) expands into them.
        firsts = self.sums
        moved = self.sums + move[i] * firsts[j] + move[j] * (firsts[i] + move[i] * self.count)
        return replace(self, sums=moved, shift=shift)

    def shrunk(self, factor: float) -> Self:
        return replace(self, sums=self.sums[:, :1] + factor * (self.sums - self.sums[:, :1]))

    def reordered(self, order: Integers) -> Self:
        return replace(self, sums=self.sums[:, order])

    @classmethod
    def size(cls, definition: Definition) -> int:
        return 8 * (2 + definition.width + definition.terms * (1 + definition.replicates))

    @classmethod
    def build(
        cls, definition: Definition, events: Events, offsets: Integers, weigh: _Weigh | None = None
    ) -> list[Self]:
        """`weigh` replaces the kernel's `weighted_sums`, for weights that are not hashed."""
        weigh = weigh or partial(weighted_sums, definition)
        # Many covariates make thousands of products an event, so events are taken in slices.
        limit = _MAX_PRODUCTS // definition.terms
        if len(events) <= limit:
            return cls._build(events, offsets, weigh)
        totals: dict[int, Self] = {}
        for first in range(0, len(events), limit):
            chunk = events.take(slice(first, first + limit))
            edges = np.clip(offsets - first, 0, len(chunk))
            parts = cls._build(chunk, np.unique(edges), weigh)
            for at, part in zip(np.flatnonzero(np.diff(edges)).tolist(), parts, strict=True):
                totals[at] = cls.total([totals[at], part]) if at in totals else part
        return list(totals.values())

    @classmethod
    def _build(cls, events: Events, offsets: Integers, weigh: _Weigh) -> list[Self]:
        starts, lengths = offsets[:-1], np.diff(offsets)
        numbers = np.ascontiguousarray(events.numbers.T)
        low = np.minimum.reduceat(numbers, starts, axis=1)
        high = np.maximum.reduceat(numbers, starts, axis=1)
        mean = np.add.reduceat(numbers, starts, axis=1) / lengths
        deviations = numbers - np.repeat(mean, lengths, axis=1)
        spread = np.sqrt(np.add.reduceat(deviations**2, starts, axis=1) / lengths)
        shifts = np.where(low == high, low, _round_shift(mean, spread))
        if events.signs is not None:
            shifts = np.zeros_like(shifts)  # a change to some rows has no mean to be near
            retracted = np.abs(numbers[1:]).max(axis=0, initial=0) * (events.signs < 0)
            largest = np.maximum.reduceat(retracted, starts)
            np.maximum(high[0], largest, out=high[0], where=largest >= _HUGE_COVARIATE)

        i, j = _pairs(len(numbers))
        z = np.empty((len(i), len(events)))
        z[0] = 1
        np.subtract(numbers, np.repeat(shifts, lengths, axis=1), out=z[1 : 1 + len(numbers)])
        for term in range(1 + len(numbers), len(i)):
            np.multiply(z[i[term]], z[j[term]], out=z[term])
        if events.signs is not None:
            z *= events.signs
        sums = weigh(events.keys, z, offsets, out_of_bag=cls is OutOfBag)
        return list(map(cls, sums, shifts.T, low[0].tolist(), high[0].tolist()))

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        # Most parts share a shift, and those add as they are.
        by_shift: dict[bytes, Self] = {}
        for part in parts:
            if (total := by_shift.get(key := part.shift.tobytes())) is None:
                by_shift[key] = cls(part.sums.copy(), part.shift, part.minimum, part.maximum)
            else:
                np.add(total.sums, part.sums, out=total.sums)
        pieces = list(by_shift.values())
        shift = pieces[0].shift if len(pieces) == 1 else cls._common_shift(pieces)
        sums = pieces[0].about(shift).sums
        for piece in pieces[1:]:
            sums += piece.about(shift).sums
        return cls(sums, shift, min(p.minimum for p in parts), max(p.maximum for p in parts))

    @classmethod
    def _common_shift(cls, parts: Sequence[Self]) -> Floats:
        width = len(parts[0].shift)
        unweighted = np.array([part.sums[:, 0] for part in parts])
        shifts = np.array([part.shift for part in parts])
        counts, firsts = unweighted[:, :1], unweighted[:, 1 : 1 + width]
        squares = unweighted[:, np.diagonal(_row_index(width))[1:]]
        mean = shifts[0] + (firsts + counts * (shifts - shifts[0])).sum(0) / counts.sum()
        gap = shifts - mean
        variance = (squares + 2 * gap * firsts + gap**2 * counts).sum(0) / counts.sum()
        return _round_shift(mean, np.sqrt(np.maximum(variance, 0)))

    def to_bytes(self) -> bytes:
        head = np.array([self.minimum, self.maximum, *self.shift.tolist()], "<f8")
        return head.tobytes() + self.sums.astype("<f8", copy=False).tobytes()

    @classmethod
    def from_bytes(cls, data: memoryview, definition: Definition) -> Self:
        doubles, width = np.frombuffer(data, "<f8"), definition.width
        sums = doubles[2 + width :].reshape(len(_pairs(width)[0]), 1 + definition.replicates)
        return cls(sums, doubles[2 : 2 + width], doubles.item(0), doubles.item(1))


class OutOfBag(Moments):
    """Each replicate sums the events of weight zero. The unweighted sums hold all events."""

    kind = "out-of-bag"

    @classmethod
    def size(cls, definition: Definition) -> int:
        return super().size(definition) if definition.out_of_bag else 0


class PoissonCounts(Moments):
    """Counts under Poisson weights, for `effective_n`. Multinomial counts have a fixed total."""


def _round_shift(mean: Floats, spread: Floats) -> Floats:
    """A round binary number within three standard deviations of the mean; zero if possible.

    At that distance the variance loses at most one digit. A round shift keeps sums of whole numbers
    exact, and most cells of a metric get the same one.
    """
    grid = np.ldexp(1.0, np.frexp(spread)[1] + 1)
    rounded = np.where(spread > 0, np.round(mean / grid) * grid, mean)
    return np.where(np.abs(mean) <= 3 * spread, 0.0, rounded)


@cache
def _pairs(width: int) -> tuple[Integers, Integers]:
    return np.triu_indices(1 + width)


@cache
def _row_index(width: int) -> Integers:
    """The row of the sums that holds each entry of z·zᵀ."""
    i, j = _pairs(width)
    places = np.empty((1 + width, 1 + width), np.int64)
    places[i, j] = places[j, i] = np.arange(len(i))
    return places
