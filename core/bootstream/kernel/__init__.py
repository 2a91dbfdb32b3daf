"""The compiled kernel: from entity keys to weights, and from weights to sums."""

from bootstream.kernel.arrays import Floats, Integers, Keys, Mask
from bootstream.kernel.keys import numbered, position_keys, seeded
from bootstream.kernel.summation import usable_cores, weighted_sums

__all__ = [
    "Floats",
    "Integers",
    "Keys",
    "Mask",
    "numbered",
    "position_keys",
    "seeded",
    "usable_cores",
    "weighted_sums",
]
