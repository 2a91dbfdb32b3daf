"""Entry ids as offsets, and positions in a stream as the store keeps them."""

from dataclasses import dataclass
from typing import Self

from bootstream_consumers.sources.reader import NO_OFFSET

# An id outside these years, 2001 to 2286, was chosen by the producer and is not a time.
CLOCK_SECONDS = range(10**9, 10**10)
SEQUENCE_MASK = 2**64 - 1  # the part of an offset that counts the ids within one millisecond


def id_offset(entry_id: bytes) -> int:
    """An entry id as one 128-bit number with the same order. `offset_id` is the inverse."""
    milliseconds, _, sequence = entry_id.partition(b"-")
    return int(milliseconds) << 64 | int(sequence)


def offset_id(offset: int) -> str:
    return f"{offset >> 64}-{offset & SEQUENCE_MASK}"


@dataclass(frozen=True)
class Cursor:
    """A position in a stream, stored as `ID#ENTRIES_READ`. An HTTP inbox appends `@NAME`."""

    offset: int
    """The lowest id not yet read."""
    entries_read: int
    """How many entries were ever added below it. Ids have gaps, so only a count shows a loss."""

    @classmethod
    def parse(cls, position: str | None, inbox: str = "") -> Self:
        """A position in another inbox counts as none, so that this one is read from its start."""
        place, _, owner = (position or "").partition("@")
        if position is None or owner != inbox:
            return cls(NO_OFFSET, 0)
        entry_id, _, entries_read = place.partition("#")
        return cls(id_offset(entry_id.encode()), int(entries_read))

    def format(self, inbox: str = "") -> str:
        """The inverse of `parse`."""
        return f"{offset_id(self.offset)}#{self.entries_read}" + (f"@{inbox}" if inbox else "")
