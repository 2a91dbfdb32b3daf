"""How often entities repeat, and what that does to the product bootstrap (Owen and Eckles)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bootstream.kernel import Keys, seeded
from bootstream.schema import subsets

Subset = tuple[int, ...]
"""Indices into a metric's entity fields."""


def joint_keys(keys: Keys, subset: Subset) -> Keys:
    """One key for each combination of these fields' values."""
    joint: Keys = keys[:, subset[0]]
    for field in subset[1:]:
        joint = seeded(joint, 0) ^ keys[:, field]
    return joint


@dataclass(frozen=True)
class Duplication:
    """Owen and Eckles's duplication indices."""

    distinct: dict[Subset, int]
    gains: dict[Subset, float]
    """ν(u) = Σ (events per distinct value of u)² / n, for each subset u but the empty one."""
    level: float
    """ε: the largest entity's share of the events."""

    @classmethod
    def of(cls, keys: Keys) -> Self:
        distinct, gains, largest = {}, {}, 0
        for subset in subsets(tuple(range(keys.shape[1])))[1:]:
            counts = np.unique(joint_keys(keys, subset), return_counts=True)[1]
            distinct[subset], gains[subset] = len(counts), float(counts @ counts) / len(keys)
            largest = max(largest, int(counts.max()))
        return cls(distinct, gains, largest / len(keys))

    @property
    def variable(self) -> float | None:
        """η: the largest ν(v) / ν(u) with u inside v. None with only one field."""
        gains = self.gains
        return max((gains[v] / gains[u] for v in gains for u in subsets(v)[1:-1]), default=None)


def true_variance(joint: Mapping[Subset, float], fields: Subset) -> float:
    """The variance with these entity fields, each component counted once (inclusion–exclusion).

    `joint` has the variance under one weight for each distinct value of a subset. The product
    bootstrap's variance tends to the plain sum of the same terms.
    """
    if not fields:
        return joint[()]
    alternating = -sum((-1) ** len(subset) * joint[subset] for subset in subsets(fields)[1:])
    # The difference is noisy, and the true variance is never below what one field alone gives.
    return max(alternating, *(joint[field,] for field in fields))
