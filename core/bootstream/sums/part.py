"""One kind of sums. A cell holds one part of each kind that its metric keeps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

from bootstream.events.batch import Events
from bootstream.kernel import Integers
from bootstream.schema import Definition


class Part(ABC):
    """Immutable sums of one kind. However events are split, their parts add to the same total."""

    kind: ClassVar[str]
    """Its name in the store's keys."""
    worth_rows: ClassVar[int] = 96
    """Weighting this many rows takes about as long as reading one stored part, whatever the number
    of replicates. `python -m benchmarks.cells` measures both."""

    @classmethod
    @abstractmethod
    def size(cls, definition: Definition) -> int:
        """About how many bytes one takes at most; 0 if the metric keeps none."""

    @classmethod
    def size_for(cls, definition: Definition, events: int) -> int:
        """The same, if it holds only this many events."""
        return cls.size(definition)

    @classmethod
    @abstractmethod
    def build(cls, definition: Definition, events: Events, offsets: Integers) -> list[Self]:
        """One part for each slice `offsets[i]:offsets[i + 1]` of events. No slice is empty."""

    @classmethod
    @abstractmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        """The sum of two or more parts."""

    @abstractmethod
    def to_bytes(self) -> bytes:
        """The stored form, which docs/format.md describes."""

    @classmethod
    @abstractmethod
    def from_bytes(cls, data: memoryview, definition: Definition) -> Self:
        """The inverse of `to_bytes`. Raises `ValueError` if the bytes do not fit the definition."""

    @abstractmethod
    def reordered(self, order: Integers) -> Self:
        """A copy with its replicates permuted. In `order`, index 0 is the unweighted sums."""

    def shrunk(self, factor: float) -> Self:
        """A copy with each replicate's deviation scaled by `factor`, for a numerical derivative."""
        return self
