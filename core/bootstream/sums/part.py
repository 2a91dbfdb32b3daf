"""One kind of sums. A cell holds one part of each kind that its metric keeps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

from bootstream.events.batch import Events
from bootstream.kernel import Integers
from bootstream.schema import Definition


class Part(ABC):
    """Immutable. However events are split, the total of their parts is the part of them all."""

    kind: ClassVar[str]
    """Its name in the store's keys."""

    @classmethod
    @abstractmethod
    def size(cls, definition: Definition) -> int:
        """About how many bytes one takes in the store; 0 if the metric keeps none."""

    @classmethod
    @abstractmethod
    def build(cls, definition: Definition, events: Events, offsets: Integers) -> list[Self]:
        """One part for each run of events from `offsets[i]` to `offsets[i + 1]`; none is empty."""

    @classmethod
    @abstractmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        """Add two or more."""

    @abstractmethod
    def to_bytes(self) -> bytes: ...

    @classmethod
    @abstractmethod
    def from_bytes(cls, data: memoryview, definition: Definition) -> Self:
        """Raises `ValueError` if the bytes do not fit the definition."""

    @abstractmethod
    def reordered(self, order: Integers) -> Self:
        """With its replicates in another order. `order` counts the unweighted sums as 0."""

    def shrunk(self, factor: float) -> Self:
        """With each replicate drawn towards the unweighted sums, to differentiate a statistic."""
        return self
