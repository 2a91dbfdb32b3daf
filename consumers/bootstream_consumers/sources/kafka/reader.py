"""Kafka topics as partitions named `TOPIC:NUMBER`, with positions `OFFSET@TOPIC_ID`."""

import time
from collections.abc import Collection, Mapping
from contextlib import ExitStack, closing
from operator import length_hint

import numpy as np

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.events.batch import NO_TIME
from bootstream.schema import Definition
from bootstream.store import Store
from bootstream_consumers.decoding.schema_registry import RegistryClient
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.client import BadOffset, Client, Fetched, Partition, Topic
from bootstream_consumers.sources.kafka.membership import Membership, group_name
from bootstream_consumers.sources.reader import NO_OFFSET, MessageBatch, Reader

FORMER_TOPIC = -2
"""The offset of a position in an earlier topic of the same name."""

IDLE_VALIDATE_SECONDS = 2.0  # how soon an idle reader notices an outage or a new partition


class KafkaReader(Reader):
    """The consumer group only assigns partitions. Offsets come from the store, through `seek`."""

    def __init__(self, client: Client, group: str, *, times: bool) -> None:
        self._client, self._group, self._times = client, group, times
        self._topics = _require_topics(client)
        self._membership = Membership(client, group)
        self._cursors: dict[str, int] = {}
        self._earliest: dict[str, int] = {}
        self._jumps: list[MessageBatch] = []
        self._validate_due = 0.0

    def held(self) -> Collection[str]:
        held = self._membership.held()
        return list(map(_name, _partitions(self._topics) if held is None else held))

    def has_partition(self, partition: str) -> bool:
        topic, _, number = partition.partition(":")
        return topic in self._topics and number.isdecimal()

    def offset(self, partition: str, position: str | None) -> int:
        if position is None:
            return NO_OFFSET
        offset, _, topic_id = position.partition("@")
        current = self._topic(partition).id
        return FORMER_TOPIC if topic_id and current and topic_id != current else int(offset)

    def position_updates(self, stored: Mapping[str, str]) -> dict[str, str]:
        # The servers may be pointed back at the former topic, which must not then count twice.
        wanted = {}
        for partition, position in stored.items():
            if self.has_partition(partition) and self.offset(partition, position) == FORMER_TOPIC:
                wanted[f"{partition}@{position.partition('@')[2]}"] = position
                if saved := stored.get(f"{partition}@{self._topic(partition).id}"):
                    wanted[partition] = saved
        return {name: position for name, position in wanted.items() if stored.get(name) != position}

    def seek(self, positions: Mapping[str, str | None]) -> None:
        wanted = {partition: self.offset(partition, at) for partition, at in positions.items()}
        if wanted == self._cursors and not self._jumps:
            return
        earliest = self._client.bounds([_parse(p) for p in wanted], end=False) if wanted else {}
        self._earliest = {_name(partition): first for partition, first in earliest.items()}
        self._cursors, self._jumps = wanted, []
        for partition, first in self._earliest.items():
            if wanted[partition] < first:
                self._jumps.append(self._to_beginning(partition, first))
        self._assign()

    def read(self, timeout: float) -> list[MessageBatch]:
        batches, self._jumps = self._jumps, []
        if not self._cursors:
            time.sleep(timeout)
        elif not batches:
            fetched = self._client.fetch(timeout, times=self._times)
            for each in fetched:
                if isinstance(each, Fetched) and each.end > self._cursors[_name(each.partition)]:
                    batches.append(self._batch(each))
            if invalid := [each for each in fetched if isinstance(each, BadOffset)]:
                batches += filter(None, map(self._reset_offset, invalid))
                self._assign()
        if batches:
            self._validate_due = 0.0
        return batches

    def validate(self) -> None:
        # A recreated topic reuses its offsets, and the clients continue to fetch with no error.
        # They also hide an outage, which this request shows.
        if time.monotonic() < self._validate_due:
            return
        topics = _require_topics(self._client)
        for name, topic in topics.items():
            if topic.id != self._topics[name].id:
                raise self._client.down(f"topic {quoted(name)} was recreated")
        if len(_partitions(topics)) > len(_partitions(self._topics)):
            # Not every broker rebalances when a group's leader asks. All do for a new member.
            self._membership.leave()
            self._membership = Membership(self._client, self._group)
        self._topics, self._validate_due = topics, time.monotonic() + IDLE_VALIDATE_SECONDS

    def lag(self, partition: str, position: str | None) -> int | None:
        end = self._client.high_watermark(_parse(partition)) if partition in self._cursors else None
        at = max(self.offset(partition, position), self._earliest.get(partition, 0))
        return None if end is None else max(end - at, 0)

    def ends(self, stored: Collection[str] = ()) -> dict[str, str]:
        started = {_parse(partition)[0] for partition in stored if self.has_partition(partition)}
        partitions = _partitions({n: t for n, t in self._topics.items() if n not in started})
        ends = self._client.bounds(partitions, end=True) if partitions else {}
        return {_name(at): self._position(_name(at), end) for at, end in ends.items()}

    def on_commit(self, positions: Mapping[str, str]) -> None:
        offsets = {_parse(p): self.offset(p, position) for p, position in positions.items()}
        self._membership.commit({partition: at for partition, at in offsets.items() if at >= 0})

    def locate(self, partition: str, offset: int) -> str:
        return f"{partition}@{offset}"

    def close(self) -> None:
        self._membership.leave()
        self._client.close()

    def _topic(self, partition: str) -> Topic:
        return self._topics[partition.partition(":")[0]]

    def _position(self, partition: str, offset: int) -> str:
        return f"{offset}@{self._topic(partition).id}".removesuffix("@")

    def _assign(self) -> None:
        self._client.assign({_parse(partition): at for partition, at in self._cursors.items()})

    def _batch(self, fetched: Fetched) -> MessageBatch:
        partition, offsets = _name(fetched.partition), fetched.offsets
        times = None
        if fetched.milliseconds is not None:
            milliseconds = np.array(fetched.milliseconds, np.int64)
            times = np.where(milliseconds > 0, milliseconds // 1000, NO_TIME)
        start, self._cursors[partition] = self._cursors[partition], fetched.end
        return MessageBatch(
            partition,
            start,
            fetched.end,
            self._position(partition, fetched.end),
            offsets,
            fetched.values,
            size=sum(map(length_hint, fetched.values)),
            times=times,
            position_after=lambda index: self._position(partition, offsets[index] + 1),
        )

    def _jump(self, partition: str, offset: int, loss: str | None) -> MessageBatch:
        start, self._cursors[partition] = self._cursors[partition], offset
        return MessageBatch(partition, start, offset, self._position(partition, offset), loss=loss)

    def _to_beginning(self, partition: str, first: int) -> MessageBatch:
        at = self._cursors[partition]
        if at == NO_OFFSET:
            return self._jump(partition, first, None)
        if at == FORMER_TOPIC:
            return self._jump(partition, first, _recreated_warning(partition))
        loss = (
            f"up to {first - at:,} messages of {partition}, offsets {at} to {first - 1}, were "
            "deleted before they were read; raise the topic's retention"
        )
        return self._jump(partition, first, loss)

    def _reset_offset(self, invalid: BadOffset) -> MessageBatch | None:
        """Find the offset to continue from, after the broker has rejected one."""
        key, partition = invalid.partition, _name(invalid.partition)
        self._validate_due = 0.0
        self.validate()
        at = self._cursors[partition]
        first, end = (self._client.bounds([key], end=end)[key] for end in (False, True))
        if at < first:
            return self._to_beginning(partition, first)
        if at <= end and not invalid.diverged:
            return None
        if not self._topic(partition).id and not invalid.diverged:
            return self._jump(partition, first, _recreated_warning(partition))
        resume = min(at, end) if invalid.diverged_at is None else invalid.diverged_at
        loss = (
            f"the broker truncated {partition} after it was read up to offset {at}, as an unclean "
            f"leader election does; reading continued from {resume}. The removed events stay "
            "counted, and some written in their place may be missed"
        )
        return self._jump(partition, resume, loss)


def open_topics(store: Store, source: KafkaSource, metrics: Mapping[str, Definition]) -> Reader:
    """Connect and join the group. Raises `SourceDown`, also if a topic does not exist."""
    group = group_name(store, source, metrics)
    times = any(definition.time is None for definition in metrics.values())
    with ExitStack() as on_failure:
        client = on_failure.enter_context(closing(_connect(source)))
        reader = KafkaReader(client, group, times=times)
        on_failure.pop_all()
        return reader


def check_topics(source: KafkaSource) -> str:
    """Describe the topics and any schema registry. Raises `SourceDown` or `UsageError`."""
    with closing(_connect(source)) as client:
        topics = _require_topics(client)
        client.assign({})  # the consumer's own options are checked only when one is made
    found = [
        f"topic {quoted(name)} has {topic.partitions} partition{'s' * (topic.partitions > 1)}"
        for name, topic in topics.items()
    ]
    if source.registry:
        with closing(RegistryClient(source.registry)) as schemas:
            found.append(schemas.check())
    return "; ".join(found)


def _connect(source: KafkaSource) -> Client:
    if source.client == "kafka-python":
        from bootstream_consumers.sources.kafka.kafka_python import KafkaPythonClient

        return KafkaPythonClient(source)
    try:
        from bootstream_consumers.sources.kafka.confluent import ConfluentClient
    except ImportError:
        raise UsageError(
            'client = "confluent" needs the confluent-kafka package; '
            'install "bootstream[confluent]", or leave client out'
        ) from None
    return ConfluentClient(source)


def _require_topics(client: Client) -> dict[str, Topic]:
    topics = client.describe(set(client.source.topic))
    for name in client.source.topic:
        if name not in topics:
            fix = suggestion(name, client.topic_names()) or "; create it"
            raise client.down(f"no topic {quoted(name)}{fix}")
    return topics


def _recreated_warning(partition: str) -> str:
    return (
        f"the topic of {partition} was recreated, or the servers are another cluster; it is read "
        "from its beginning. Events of the former topic stay counted, and unread ones are missing"
    )


def _partitions(topics: Mapping[str, Topic]) -> list[Partition]:
    return [(name, number) for name, topic in topics.items() for number in range(topic.partitions)]


def _name(partition: Partition) -> str:
    return f"{partition[0]}:{partition[1]}"


def _parse(partition: str) -> Partition:
    topic, _, number = partition.partition(":")
    return topic, int(number)
