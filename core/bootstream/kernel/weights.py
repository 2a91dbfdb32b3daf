"""From an entity's key to its weights, 32 replicates at a time. Each has mean 1 and variance 1.

This is part of the stored format. docs/format.md gives test vectors.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from operator import add, mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bootstream.kernel.keys import GOLDEN, MIX_1, MIX_2
from bootstream.kernel.lanes import Lanes, has_register_lookup

BLOCK = 32  # replicates, whose 16-bit uniforms fill one AVX-512 register

# 65,536 times the distribution function of Poisson(1), rounded.
POISSON_THRESHOLDS = (24109, 48219, 60273, 64292, 65296, 65497, 65531, 65535)
# One block in 50 reaches the sixth threshold, which is rare enough for a branch. One in 9 reaches
# the fifth, where mispredictions would cost more than the comparison.
_COMMON_THRESHOLDS = 5
_SIGN_BIT = 2**15

Step = Callable[[Lanes, Lanes, Any], Lanes]
"""Takes the key or the last step's result, the block's number, and the exponential table."""

Multiply = Callable[[Lanes, int], Lanes]


def _splitmix_start(key: Lanes, number: Lanes, multiply: Multiply = mul) -> Lanes:
    """With `_splitmix_finish`, word `number` of the SplitMix64 sequence that starts at `key`."""
    z = key + (number + 1) * int(GOLDEN)
    return multiply(z ^ (z >> 30), int(MIX_1))


def _splitmix_finish(z: Lanes, multiply: Multiply = mul) -> Lanes:
    z = multiply(z ^ (z >> 27), int(MIX_2))
    return z ^ (z >> 31)


def _eight_words(key: Lanes, block: Lanes, table: Any, multiply: Multiply = mul) -> Lanes:
    eight = [0] * 8
    return _splitmix_start(key.shuffle(eight), block.shuffle(eight) * 8 + range(8), multiply)


def _uniforms(words: Lanes, block: Lanes, table: Any) -> Lanes:
    """Each word is four 16-bit uniforms."""
    return _splitmix_finish(words).split(16)


def _poisson(uniform: Lanes, block: Lanes, table: Any) -> Lanes:
    """How many of the thresholds each uniform reaches."""
    if not has_register_lookup():
        first, *rest = (uniform.compare(">=", limit).resize(16) for limit in POISSON_THRESHOLDS)
        return sum(rest, first)
    # The first five lie in different ranges of 1,024. An entry for each range makes the sum
    # carry into its top six bits just at the threshold. The last three lie in the top 64 values.
    carries = []
    for start in range(0, 2**16, 1024):
        passed = sum(limit <= start for limit in POISSON_THRESHOLDS)
        to_next = min(POISSON_THRESHOLDS[passed] - start, 1024)
        carries.append((1024 * (passed + 1) - to_next - start) % 2**16)
    top = range(2**16 - 64, 2**16)
    rare = [sum(limit <= value for limit in POISSON_THRESHOLDS[5:]) for value in top]
    common = (uniform + (uniform >> 10).lookup_short(carries)) >> 10
    return common + uniform.saturating_subtract(top.start).lookup_short(rare)


def _signed_uniforms(words: Lanes, block: Lanes, table: Any) -> Lanes:
    """Words of the uniforms less 32,768, since AVX2 compares only signed numbers."""
    return (_splitmix_finish(words, Lanes.multiply_by_halves).split(16) ^ _SIGN_BIT).split(64)


def _poisson_of_signed(words: Lanes, block: Lanes, table: Any) -> Lanes:
    """Like `_poisson`. It skips the last thresholds unless a uniform reaches them."""

    def reaches(limit: int) -> Lanes:
        return words.split(16).exceeds_signed(limit - 1 - _SIGN_BIT)

    def count(limits: Sequence[int]) -> Lanes:
        return reduce(add, (reaches(limit).resize(16) for limit in limits))

    common = count(POISSON_THRESHOLDS[:_COMMON_THRESHOLDS])
    rare = POISSON_THRESHOLDS[_COMMON_THRESHOLDS:]
    return reaches(rare[0]).if_any(lambda: common + count(rare), common)


def _half(key: Lanes, block: Lanes, table: Any) -> Lanes:
    """One bit per replicate, so a word serves two blocks. A set bit is a weight of 2."""
    return (_splitmix_finish(_splitmix_start(key, block >> 1)) >> (block & 1) * BLOCK).resize(BLOCK)


def _bits(word: Lanes, block: Lanes, table: Any) -> Lanes:
    return word.split(1)


def _bits_by_comparison(word: Lanes, block: Lanes, table: Any) -> Lanes:
    """Like `_bits`, for which LLVM would move each bit on its own without AVX-512's masks."""
    copies = word.split(16).shuffle([lane // 16 for lane in range(BLOCK)])
    masks = [1 << lane % 16 for lane in range(BLOCK)]
    return (copies & masks).compare("==", masks)


def _exponential(uniform: Lanes, block: Lanes, table: Any) -> Lanes:
    return uniform.gather(table)


@cache
def exponential_table() -> NDArray[np.float32]:
    """Single precision hides the last-digit differences between platforms' logarithms."""
    return (-np.log((np.arange(65_536) + 0.5) / 65_536)).astype(np.float32)


SCHEMES: dict[str, tuple[Step, ...]] = {
    "poisson": (_eight_words, _uniforms, _poisson),
    "half": (_half, _bits),
    "exponential": (_eight_words, _uniforms, _exponential),
}

# The same weights, by the steps that are fastest on AVX2, for the schemes of whole numbers.
AVX2_SCHEMES: dict[str, tuple[Step, ...]] = {
    "poisson": (
        partial(_eight_words, multiply=Lanes.multiply_by_halves),
        _signed_uniforms,
        _poisson_of_signed,
    ),
    "half": (_half, _bits_by_comparison),
}
