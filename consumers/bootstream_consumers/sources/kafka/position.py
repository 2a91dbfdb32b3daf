"""Partitions and positions as the store keeps them: `TOPIC:NUMBER` and `OFFSET@TOPIC_ID#EPOCH`."""

from typing import NamedTuple

from bootstream_consumers.sources.reader import NO_OFFSET

Partition = tuple[str, int]

FORMER_TOPIC = -2
"""The offset of a position in an earlier topic of the same name."""
UNKNOWN_END = -3
"""The offset of a metric that starts at the end of a partition which had no leader to ask."""


class Cursor(NamedTuple):
    """The next offset to read in a partition."""

    offset: int
    epoch: int | None = None
    """The leader epoch of the message before it, if known. After a log is truncated its offsets
    are used again, but never with the same epoch."""
    last_read: int | None = None
    """If `epoch` is a leader's and not a message's: the latest epoch that was read, or -1."""

    @classmethod
    def from_leader(cls, offset: int, epoch: int | None, last_read: int = -1) -> "Cursor":
        """An offset that a leader has named. A later one may not know an epoch with no messages."""
        return cls(offset) if epoch is None else cls(offset, epoch, last_read)


def known_epoch(epoch: int | None) -> int | None:
    """Kafka writes -1 for an unknown leader epoch."""
    return None if epoch is None or epoch < 0 else epoch


def format_position(cursor: Cursor, topic_id: str) -> str:
    offset = "end" if cursor.offset == UNKNOWN_END else cursor.offset
    epoch = "" if cursor.epoch is None else f"#{cursor.epoch}"
    epoch += "" if cursor.last_read is None else f"/{cursor.last_read}"
    return f"{offset}@{topic_id}{epoch}" if topic_id else f"{offset}{epoch}"


def parse_position(position: str | None, topic_id: str) -> Cursor:
    """Where a position is in the topic that now has this id."""
    if position is None:
        return Cursor(NO_OFFSET)
    if topic_id and topic_id_of(position) not in ("", topic_id):
        return Cursor(FORMER_TOPIC)
    place, _, epochs = position.partition("#")
    offset = place.partition("@")[0]
    numbers = [int(epoch) for epoch in epochs.split("/") if epoch]
    return Cursor(UNKNOWN_END if offset == "end" else int(offset), *numbers)


def topic_id_of(position: str) -> str:
    return position.partition("#")[0].partition("@")[2]


def format_partition(partition: Partition) -> str:
    return f"{partition[0]}:{partition[1]}"


def format_location(partition: str, offset: int) -> str:
    """Where a message is, for a person who looks it up."""
    return f"{partition}@{offset}"


def parse_partition(partition: str) -> Partition:
    topic, _, number = partition.partition(":")
    return topic, int(number)
