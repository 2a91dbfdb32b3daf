"""The weighted number of distinct entities, and of those with a value above zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from bootstream.events.batch import Events
from bootstream.kernel import Floats, Integers, Keys, weighted_sums
from bootstream.schema import Definition
from bootstream.sums.part import Part

# The first eight bytes of a stored part say what follows. Only counts are written, but stores
# from version 0.1 may hold keys.
COUNTS, SEEN_KEYS, CONVERTED_KEYS = (form.to_bytes(8, "little") for form in range(3))
_NO_KEYS = np.empty(0, np.uint64)


@dataclass(frozen=True, eq=False)
class Distinct(Part):
    """Distinct entities, as sets of keys or as weighted counts. Sets add by union.

    The counts in `weighted` add as numbers, which is correct only for different entities. The store
    holds counts, and `operators.distinct` ensures that each entity is added to them once.
    """

    kind = "distinct"

    definition: Definition
    seen: Keys
    converted: Keys
    weighted: Floats | None = None

    def counts(self) -> Floats:
        """The weighted counts, as (entities and converted entities, 1 + replicates)."""
        counts = np.zeros((2, 1 + self.definition.replicates))
        for row, keys in zip(counts, (self.seen, self.converted), strict=True):
            if len(keys):
                ones, whole = np.ones((1, len(keys))), np.array([0, len(keys)])
                row += weighted_sums(self.definition, keys[:, None], ones, whole)[0, 0]
        return counts if self.weighted is None else counts + self.weighted

    def shrunk(self, factor: float) -> Self:
        counts = self.counts()
        return self._with_counts(counts[:, :1] + factor * (counts - counts[:, :1]))

    def reordered(self, order: Integers) -> Self:
        return self._with_counts(self.counts()[:, order])

    def _with_counts(self, weighted: Floats) -> Self:
        return replace(self, seen=_NO_KEYS, converted=_NO_KEYS, weighted=weighted)

    @classmethod
    def size(cls, definition: Definition) -> int:
        return 8 + 16 * (1 + definition.replicates) if definition.distinct else 0

    @classmethod
    def build(cls, definition: Definition, events: Events, offsets: Integers) -> list[Self]:
        keys, converts = events.keys[:, 0], events.numbers[:, 0] > 0
        return [
            cls(definition, _union([keys[a:b]]), _union([keys[a:b][converts[a:b]]]))
            for a, b in pairwise(offsets)
        ]

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        weighted = [part.weighted for part in parts if part.weighted is not None]
        return cls(
            parts[0].definition,
            _union([part.seen for part in parts]),
            _union([part.converted for part in parts]),
            np.sum(weighted, axis=0) if weighted else None,
        )

    def to_bytes(self) -> bytes:
        return COUNTS + self.counts().astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, data: memoryview, definition: Definition) -> Self:
        form, empty = bytes(data[:8]), cls(definition, _NO_KEYS, _NO_KEYS)
        if form == SEEN_KEYS:
            return replace(empty, seen=np.frombuffer(data[8:], "<u8"))
        if form == CONVERTED_KEYS:
            return replace(empty, converted=np.frombuffer(data[8:], "<u8"))
        counts = np.frombuffer(data[8:], "<f8").reshape(2, 1 + definition.replicates)
        return replace(empty, weighted=counts)


def _union(sets: Sequence[Keys]) -> Keys:
    keys = np.sort(np.concatenate(sets))
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys
