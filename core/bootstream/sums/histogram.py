"""Log-scale histograms for quantiles: fine bins for the values, coarse ones for the replicates.

A bin is the doubles that share their leading bits, so dropping one more bit joins bins in pairs.
Each histogram drops as few bits as keep it within its budget of occupied bins. That depends on
the values alone, never on how they were split, and leaves discrete data with a bin per value.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bootstream.events.batch import Events
from bootstream.kernel import Floats, Integers, weighted_sums
from bootstream.schema import Definition
from bootstream.sums.part import Part

# More bins are more exact, but larger. With these a cell is at most 384 KB at 1,000 replicates, and
# 1,300 bins of the widest size cover three decades. docs/methods.md explains both budgets.
FINE_BINS, COARSE_BINS = 1300, 82
# Fine bins keep seven bits of the mantissa whatever the budget, so none is over 0.79% wide.
_MAX_FINE_BITS = 45
_MAX_DECIMALS = 4  # values with more count as continuous; the stored format fixes this number
_HEAD = struct.Struct("<IHBBB7x")
_STORED_TYPES = {1: "i1", 2: "<i2", 4: "<f4"}


@dataclass(frozen=True, eq=False)
class Histogram(Part):
    """The distribution of the values, and how each replicate deviates from it."""

    kind = "histogram"
    worth_rows = 1024

    bins: Floats
    """The fine bins in order, as three rows: count, minimum, maximum."""
    deviations: NDArray[np.float32]
    """(coarse bins, replicates): the weighted count minus the unweighted count."""
    fine_bits: int
    coarse_bits: int
    decimals: int
    """How many decimal places the values have; `_MAX_DECIMALS` + 1 stands for more."""

    @cached_property
    def coarse_starts(self) -> Integers:
        """The first fine bin of each coarse bin."""
        return _starts(self.bins[1], self.coarse_bits)

    @property
    def step(self) -> float:
        """The resolution of the values, such as 0.01 for cents; 0 if they are continuous."""
        return 10.0**-self.decimals if self.decimals <= _MAX_DECIMALS else 0.0

    def on_grid(self, values: Floats) -> Floats:
        """Round values to the decimal places that the data have."""
        return np.round(values, self.decimals) if self.step else values

    def reordered(self, order: Integers) -> Self:
        return replace(self, deviations=self.deviations[:, order[1:] - 1])

    @classmethod
    def size(cls, definition: Definition) -> int:
        return cls.size_for(definition, FINE_BINS)

    @classmethod
    def size_for(cls, definition: Definition, events: int, deviation_bytes: int = 4) -> int:
        deviations = deviation_bytes * min(events, COARSE_BINS) * definition.replicates
        return _HEAD.size + 24 * min(events, FINE_BINS) + deviations if definition.quantiles else 0

    @classmethod
    def build(cls, definition: Definition, events: Events, offsets: Integers) -> list[Self]:
        return [cls._of(definition, events.take(slice(a, b))) for a, b in pairwise(offsets)]

    @classmethod
    def _of(cls, definition: Definition, events: Events) -> Self:
        order = np.argsort(events.numbers[:, 0])
        values = events.numbers[order, 0] + 0.0
        bins, fine, coarse = _binned(np.array([np.ones(len(values)), values, values]), 0, 0)
        offsets = np.append(_starts(values, coarse), len(values))
        counts = weighted_sums(definition, events.keys[order], np.ones((1, len(values))), offsets)
        deviations = np.empty((len(counts), definition.replicates), np.float32)
        np.subtract(counts[:, 0, 1:], counts[:, 0, :1], out=deviations, casting="same_kind")
        exact = (d for d in range(_MAX_DECIMALS + 1) if (np.round(values, d) == values).all())
        return cls(bins, deviations, fine, coarse, next(exact, _MAX_DECIMALS + 1))

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        every = np.concatenate([part.bins for part in parts], axis=1)
        bins, fine, coarse = _binned(
            every[:, np.argsort(every[1])],
            max(part.fine_bits for part in parts),
            max(part.coarse_bits for part in parts),
        )
        floors = bins[1, _starts(bins[1], coarse)]
        deviations = np.zeros((len(floors), parts[0].deviations.shape[1]), np.float32)
        for part in parts:
            rows = np.searchsorted(floors, part.bins[1, part.coarse_starts], side="right") - 1
            for row, deviation in zip(rows.tolist(), part.deviations, strict=True):
                deviations[row] += deviation
        return cls(bins, deviations, fine, coarse, max(part.decimals for part in parts))

    def to_bytes(self) -> bytes:
        largest, size = np.abs(self.deviations).max(), 4
        if largest < 2**15 and (np.rint(self.deviations) == self.deviations).all():
            size = 1 if largest < 2**7 else 2
        head = _HEAD.pack(self.bins.shape[1], size, self.fine_bits, self.coarse_bits, self.decimals)
        deviations = self.deviations.astype(_STORED_TYPES[size])
        return head + self.bins.astype("<f8").tobytes() + deviations.tobytes()

    @classmethod
    def from_bytes(cls, data: memoryview, definition: Definition) -> Self:
        count, size, fine, coarse, decimals = _HEAD.unpack_from(data)
        bins = np.frombuffer(data, "<f8", 3 * count, _HEAD.size).reshape(3, count)
        deviations = np.frombuffer(data[_HEAD.size + bins.nbytes :], _STORED_TYPES[size])
        shape = len(_starts(bins[1], coarse)), definition.replicates
        return cls(bins, deviations.reshape(shape).astype(np.float32), fine, coarse, decimals)


def _binned(pieces: Floats, fine: int, coarse: int) -> tuple[Floats, int, int]:
    """Merge sorted (count, minimum, maximum) bins into fine bins. Drop at least the given bits.

    Returns the bins, and how many bits the fine and the coarse ones drop.
    """
    ordered = _ordered(pieces[1])
    # Neighbours share a bin once the highest bit in which they differ is dropped.
    gaps = np.sort((ordered[1:] ^ ordered[:-1]).view(np.uint64))

    def bits_for(budget: int) -> int:
        return int(gaps[-budget]).bit_length() if len(gaps) >= budget else 0

    fine = max(fine, min(bits_for(FINE_BINS), _MAX_FINE_BITS))
    starts = _starts(pieces[1], fine)
    bins = np.array(
        [
            np.add.reduceat(pieces[0], starts),
            pieces[1, starts],
            np.maximum.reduceat(pieces[2], starts),
        ]
    )
    return bins, fine, max(coarse, bits_for(COARSE_BINS))


def _ordered(values: Floats) -> Integers:
    """The doubles' bits as integers, which keep their order and grow as their logarithm does."""
    magnitude = np.abs(values).view(np.int64)
    return np.where(values < 0, -magnitude, magnitude)


def _starts(values: Floats, bits: int) -> Integers:
    """Where sorted values enter a new bin."""
    leading = _ordered(values) >> bits
    return np.flatnonzero(np.append(True, leading[1:] != leading[:-1]))
