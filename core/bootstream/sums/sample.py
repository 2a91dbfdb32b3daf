"""A bounded sample of vectors: one for each of the entities with the smallest keys."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from xxhash import xxh3_64_intdigest

from bootstream.events.batch import Events
from bootstream.kernel import Floats, Integers, Keys
from bootstream.schema import Definition
from bootstream.sums.part import Part


@dataclass(frozen=True, eq=False)
class Sample(Part):
    """A bottom-k sample. Keys are hashes, so it is random but does not depend on event order."""

    kind = "sample"

    capacity: int
    keys: Keys
    """In increasing order."""
    ranks: Keys
    """A hash of each vector. Of an entity's vectors, the one with the smallest hash is kept."""
    vectors: Floats

    @classmethod
    def size(cls, definition: Definition) -> int:
        return cls.size_for(definition, definition.sample_size)

    @classmethod
    def size_for(cls, definition: Definition, events: int) -> int:
        row = 16 + 8 * (definition.dimensions or 1)
        return row * min(events, definition.sample_size) if definition.vector else 0

    @classmethod
    def build(cls, definition: Definition, events: Events, offsets: Integers) -> list[Self]:
        return [cls._of(definition, events.take(slice(a, b))) for a, b in pairwise(offsets)]

    @classmethod
    def _of(cls, definition: Definition, events: Events) -> Self:
        largest = np.unique(events.keys[:, 0])[: definition.sample_size][-1]
        events = events.take(events.keys[:, 0] <= largest)
        assert events.vectors is not None
        keys, vectors = events.keys[:, 0], np.ascontiguousarray(events.vectors + 0.0, "<f8")
        # With the time in its rank, a vector that an entity sends often is kept more often.
        salts = keys ^ events.times.view(np.uint64) if definition.time else keys
        ranks = np.fromiter(map(xxh3_64_intdigest, vectors, salts.tolist()), np.uint64, len(keys))
        kept = _smallest(keys, ranks, definition.sample_size)
        return cls(definition.sample_size, keys[kept], ranks[kept], vectors[kept])

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        keys = np.concatenate([part.keys for part in parts])
        ranks = np.concatenate([part.ranks for part in parts])
        kept = _smallest(keys, ranks, parts[0].capacity)
        rows = [row for part in parts for row in part.vectors]
        return cls(parts[0].capacity, keys[kept], ranks[kept], np.array([rows[i] for i in kept]))

    def to_bytes(self) -> bytes:
        head = np.append(self.keys, self.ranks).astype("<u8")
        return head.tobytes() + self.vectors.astype("<f8", copy=False).tobytes()

    @classmethod
    def from_bytes(cls, data: memoryview, definition: Definition) -> Self:
        dimensions = definition.dimensions or 0
        count = len(data) // (16 + 8 * dimensions)
        keys, ranks = np.frombuffer(data, "<u8", 2 * count).reshape(2, count)
        vectors = np.frombuffer(data[16 * count :], "<f8").reshape(count, dimensions)
        return cls(definition.sample_size, keys, ranks, vectors)

    def reordered(self, order: Integers) -> Self:
        """Change the keys' low 24 bits, so that they are other entities of about the same rank."""
        return replace(self, keys=self.keys ^ np.uint64(xxh3_64_intdigest(order.tobytes()) >> 40))


def _smallest(keys: Keys, ranks: Keys, capacity: int) -> Integers:
    order = np.lexsort((ranks, keys))
    firsts: Integers = order[np.append(True, keys[order][1:] != keys[order][:-1])]
    return firsts[:capacity]
