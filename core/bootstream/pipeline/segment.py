"""The unit that a source hands to the pipeline."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bootstream.events.raw import RawEvents
from bootstream.events.sides import BothSides
from bootstream.events.transform import transform
from bootstream.events.validation import Validation
from bootstream.kernel import Integers
from bootstream.schema import Definition, Side, Tally

Positions = Mapping[str, str]
"""A source's position in each partition."""


class Segment:
    """Consecutive messages or rows of a source, transformed for one live metric."""

    def __init__(
        self,
        definition: Definition,
        raw: RawEvents | Sequence[tuple[Side, RawEvents]],
        positions_after: Callable[[int], Positions],
        boundaries: Integers | None = None,
    ) -> None:
        """`positions_after(n)` gives the source's positions once the first n rows are counted.

        `boundaries` are the n at which a commit may end, in order: those between two messages.
        By default it may end after any row. For an outcome, `raw` has each side of the source.
        """
        self.validation: Validation | BothSides
        self._sides: BothSides | None = None
        if isinstance(raw, RawEvents):
            self.events, self.validation = transform(definition, raw, now=time.time())
        else:
            self.validation = self._sides = BothSides(raw, now=time.time())
            self.events = self._sides.events
        self.positions_after = positions_after
        self.boundaries = np.arange(len(self) + 1) if boundaries is None else boundaries

    def __len__(self) -> int:
        return len(self.validation)

    def tallies(self) -> list[Tally]:
        """A tally for each of the metric's sides that has read the rows."""
        return [self.validation.tally()] if self._sides is None else self._sides.side_tallies()
