"""Kafka topics as a source."""

import time
from collections.abc import Collection, Mapping
from contextlib import ExitStack, closing

import numpy as np

from bootstream.errors import quoted
from bootstream.events.batch import NO_TIME
from bootstream.schema import Definition
from bootstream.store import Store
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.client import BadOffset, Client, Fetched
from bootstream_consumers.sources.kafka.continuity import Continuity
from bootstream_consumers.sources.kafka.membership import Membership, group_name
from bootstream_consumers.sources.kafka.position import (
    FORMER_TOPIC,
    UNKNOWN_END,
    Cursor,
    Partition,
    format_location,
    format_partition,
    format_position,
    parse_partition,
    parse_position,
    topic_id_of,
)
from bootstream_consumers.sources.kafka.topics import (
    connect,
    leaderless,
    no_leader,
    partitions,
    require_topics,
)
from bootstream_consumers.sources.reader import Loss, MessageBatch, Reader

IDLE_VALIDATE_SECONDS = 2.0  # how soon an idle reader notices an outage or a new partition


class KafkaReader(Reader):
    """The consumer group only assigns partitions. Offsets come from the store, through `seek`."""

    def __init__(self, client: Client, group: str, *, times: bool) -> None:
        self._client, self._group, self._times = client, group, times
        self._topics = require_topics(client)
        self._membership = Membership(client, group)
        self._continuity = Continuity(client)
        self._cursors: dict[Partition, Cursor] = {}
        self._jumps: list[MessageBatch] = []
        self._validate_due = 0.0

    def held(self) -> Collection[str]:
        held = self._membership.held()
        return self.partitions() if held is None else list(map(format_partition, held))

    def partitions(self) -> list[str]:
        return list(map(format_partition, partitions(self._topics)))

    def has_partition(self, partition: str) -> bool:
        topic, _, number = partition.partition(":")
        return topic in self._topics and number.isdecimal()

    def offset(self, partition: str, position: str | None) -> int:
        return self._cursor(partition, position).offset

    def epoch(self, partition: str, position: str | None) -> int | None:
        return self._cursor(partition, position).epoch

    def position_updates(self, stored: Mapping[str, str]) -> dict[str, str]:
        # The servers may be pointed back at the former topic, which must not then count twice.
        wanted = {}
        for partition, position in stored.items():
            if self.has_partition(partition) and self.offset(partition, position) == FORMER_TOPIC:
                wanted[f"{partition}@{topic_id_of(position)}"] = position
                if saved := stored.get(f"{partition}@{self._topic_id(partition)}"):
                    wanted[partition] = saved
        return {name: position for name, position in wanted.items() if stored.get(name) != position}

    def seek(self, positions: Mapping[str, str | None]) -> None:
        cursors = {parse_partition(p): self._cursor(p, at) for p, at in positions.items()}
        if (wanted := self._with_leader(cursors)) != self._cursors or self._jumps:
            self._cursors = wanted
            self._jumps = self._restart({})

    def read(self, timeout: float) -> list[MessageBatch]:
        batches, self._jumps = self._jumps, []
        if not self._cursors:
            time.sleep(timeout)
        elif not batches:
            batches = self._fetch(timeout)
        if batches:
            self._validate_due = 0.0
        return batches

    def validate(self) -> None:
        # A recreated topic reuses its offsets, and the clients continue to fetch with no error.
        # They also hide an outage, which this request shows.
        if time.monotonic() < self._validate_due:
            return
        topics = require_topics(self._client)
        for name, topic in topics.items():
            if topic.id != self._topics[name].id:
                raise self._client.down(f"topic {quoted(name)} was recreated")
        if len(partitions(topics)) > len(partitions(self._topics)):
            # Not every broker rebalances when a group's leader asks. All do for a new member.
            self._membership.leave()
            self._membership = Membership(self._client, self._group)
        self._topics, self._validate_due = topics, time.monotonic() + IDLE_VALIDATE_SECONDS

    def notices(self) -> dict[str, str | None]:
        waiting = leaderless(self._topics)
        return {"offline_partitions": no_leader(waiting) if waiting else None}

    def lag(self, partition: str, position: str | None) -> int | None:
        key = parse_partition(partition)
        end = self._client.high_watermark(key) if key in self._cursors else None
        at, epoch, _ = self._cursor(partition, position)
        # Past the end of a later epoch's log, a position was cut off. Its next seek finds where.
        if end is None or (
            at > end and epoch is not None and epoch < (self._cursors[key].epoch or 0)
        ):
            return None
        return max(end - max(at, self._continuity.earliest.get(key, 0)), 0)

    def ends(self, stored: Collection[str] = ()) -> dict[str, str]:
        started = {parse_partition(name)[0] for name in stored if self.has_partition(name)}
        topics = {name: topic for name, topic in self._topics.items() if name not in started}
        ends = dict.fromkeys(partitions(topics), Cursor(UNKNOWN_END))
        if asked := self._with_leader(ends):
            ends |= self._client.bounds(asked, end=True)
        return {format_partition(key): self._position(key, end) for key, end in ends.items()}

    def on_commit(self, positions: Mapping[str, str]) -> None:
        offsets = {parse_partition(p): self.offset(p, at) for p, at in positions.items()}
        self._membership.commit({partition: at for partition, at in offsets.items() if at >= 0})

    def locate(self, partition: str, offset: int) -> str:
        return format_location(partition, offset)

    def close(self) -> None:
        self._membership.leave()
        self._client.close()

    def _topic_id(self, partition: str) -> str:
        return self._topics[partition.partition(":")[0]].id

    def _cursor(self, partition: str, position: str | None) -> Cursor:
        return parse_position(position, self._topic_id(partition))

    def _position(self, partition: Partition, cursor: Cursor) -> str:
        return format_position(cursor, self._topics[partition[0]].id)

    def _with_leader(self, cursors: Mapping[Partition, Cursor]) -> dict[Partition, Cursor]:
        """The others are left out until they have one, as any request about them would fail."""
        waiting = leaderless(self._topics)
        return {partition: at for partition, at in cursors.items() if partition not in waiting}

    def _fetch(self, timeout: float) -> list[MessageBatch]:
        batches = []
        doubts: dict[Partition, int | None] = {}
        for each in self._client.fetch(timeout, times=self._times):
            partition, cursor = each.partition, self._cursors[each.partition]
            if partition in doubts:
                continue
            if isinstance(each, BadOffset):
                doubts[partition] = None
            elif not self._continuity.follows(partition, cursor, each.end.epoch):
                doubts[partition] = each.end.epoch
            elif each.end.offset > cursor.offset:
                batches.append(self._batch(each))
        if doubts:
            batches += self._restart(doubts)
        return batches

    def _restart(self, doubts: Mapping[Partition, int | None]) -> list[MessageBatch]:
        """Check the doubted cursors, or else all, and fetch anew. Returns the jumps it made."""
        self._validate_due = 0.0
        self.validate()
        self._cursors = self._with_leader(self._cursors)
        cursors = {p: at for p, at in self._cursors.items() if p in doubts or not doubts}
        jumps = self._continuity.check(cursors, self._topics, doubts)
        batches = [
            self._batch(Fetched(partition, jump.to), jump.loss) for partition, jump in jumps.items()
        ]
        self._client.assign({partition: at.offset for partition, at in self._cursors.items()})
        return batches

    def _batch(self, fetched: Fetched, loss: str | None = None) -> MessageBatch:
        """Also moves the partition's cursor."""
        partition, offsets, end = fetched.partition, fetched.offsets, fetched.end
        times = None
        if self._times and (milliseconds := fetched.milliseconds) is not None:
            times = np.where(milliseconds > 0, milliseconds // 1000, NO_TIME)
        start, self._cursors[partition] = self._cursors[partition], end
        return MessageBatch(
            format_partition(partition),
            start.offset,
            end.offset,
            self._position(partition, end),
            offsets,
            fetched.values,
            size=len(fetched.values.data),
            times=times,
            position_after=lambda at: self._position(partition, Cursor(offsets[at] + 1, end.epoch)),
            loss=Loss(loss) if loss else None,
            start_epoch=start.epoch,
            epoch=end.epoch,
        )


def open_topics(store: Store, source: KafkaSource, metrics: Mapping[str, Definition]) -> Reader:
    """Connect and join the group. Raises `SourceDown`, also if a topic does not exist."""
    group = group_name(store, source, metrics)
    times = any(definition.time is None for definition in metrics.values())
    with ExitStack() as on_failure:
        client = on_failure.enter_context(closing(connect(source)))
        reader = KafkaReader(client, group, times=times)
        on_failure.pop_all()
        return reader
