"""The connection that is a member of the group."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition, errors

from bootstream_consumers.sources.kafka.client import Member
from bootstream_consumers.sources.kafka.position import Partition

_CLOSE_MS = 1_000  # a broker that is down must not delay shutdown for long


class KafkaPythonMember(Member, ConsumerRebalanceListener):  # type: ignore[misc]
    """Its listeners must not block: they run on the I/O thread, which also sends heartbeats."""

    def __init__(self, consumer: Any, topics: Sequence[str]) -> None:
        self._consumer, self._joined = consumer, False
        consumer.subscribe(list(topics), listener=self)

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        self._consumer.pause(*assigned)
        self._joined = True

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        """Also called when they are lost. Neither needs a commit: the store rejects a late one."""
        self._joined = False

    def poll(self, timeout: float) -> frozenset[Partition] | None:
        # A join that new metadata has caused is otherwise never finished, if a poll ends within it.
        if self._consumer._coordinator.rejoining:
            self._consumer._coordinator.request_rejoin()
        self._consumer.poll(timeout * 1000)
        return frozenset(map(tuple, self._consumer.assignment())) if self._joined else None

    def commit(self, offsets: Mapping[Partition, int], *, wait: bool) -> None:
        commits = {TopicPartition(*at): OffsetAndMetadata(n, "", -1) for at, n in offsets.items()}
        with suppress(errors.KafkaError):
            if wait:
                self._consumer.commit(commits, timeout_ms=_CLOSE_MS)
            else:
                self._consumer.commit_async(commits)

    def close(self) -> None:
        self._consumer.close(timeout_ms=_CLOSE_MS)
