"""From an entity's key to its weights, 32 replicates at a time. Each has mean 1 and variance 1.

This is part of the stored format. docs/format.md gives test vectors.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bootstream.kernel.lanes import Lanes
from bootstream.keys import GOLDEN, MIX_1, MIX_2

BLOCK = 32

# 65,536 times the distribution function of Poisson(1), rounded.
POISSON_THRESHOLDS = (24109, 48219, 60273, 64292, 65296, 65497, 65531, 65535)


def word(key: Lanes, number: Lanes) -> Lanes:
    """Word `number` of the SplitMix64 sequence that starts at `key`."""
    z = key + (number + 1) * int(GOLDEN)
    z = (z ^ (z >> 30)) * int(MIX_1)
    z = (z ^ (z >> 27)) * int(MIX_2)
    return z ^ (z >> 31)


def uniforms(key: Lanes, block: Lanes) -> Lanes:
    """Each word is four 16-bit uniforms, so a block takes eight words."""
    eight = [0] * 8
    return word(key.pick(eight), block.pick(eight) * 8 + range(8)).split(16)


def poisson(key: Lanes, block: Lanes, table: Any) -> Lanes:
    uniform = uniforms(key, block)
    first, *rest = (uniform.compare(">=", limit).resize(16) for limit in POISSON_THRESHOLDS)
    return sum(rest, first)


def half(key: Lanes, block: Lanes, table: Any) -> Lanes:
    """One bit a replicate, so a word serves two blocks. A set bit is a weight of 2."""
    return (word(key, block >> 1) >> (block & 1) * BLOCK).resize(BLOCK).split(1)


def exponential(key: Lanes, block: Lanes, table: Any) -> Lanes:
    return uniforms(key, block).look_up(table)


@cache
def exponential_table() -> NDArray[np.float32]:
    """Single precision hides the last-digit differences between platforms' logarithms."""
    return (-np.log((np.arange(65_536) + 0.5) / 65_536)).astype(np.float32)


SCHEMES: dict[str, Callable[[Lanes, Lanes, Any], Lanes]] = {
    "poisson": poisson,
    "half": half,
    "exponential": exponential,
}
