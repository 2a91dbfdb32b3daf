"""The connection that is a member of the group."""

import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaException, TopicPartition

from bootstream_consumers.sources.kafka.client import Member
from bootstream_consumers.sources.kafka.position import Partition


class ConfluentMember(Member):
    def __init__(self, consumer: Any, topics: Sequence[str], consumer_protocol: bool) -> None:
        self._consumer, self._joined, self._consumer_protocol = consumer, False, consumer_protocol
        self._paused: list[TopicPartition] = []
        consumer.subscribe(
            list(topics),
            on_assign=lambda *_: setattr(self, "_joined", True),
            on_revoke=lambda _, gone: setattr(self, "_joined", len(gone) < len(self._paused)),
        )

    def poll(self, timeout: float) -> frozenset[Partition] | None:
        message = self._consumer.poll(timeout)
        error = message.error() if message is not None else None
        # The fetching connection handles errors in a single partition.
        if error is not None and (message.partition() is None or message.partition() < 0):
            raise KafkaException(error)
        held = self._consumer.assignment()
        if message is not None or held != self._paused:
            self._consumer.pause(held)
            self._paused = held
        if self._consumer_protocol:
            # An empty assignment brings no callback. A member has an epoch once it is accepted.
            self._joined = _member_epoch(self._consumer) > 0
        return frozenset((each.topic, each.partition) for each in held) if self._joined else None

    def commit(self, offsets: Mapping[Partition, int], *, wait: bool) -> None:
        # Closing waits for the commits in progress, so there is no need to wait here.
        commits = [TopicPartition(*partition, offset) for partition, offset in offsets.items()]
        with suppress(KafkaException):
            self._consumer.commit(offsets=commits, asynchronous=True)

    def close(self) -> None:
        self._consumer.close()


def _member_epoch(consumer: Any) -> int:
    """The library shows it only in its serialized group metadata, after a version tag."""
    metadata = consumer.consumer_group_metadata()
    return int(struct.unpack_from("=i", metadata, metadata.index(b":") + 1)[0])
