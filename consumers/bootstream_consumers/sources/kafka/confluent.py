"""The faster client, confluent-kafka, which parses Kafka's protocol in C on threads of its own."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any, cast

import numpy as np
from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from bootstream.errors import UsageError
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.client import (
    MAX_FETCH_MESSAGES,
    REQUEST_SECONDS,
    BadOffset,
    Client,
    Fetched,
    Member,
    Partition,
    Topic,
    offsets_of,
)
from bootstream_consumers.sources.kafka.options import for_librdkafka, without_secrets

_DEFAULTS = {
    "topic.metadata.refresh.interval.ms": 10_000,  # how soon a new partition is noticed
    "fetch.queue.backoff.ms": 10,  # the default waits a whole second whenever the queue is full
    "check.crcs": True,
}
_BAD_OFFSET = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


class ConfluentClient(Client):
    def __init__(self, source: KafkaSource) -> None:
        super().__init__(source)
        self._config: dict[str, Any] = _DEFAULTS | for_librdkafka(self._options)
        self._config["bootstrap.servers"] = ",".join(source.servers)
        # Log under kafka-python's logger, and not directly to standard error.
        self._config["logger"] = logging.getLogger("kafka.librdkafka")
        self._errors: list[str] = []
        self._failure: str | None = None
        self._fetcher: Any = None
        self._group = source.group or "bootstream"
        errors = self._errors

        def on_error(error: KafkaError) -> None:
            if error.code() != KafkaError._ALL_BROKERS_DOWN:
                errors[:] = [error.str()]

        # At a higher level it warns of each option that only a consumer uses.
        self._admin = self._open(AdminClient, {"error_cb": on_error, "log_level": 3})

    def describe(self, topics: Collection[str]) -> dict[str, Topic]:
        request = TopicCollection(list(topics))
        found = {}
        with self._mapping_errors():
            answers = self._admin.describe_topics(request, request_timeout=REQUEST_SECONDS)
            for name, answer in answers.items():
                error = answer.exception()
                if error is None or error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    topic = answer.result()
                    found[name] = Topic(_hex(topic.topic_id), len(topic.partitions))
        return found

    def topic_names(self) -> list[str]:
        with self._mapping_errors():
            return list(self._admin.list_topics(timeout=REQUEST_SECONDS).topics)

    def bounds(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, int]:
        spec = OffsetSpec.latest() if end else OffsetSpec.earliest()  # type: ignore[no-untyped-call]
        with self._mapping_errors():
            answers = self._admin.list_offsets(
                {TopicPartition(*partition): spec for partition in partitions},
                isolation_level=IsolationLevel.READ_COMMITTED,
                request_timeout=REQUEST_SECONDS,
            )
            return {(at.topic, at.partition): it.result().offset for at, it in answers.items()}

    def join(self, group: str) -> Member:
        self._group = group
        consumer = self._open(Consumer, {"group.id": group, "auto.offset.reset": "latest"})
        return _Member(consumer, self.source.topic)

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        if self._fetcher is None:
            # The library requires a group name, but this connection never joins it.
            own = {"group.id": self._group, "auto.offset.reset": "error"}
            self._fetcher = self._open(Consumer, own | {"enable.partition.eof": True})
        with self._mapping_errors():
            self._fetcher.assign([TopicPartition(*at, offset) for at, offset in offsets.items()])

    def fetch(self, timeout: float, *, times: bool) -> Sequence[Fetched | BadOffset]:
        if self._failure:
            raise self.down(self._failure)
        with self._mapping_errors():
            messages = self._fetcher.consume(MAX_FETCH_MESSAGES, timeout)
        if not any(map(Message.error, messages)):
            return list(self._split(messages, times))
        fetched: list[Fetched | BadOffset] = []
        for valid, some in groupby(messages, lambda message: message.error() is None):
            group = list(some)
            fetched += self._split(group, times) if valid else self._from_errors(group)
            if self._failure:
                break  # the library skips a batch that it cannot read, and we must not
        return fetched

    def high_watermark(self, partition: Partition) -> int | None:
        with suppress(KafkaException):
            _, end = self._fetcher.get_watermark_offsets(TopicPartition(*partition), cached=True)
            return int(end) if end >= 0 else None
        return None

    def close(self) -> None:
        if self._fetcher is not None:
            with suppress(KafkaException, RuntimeError):
                self._fetcher.close()
        self._admin = self._fetcher = None

    def _split(self, messages: list[Message], times: bool) -> Iterator[Fetched]:
        """Split at each change of partition. Every pass over the messages stays in C."""
        if not messages:
            return
        numbers = np.array(list(map(Message.partition, messages)))
        changes = numbers[1:] != numbers[:-1]
        if len(self.source.topic) > 1:
            topics = np.array(list(map(Message.topic, messages)), object)
            changes |= topics[1:] != topics[:-1]
        for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(messages)]):
            some = messages[start:stop]
            offsets, values = offsets_of(some, Message.offset), list(map(Message.value, some))
            timestamps = list(map(itemgetter(1), map(Message.timestamp, some))) if times else None
            yield Fetched(_partition(some[0]), offsets[-1] + 1, offsets, values, timestamps)

    def _from_errors(self, messages: list[Message]) -> Iterator[Fetched | BadOffset]:
        for message in messages:
            error, partition = cast("KafkaError", message.error()), _partition(message)
            if error.code() == KafkaError._PARTITION_EOF:
                yield Fetched(partition, message.offset() or 0)  # past any transaction markers
            elif error.code() in _BAD_OFFSET:
                yield BadOffset(partition)
            elif error.code() == KafkaError._LOG_TRUNCATION:
                yield BadOffset(partition, diverged=True)
            else:
                self._failure = f"{partition[0]}:{partition[1]} cannot be read: {error.str()}"
                return

    def _open(self, kind: Any, own: Mapping[str, Any]) -> Any:
        try:
            return kind(self._config | dict(own))
        except (KafkaException, TypeError, ValueError) as error:
            cause = without_secrets(_error_text(error), self.source.options)
            raise UsageError(f"confluent-kafka rejects the options: {cause}") from None

    @contextmanager
    def _mapping_errors(self) -> Iterator[None]:
        self._admin.poll(0)  # delivers its logs and errors, which would otherwise pile up
        self._errors.clear()
        try:
            yield
        except KafkaException as error:
            self._admin.poll(0)
            cause = self._errors[0] if self._errors else _error_text(error)
            raise self.down(f"{cause}; check the broker, servers and options") from None


class _Member(Member):
    def __init__(self, consumer: Any, topics: Sequence[str]) -> None:
        self._consumer, self._joined = consumer, False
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
        return frozenset((each.topic, each.partition) for each in held) if self._joined else None

    def commit(self, offsets: Mapping[Partition, int], *, wait: bool) -> None:
        # Closing waits for the commits in progress, so there is no need to wait here.
        commits = [TopicPartition(*partition, offset) for partition, offset in offsets.items()]
        with suppress(KafkaException):
            self._consumer.commit(offsets=commits, asynchronous=True)

    def close(self) -> None:
        self._consumer.close()


def _partition(message: Message) -> Partition:
    return cast("Partition", (message.topic(), message.partition()))


def _hex(topic_id: Any) -> str:
    """A topic's id in kafka-python's format, so that a source may change its client."""
    halves = topic_id.get_most_significant_bits(), topic_id.get_least_significant_bits()
    return "".join(f"{half % 2**64:016x}" for half in halves) if any(halves) else ""


def _error_text(error: Exception) -> str:
    cause = error.args[0] if error.args else error
    return cause.str() if isinstance(cause, KafkaError) else str(error)
