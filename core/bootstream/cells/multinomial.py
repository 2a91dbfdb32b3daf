"""The classic bootstrap: draw n of n events, or of each entity field's levels, with replacement.

A weight depends on the number of events, so all the events are held in memory.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from xxhash import xxh3_64_intdigest

from bootstream.cells.partition import Cell, SortedEvents
from bootstream.events.batch import Events
from bootstream.kernel import Floats, Integers, Keys, weighted_sums
from bootstream.schema import Definition
from bootstream.sums import Distinct, Histogram, Kind, Moments, Part, PoissonCounts, Sums

_MAX_BLOCK_WEIGHTS = 2**22  # 32 MB; larger blocks take fewer matrix products, but more memory


@dataclass(frozen=True)
class MultinomialWeights:
    """The population that each replicate resamples."""

    definition: Definition
    levels: list[Keys]
    """For each entity field, its keys in order. With none, the events' keys."""
    strata: Integers | None
    """With no entities, each level's group: every group keeps its size in every replicate."""

    @classmethod
    def of(cls, definition: Definition, events: Events) -> Self:
        if definition.entities:
            return cls(definition, [np.unique(keys) for keys in events.keys.T], None)
        order = np.argsort(events.keys[:, 0])
        return cls(definition, [events.keys[order, 0]], events.group_index[order])

    def weights(self, keys: Keys) -> Iterator[Floats]:
        """Yield the weights in blocks of (some replicates, rows). Every call gives the same."""
        indexes = [np.searchsorted(*pair) for pair in zip(self.levels, keys.T, strict=True)]
        names, replicates = self.definition.entities or ("",), self.definition.replicates
        seeds = [xxh3_64_intdigest(name.encode(), self.definition.seed) for name in names]
        streams = list(map(self._counts, seeds, map(len, self.levels)))
        size = max(1, _MAX_BLOCK_WEIGHTS // max(len(keys), 1))
        for first in range(0, replicates, size):
            block = np.ones((min(size, replicates - first), len(keys)))
            for row in block:
                for stream, its_indexes in zip(streams, indexes, strict=True):
                    row *= next(stream)[its_indexes]
            yield block

    def _counts(self, seed: int, size: int) -> Iterator[Integers]:
        """How often each level is drawn, in one replicate after another."""
        strata = np.zeros(size, np.int64) if self.strata is None else self.strata
        members, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
        starts, lengths = (np.cumsum(sizes) - sizes)[strata], sizes[strata]
        random = np.random.default_rng(seed)
        while True:
            drawn = starts + (random.random(size) * lengths).astype(np.int64)
            yield np.bincount(members[drawn], minlength=size)

    def weighted_sums(
        self, keys: Keys, columns: Floats, offsets: Integers, out_of_bag: bool = False
    ) -> Floats:
        """The kernel's `weighted_sums`, with these weights in place of hashed ones."""
        blocks = [np.add.reduceat(columns, offsets[:-1], axis=1).T[..., None]]
        for block in self.weights(keys):
            weights = (block == 0).astype(np.float64) if out_of_bag else block
            cells = [columns[:, a:b] @ weights[:, a:b].T for a, b in pairwise(offsets)]
            blocks.append(np.array(cells))
        return np.concatenate(blocks, axis=2)


def multinomial_sums(
    definition: Definition, slices: SortedEvents, kinds: Collection[Kind]
) -> dict[Cell, Sums]:
    """`slices.sums` with multinomial weights. Pass all the events, with one cell for each slice."""
    if not slices.cells:
        return {}
    events, offsets = slices.events, slices.offsets
    weights = MultinomialWeights.of(definition, events)
    parts: list[Sequence[Part]] = []
    for kind in kinds:
        if issubclass(kind, Moments):
            parts.append(kind.build(definition, events, offsets, weights.weighted_sums))
        elif kind is Histogram:
            parts.append(_histograms(weights, events, offsets))
        elif kind is Distinct:
            parts.append([_counted(p, weights) for p in kind.build(definition, events, offsets)])
        else:
            parts.append(kind.build(definition, events, offsets))
    if definition.entities and Moments in kinds:
        poisson = definition.model_copy(update={"weights": "poisson"})
        counts = weighted_sums(poisson, events.keys, np.ones((1, len(events))), offsets)
        parts.append([PoissonCounts(each, np.empty(0), 0, 0) for each in counts])
    return {cell: Sums.of(own) for (cell,), *own in zip(slices.cells, *parts, strict=True)}


def _histograms(weights: MultinomialWeights, events: Events, offsets: Integers) -> list[Histogram]:
    """The bins do not depend on the weights, so find them with the cheapest weights."""
    cheap = weights.definition.model_copy(update={"weights": "half", "replicates": 1})
    parts = Histogram.build(cheap, events, offsets)
    cells = np.repeat(np.arange(len(parts)), np.diff(offsets))
    keys = events.keys[np.lexsort((events.numbers[:, 0], cells))]
    sizes = [np.add.reduceat(part.bins[0], part.coarse_starts) for part in parts]
    bins = np.append(0, np.cumsum(np.concatenate(sizes))).astype(np.int64)
    counts = weights.weighted_sums(keys, np.ones((1, len(keys))), bins)[:, 0]
    deviations = (counts[:, 1:] - counts[:, :1]).astype(np.float32)
    each = np.split(deviations, np.cumsum(list(map(len, sizes)))[:-1])
    return [replace(part, deviations=own) for part, own in zip(parts, each, strict=True)]


def _counted(part: Distinct, weights: MultinomialWeights) -> Distinct:
    columns = np.array([np.ones(len(part.seen)), np.isin(part.seen, part.converted)])
    (counts,) = weights.weighted_sums(part.seen[:, None], columns, np.array([0, len(part.seen)]))
    return Distinct(part.definition, part.seen[:0], part.seen[:0], counts)
