"""What every source is to the consume loop: logs, called partitions, that it can seek in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from bootstream.errors import BootstreamError
from bootstream.kernel import Integers
from bootstream_consumers.decoding.messages import Payload

NOWHERE = -1
"""The offset of a metric that has no position in a partition."""


class SourceDown(BootstreamError):
    """The source cannot be read just now. The consumer closes its reader, waits, and opens anew."""


@dataclass(frozen=True)
class MessageBatch:
    """The messages of one partition from offset `start` up to `end`, with none left out.

    A run with no messages is a jump: over markers, over lost messages, or to a log's beginning.
    """

    partition: str
    start: int
    end: int
    position: str
    """`end` as it is stored."""
    offsets: Sequence[int] = ()
    payloads: Sequence[Payload] = ()
    size: int = 0
    """The bytes in `payloads`."""
    times: Integers | None = None
    """Each message's epoch seconds, or `NO_TIME`."""
    position_after: Callable[[int], str] = field(default=str, compare=False)
    """The position just past the message at an index."""
    loss: str | None = None
    """For a jump, what a metric that takes it must be told."""

    def skip(self, count: int) -> Self:
        """The same batch, once decoded, for a metric that already has its first messages."""
        return replace(
            self,
            offsets=self.offsets[count:],
            times=None if self.times is None else self.times[count:],
            position_after=lambda index: self.position_after(count + index),
        )


class Reader(ABC):
    """One consumer's connection to a source. One thread calls it.

    A position is text that the store keeps; its offset is a number that orders it within its
    partition. Any method that talks to the source may raise `SourceDown`.
    """

    json_lines = False
    """Whether every message is known to be JSON Lines."""

    @abstractmethod
    def held(self) -> Collection[str]:
        """The partitions that this consumer should read now. Called often; it must be quick.

        Two consumers that both hold a partition waste work, but count nothing twice.
        """

    @abstractmethod
    def reads(self, partition: str) -> bool:
        """Whether a stored partition is this source's, and not a file's or a former source's."""

    @abstractmethod
    def offset(self, partition: str, position: str | None) -> int:
        """Where a position stands. It is negative if reading must start at the beginning."""

    @abstractmethod
    def seek(self, positions: Mapping[str, str | None]) -> None:
        """Read these partitions and no others, each next run starting at its position's offset.

        Seeking to where the reader already is costs nothing.
        """

    @abstractmethod
    def read(self, timeout: float) -> list[MessageBatch]:
        """The next runs, a few megabytes at most. Blocks up to `timeout` if there are none."""

    @abstractmethod
    def lag(self, partition: str, position: str | None) -> int | None:
        """How many messages lie past a position, as of the last read. It makes no request."""

    @abstractmethod
    def ends(self, stored: Collection[str] = ()) -> dict[str, str]:
        """The position past the last message of each partition, held or not.

        It leaves out each topic or stream that has a partition among `stored`.
        """

    @abstractmethod
    def locate(self, partition: str, offset: int) -> str:
        """A message's place, as people would look it up."""

    @abstractmethod
    def close(self) -> None:
        """Give up the partitions and the connections. Never raises."""

    def recall(self, stored: Mapping[str, str]) -> dict[str, str]:
        """Positions to store before reading on, where a partition's name has come to mean
        another log. It makes no request."""
        return {}

    def confirm(self) -> None:  # noqa: B027
        """Raise `SourceDown` unless what was read came from the logs that its positions name."""

    def committed(self, positions: Mapping[str, str]) -> None:  # noqa: B027
        """Hear that the store holds these positions for the slowest metric."""
