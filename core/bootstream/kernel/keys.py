"""From an entity's id, or an event's position, to the 64-bit key that its weights come from.

This is part of the stored format. docs/format.md gives test vectors.
"""

from collections.abc import Sequence
from itertools import repeat

import numpy as np
from xxhash import xxh3_64_intdigest

from bootstream.kernel.arrays import Keys

GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # the three constants of SplitMix64
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)


def entity_keys(ids: Sequence[bytes], field: str, seed: int) -> Keys:
    """Keys for ids given as UTF-8."""
    hashes = map(xxh3_64_intdigest, ids, repeat(field_seed(field, seed)))
    return np.fromiter(hashes, np.uint64, len(ids))


def field_seed(field: str, seed: int) -> int:
    """The hash seed for a field. It includes the name, so user 7 and item 7 are independent."""
    return xxh3_64_intdigest(field.encode(), seed)


def position_keys(origin: str, positions: Keys, within: Keys | None = None) -> Keys:
    """Keys made from the positions of events, for metrics with no entities.

    `origin` names a partition or a file, and `within` numbers the events of one position.
    """
    keys = _mix(np.uint64(xxh3_64_intdigest(origin.encode())) + positions * GOLDEN)
    return _mix(keys if within is None else keys + within * GOLDEN)


def numbered(keys: Keys, numbers: Keys) -> Keys:
    """Keys for the parts of what has these keys, counted from 1. The number 0 keeps its key."""
    return np.where(numbers, _mix(keys + numbers * GOLDEN), keys)


def seeded(keys: Keys, seed: int) -> Keys:
    """Mix a metric's seed into position keys."""
    return _mix(keys ^ np.uint64(xxh3_64_intdigest(b"", seed)))


def _mix(words: Keys) -> Keys:
    """The SplitMix64 finaliser."""
    words = (words ^ (words >> np.uint64(30))) * MIX_1
    words = (words ^ (words >> np.uint64(27))) * MIX_2
    return words ^ (words >> np.uint64(31))
