"""Messages side by side in one buffer, so that none needs a Python object."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bootstream.kernel import Integers
from bootstream.schema import Unreadable

Payload = bytes | dict[str, str] | Unreadable | None
"""A message: bytes to decode, the fields of a flat entry, or None for a tombstone."""

Octets = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Payloads:
    """Message i is `data[bounds[i]:bounds[i + 1]]`, unless it is in `others`."""

    data: Octets
    """Read-only, so that compiled code sees one type of array."""
    bounds: Integers
    others: Mapping[int, Payload] = field(default_factory=dict)
    """By index, the messages that are not bytes. They take no room in `data`."""

    def __post_init__(self) -> None:
        self.data.flags.writeable = False

    @classmethod
    def of(cls, messages: Sequence[Payload] = ()) -> Self:
        parts: Sequence[Any] = messages
        others = {}
        if set(map(type, messages)) - {bytes}:
            others = {at: each for at, each in enumerate(messages) if type(each) is not bytes}
            parts = [b"" if at in others else each for at, each in enumerate(messages)]
        sizes = np.fromiter(map(len, parts), np.int64, len(parts))
        return cls(np.frombuffer(b"".join(parts), np.uint8), bounds_of(sizes), others)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) <= 1:
            return parts[0] if parts else cls.of()
        others = {
            first + at: each
            for first, part in zip(accumulate(map(len, parts), initial=0), parts, strict=False)
            for at, each in part.others.items()
        }
        sizes = np.concatenate([np.diff(part.bounds) for part in parts])
        return cls(np.concatenate([part.data for part in parts]), bounds_of(sizes), others)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, part: slice) -> Self:
        """Consecutive messages, with no copy of their bytes."""
        start, stop, _ = part.indices(len(self))
        bounds = self.bounds[start : stop + 1]
        others = {at - start: each for at, each in self.others.items() if start <= at < stop}
        return type(self)(self.data[bounds[0] : bounds[-1]], bounds - bounds[0], others)

    def lines(self, max_lines: int) -> tuple[Self, Integers]:
        """Each line as a message, and the index of each message's first line, and then the count.

        A message has at least one line. It stops after the message that reaches `max_lines`.
        """
        is_break = self.data == ord("\n")
        is_break[self.bounds[self.bounds > 0] - 1] = False  # one that ends a message begins no line
        starts = np.flatnonzero(is_break) + 1
        before = np.searchsorted(starts, self.bounds)
        firsts = before + np.arange(len(before))
        firsts = firsts[: np.searchsorted(firsts, max_lines) + 1]
        taken = self[: len(firsts) - 1]
        bounds = np.insert(starts[: before[len(taken)]], before[: len(firsts)], taken.bounds)
        others = {int(firsts[at]): each for at, each in taken.others.items()}
        return type(self)(taken.data, bounds, others), firsts

    def unpack(self, indices: Integers | None = None) -> list[Payload]:
        """The messages at these indices, or else all, as Python objects."""
        indices = np.arange(len(self)) if indices is None else indices
        found: list[Payload] = [*spans(self.data, self.bounds[indices], self.bounds[indices + 1])]
        return list(map(self.others.get, indices.tolist(), found)) if self.others else found


def bounds_of(sizes: Integers) -> Integers:
    """Where each of consecutive parts begins, followed by where the last one ends."""
    bounds = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def spans(data: Octets, starts: Integers, ends: Integers) -> Iterable[bytes]:
    """A copy of the bytes from each start up to its end."""
    return map(bytes, map(data.data.__getitem__, map(slice, starts.tolist(), ends.tolist())))


NO_PAYLOADS = Payloads.of()
