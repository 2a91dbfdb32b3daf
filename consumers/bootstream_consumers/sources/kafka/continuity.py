"""Whether a partition's log still continues from a cursor, and where to go on if it does not.

Retention removes the start of a log. An unclean leader election removes its end, and the new
leader writes other messages at the same offsets. That shows only in leader epochs (KIP-320): a
cursor is valid if its epoch, in the current leader's log, ends at or after its offset. The client
libraries check this at some times and not at others, so their errors only prompt a check here.
"""

from collections.abc import Mapping
from typing import NamedTuple

from bootstream_consumers.sources.kafka.client import Client, Topic
from bootstream_consumers.sources.kafka.position import (
    FORMER_TOPIC,
    UNKNOWN_END,
    Cursor,
    Partition,
    format_partition,
)
from bootstream_consumers.sources.reader import NO_OFFSET


class Jump(NamedTuple):
    to: Cursor
    loss: str | None = None
    """The text of the `events_lost` warning."""


class Continuity:
    """Checks cursors against the partitions' leaders. One thread calls it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.earliest: dict[Partition, int] = {}
        """Each partition's first offset, at its last check."""
        self._leaders: dict[Partition, int | None] = {}  # the leader's epoch, at the last check
        # By partition and epoch. They cannot change while the leader stays.
        self._epoch_ends: dict[Partition, dict[int, Cursor | None]] = {}

    def follows(self, partition: Partition, cursor: Cursor, epoch: int | None) -> bool:
        """Whether a message of this epoch is known to follow a checked cursor. Makes no request."""
        if epoch is None or cursor.epoch is None:
            return True
        return epoch <= max(cursor.epoch, self._leaders[partition] or 0)

    def check(
        self,
        cursors: Mapping[Partition, Cursor],
        topics: Mapping[str, Topic],
        doubts: Mapping[Partition, int | None],
    ) -> dict[Partition, Jump]:
        """The jumps to make before reading from these cursors. Blocks. Raises `SourceDown`.

        `doubts` has the epoch of a message that may not follow its cursor, or None where a fetch
        rejected the offset.
        """
        if not cursors:
            return {}
        firsts, ends = (self._client.bounds(cursors, end=end) for end in (False, True))
        for partition in cursors:
            self.earliest[partition] = firsts[partition].offset
            epochs = [e for e in (ends[partition].epoch, doubts.get(partition)) if e is not None]
            if (leader := max(epochs, default=None)) != self._leaders.get(partition, -1):
                self._leaders[partition], self._epoch_ends[partition] = leader, {}
        self._ask_for_epoch_ends(cursors)
        jumps = {}
        for partition, cursor in cursors.items():
            name = format_partition(partition)
            first, end = firsts[partition].offset, ends[partition]
            # Some brokers report too low an end, so it counts only once a fetch has failed.
            was_rejected = partition in doubts and doubts[partition] is None
            past_end = was_rejected and cursor.offset > end.offset
            if cursor.offset == UNKNOWN_END:
                jumps[partition] = Jump(end)
            elif cursor.offset < first:
                jumps[partition] = Jump(Cursor(first), _loss_at_start(name, cursor.offset, first))
            elif jump := self._after_truncation(partition, cursor, end, past_end):
                jumps[partition] = jump
            elif past_end and topics[partition[0]].id:
                jumps[partition] = Jump(end, _cut_somewhere(name, cursor.offset, end.offset))
            elif past_end:
                jumps[partition] = Jump(Cursor(first), _recreated(name))
        return jumps

    def _ask_for_epoch_ends(self, cursors: Mapping[Partition, Cursor]) -> None:
        asked = {
            partition: cursor.epoch
            for partition, cursor in cursors.items()
            if cursor.epoch is not None
            and self._leaders[partition] not in (None, cursor.epoch)
            and cursor.epoch not in self._epoch_ends[partition]
        }
        for partition, end in (self._client.epoch_ends(asked) if asked else {}).items():
            self._epoch_ends[partition][asked[partition]] = end

    def _after_truncation(
        self, partition: Partition, cursor: Cursor, end: Cursor, past_end: bool
    ) -> Jump | None:
        name, at = format_partition(partition), cursor.offset
        if cursor.epoch is None or cursor.epoch not in self._epoch_ends[partition]:
            return None
        cut = self._epoch_ends[partition][cursor.epoch]
        if cut is None:
            unchanged = Cursor.from_leader(at, end.epoch)
            return None if past_end else Jump(unchanged, _unknown_epoch(name, cursor))
        read, kept = cursor.epoch if cursor.last_read is None else cursor.last_read, cut.epoch or 0
        # With the new leader's epoch, so that the position is none that the metric has had before:
        # a commit from that one would be accepted a second time.
        resumed = Cursor.from_leader(cut.offset, self._leaders[partition], read)
        # A former leader may be back if the log lacks an epoch that was read, or has what was cut.
        # Only the messages after `cut` are then known to be uncounted.
        if kept < read or (kept == read < cursor.epoch and cut.offset > at):
            return Jump(resumed, _former_log(name, at, cut.offset))
        return Jump(resumed, _cut_at(name, at, cut.offset)) if cut.offset < at else None


def _loss_at_start(partition: str, at: int, first: int) -> str | None:
    if at == NO_OFFSET:
        return None
    if at == FORMER_TOPIC:
        return _recreated(partition)
    return (
        f"up to {first - at:,} messages of {partition}, offsets {at} to {first - 1}, were "
        "deleted before they were read; raise the topic's retention"
    )


def _recreated(partition: str) -> str:
    return (
        f"the topic of {partition} was recreated, or the servers are another cluster; it is read "
        "from its beginning. Events of the former topic stay counted, and unread ones are missing"
    )


def _cut_at(partition: str, at: int, cut: int) -> str:
    return (
        f"the broker truncated {partition} to offset {cut} after it was read up to {at}, as an "
        f"unclean leader election does. The removed events of offsets {cut} to {at - 1} stay "
        "counted, and later ones are missing; all that was written in their place is read"
    )


def _former_log(partition: str, at: int, cut: int) -> str:
    return (
        f"an unclean leader election replaced the log of {partition} after it was read up to "
        f"offset {at}; reading continued from {cut}. Removed events stay counted. If a former "
        "leader came back, those of its messages below that offset that were unread are missing"
    )


def _cut_somewhere(partition: str, at: int, end: int) -> str:
    return (
        f"the broker truncated {partition} after it was read up to offset {at}, as an unclean "
        f"leader election does; reading continued from {end}. The removed events stay "
        "counted, and some written in their place may be missed"
    )


def _unknown_epoch(partition: str, cursor: Cursor) -> str:
    return (
        f"the broker does not know leader epoch {cursor.epoch} of {partition}, so its log was "
        f"restored or replaced; reading continued from offset {cursor.offset}, and other messages "
        "below that offset would be missed"
    )
