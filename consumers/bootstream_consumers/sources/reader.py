"""The interface of a source: a set of partitions, each a log that a reader can seek in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from bootstream.errors import BootstreamError
from bootstream.kernel import Integers
from bootstream_consumers.decoding.payloads import NO_PAYLOADS, Payloads

NO_OFFSET = -1
"""The offset of a metric that has no position in a partition."""

SAMPLE_BYTES = 16 * 2**20  # a sample of large messages has fewer
_SHOWN = 5  # partitions named in a warning, to keep it short


class SourceDown(BootstreamError):
    """The source cannot be read now. The consumer closes its reader, waits, and opens a new one."""


class Loss(NamedTuple):
    """A warning that messages are gone unread. It stays on each metric that it concerns."""

    message: str
    code: str = "events_lost"


@dataclass(frozen=True)
class MessageBatch:
    """The messages of one partition from offset `start` up to `end`, with no gap.

    One with no messages is a jump: over transaction markers or lost messages, or to a log's start.
    """

    partition: str
    start: int
    end: int
    position: str
    """`end` as it is stored."""
    offsets: Sequence[int] = ()
    payloads: Payloads = NO_PAYLOADS
    size: int = 0
    """The bytes in `payloads`."""
    times: Integers | None = None
    """Each message's epoch seconds, or `NO_TIME`."""
    position_after: Callable[[int], str] = field(default=str, compare=False)
    """The position just past the message at an index."""
    loss: Loss | None = None
    """For a jump over lost messages."""
    start_epoch: int | None = None
    """The epoch of the position that was read from. See `Reader.epoch`."""
    epoch: int | None = None
    """The epoch of every message in it, and of `position`."""

    def continues(self, offset: int, epoch: int | None) -> bool:
        """Whether it has what follows a position, in the same history of the log."""
        if offset == self.start and epoch in (None, self.start_epoch):
            return True
        # A batch with no messages passes over unread offsets, so it applies only from its start.
        return (
            bool(self.offsets) and self.start <= offset < self.end and epoch in (None, self.epoch)
        )

    def skip(self, count: int) -> Self:
        """The same batch, once decoded, for a metric that already has its first messages."""
        return replace(
            self,
            offsets=self.offsets[count:],
            times=None if self.times is None else self.times[count:],
            position_after=lambda index: self.position_after(count + index),
        )


class Sample(NamedTuple):
    """Some of a source's latest messages. Their positions mean nothing."""

    batches: Sequence[MessageBatch]
    locate: Callable[[str, int], str]
    json_lines: bool = False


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
    def partitions(self) -> list[str]:
        """Every partition, held or not. It makes no request."""

    @abstractmethod
    def has_partition(self, partition: str) -> bool:
        """Whether a stored partition is this source's, and not a file's or an earlier source's."""

    @abstractmethod
    def offset(self, partition: str, position: str | None) -> int:
        """The offset of a position. It is negative if reading must start at the beginning."""

    @abstractmethod
    def seek(self, positions: Mapping[str, str | None]) -> None:
        """Read only these partitions, from these positions. It is free if nothing changes."""

    @abstractmethod
    def read(self, timeout: float) -> list[MessageBatch]:
        """The next messages, a few megabytes at most. Blocks up to `timeout` if there are none."""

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
        """Where a message is, for a person who looks it up, such as `orders:2@1041`."""

    @abstractmethod
    def close(self) -> None:
        """Release the partitions and close the connections. Never raises."""

    def epoch(self, partition: str, position: str | None) -> int | None:
        """For a log that can be cut and written again: a number that grows each time it may be.

        Two positions with the same offset and different epochs may follow different messages.
        """
        return None

    def notices(self) -> dict[str, str | None]:
        """Warnings about the source, by code, or None for one that is over. Makes no request."""
        return {}

    def position_updates(self, stored: Mapping[str, str]) -> dict[str, str]:
        """Positions to store first, if a partition's name refers to a new log. Makes no request."""
        return {}

    def validate(self) -> None:  # noqa: B027
        """Raise `SourceDown` unless what was read came from the logs that its positions name."""

    def on_commit(self, positions: Mapping[str, str]) -> None:  # noqa: B027
        """Called after a commit, with the slowest metric's stored position in each partition."""


def first_few(partitions: Sequence[str]) -> str:
    """Partitions as a warning names them."""
    return ", ".join(partitions[:_SHOWN]) + ", …" * (len(partitions) > _SHOWN)
