"""The connections that read metadata and fetch messages."""

import logging
import re
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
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
from bootstream_consumers.decoding.framing import framed_by_header
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.client import (
    MAX_FETCH_MESSAGES,
    REQUEST_SECONDS,
    BadOffset,
    Client,
    Fetched,
    Member,
    Topic,
)
from bootstream_consumers.sources.kafka.confluent.member import ConfluentMember
from bootstream_consumers.sources.kafka.options import (
    for_librdkafka,
    has_consumer_protocol,
    without_secrets,
)
from bootstream_consumers.sources.kafka.position import (
    Cursor,
    Partition,
    format_partition,
    known_epoch,
)
from bootstream_consumers.sources.kafka.tokens import RETRY_SECONDS, Tokens

_DEFAULTS = {
    "topic.metadata.refresh.interval.ms": 10_000,  # how soon a new partition is noticed
    "fetch.queue.backoff.ms": 10,  # the default waits a whole second whenever the queue is full
    "check.crcs": True,
}
_BAD_OFFSET = (
    KafkaError._AUTO_OFFSET_RESET,
    KafkaError._LOG_TRUNCATION,
    KafkaError.OFFSET_OUT_OF_RANGE,
)
_PAST_ANY_END = 2**62
_POLL_SECONDS = 0.1  # how soon a missed deadline is noticed; an answer ends the wait at once
_EPOCH_END = re.compile(r"broker end offset is (-?\d+) \(offset leader epoch (-?\d+)\)")


class ConfluentClient(Client):
    def __init__(self, source: KafkaSource) -> None:
        super().__init__(source)
        self._config: dict[str, Any] = _DEFAULTS | for_librdkafka(self._options)
        self._config["bootstrap.servers"] = ",".join(source.servers)
        # Log under kafka-python's logger, and not directly to standard error.
        self._config["logger"] = logging.getLogger("kafka.librdkafka")
        if tokens := self._login.tokens:
            self._config["oauth_cb"] = partial(_token, tokens, self._login.extensions)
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
                    leaderless = frozenset(p.id for p in topic.partitions if p.leader is None)
                    found[name] = Topic(_hex(topic.topic_id), len(topic.partitions), leaderless)
        return found

    def topic_names(self) -> list[str]:
        with self._mapping_errors():
            return list(self._admin.list_topics(timeout=REQUEST_SECONDS).topics)

    def bounds(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, Cursor]:
        spec = OffsetSpec.latest() if end else OffsetSpec.earliest()  # type: ignore[no-untyped-call]
        with self._mapping_errors():
            # It asks the leaders in its cache, and does not try again if they have changed.
            for topic in {topic for topic, _ in partitions}:
                self._admin.list_topics(topic, timeout=REQUEST_SECONDS)
            answers = self._admin.list_offsets(
                {TopicPartition(*partition): spec for partition in partitions},
                isolation_level=IsolationLevel.READ_COMMITTED,
                request_timeout=REQUEST_SECONDS,
            )
            found = {(at.topic, at.partition): it.result() for at, it in answers.items()}
        return {
            at: Cursor.from_leader(it.offset, known_epoch(it.leader_epoch))
            for at, it in found.items()
        }

    def epoch_ends(self, epochs: Mapping[Partition, int]) -> dict[Partition, Cursor | None]:
        # The library makes this request only to validate a seek, and gives the answer only in the
        # text of an error. So a consumer of its own seeks to offsets that cannot be valid.
        ends: dict[Partition, Cursor | None] = {}
        waiting = {at: TopicPartition(*at, _PAST_ANY_END, "", e) for at, e in epochs.items()}
        deadline = time.monotonic() + 2 * REQUEST_SECONDS
        with self._mapping_errors(), closing(self._open_fetcher()) as probe:
            probe.assign(list(waiting.values()))
            for position in waiting.values():
                probe.seek(position)
            while waiting:
                if time.monotonic() > deadline:
                    raise self.down(f"{format_partition(min(waiting))}: its leader does not answer")
                message = probe.poll(_POLL_SECONDS)
                error = None if message is None else message.error()
                if error and error.code() in _BAD_OFFSET:
                    waiting.pop(_partition(message), None)
                    if found := _EPOCH_END.search(error.str()):
                        end = Cursor(int(found[1]), int(found[2]))
                        ends[_partition(message)] = end if end.offset >= 0 else None
        return ends

    def join(self, group: str) -> Member:
        self._group = group
        consumer = self._open(Consumer, {"group.id": group, "auto.offset.reset": "latest"})
        return ConfluentMember(consumer, self.source.topic, has_consumer_protocol(self._options))

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        if self._fetcher is None:
            self._fetcher = self._open_fetcher()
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
        if self._fetcher is None:
            return None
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
            for some in _by_epoch(messages[start:stop]):
                yield self._fetched(some, times)

    def _fetched(self, messages: Sequence[Any], times: bool) -> Fetched:
        offsets = _offsets(messages)
        values: list[Any] = list(map(Message.value, messages))
        if self.source.registry and any(map(Message.headers, messages)):
            values = [framed_by_header(each.value(), each.headers()) for each in messages]
        timestamps = map(itemgetter(1), map(Message.timestamp, messages))
        milliseconds = np.fromiter(timestamps, np.int64, len(messages)) if times else None
        end = Cursor(offsets[-1] + 1, known_epoch(messages[-1].leader_epoch()))
        return Fetched(_partition(messages[0]), end, offsets, Payloads.of(values), milliseconds)

    def _from_errors(self, messages: list[Message]) -> Iterator[Fetched | BadOffset]:
        for message in messages:
            error, partition = cast("KafkaError", message.error()), _partition(message)
            if error.code() == KafkaError._PARTITION_EOF:
                yield from self._past_markers(partition, message.offset() or 0)
            elif error.code() in _BAD_OFFSET:
                yield BadOffset(partition)
            else:
                self._failure = f"{format_partition(partition)} cannot be read: {error.str()}"
                return

    def _past_markers(self, partition: Partition, end: int) -> Iterator[Fetched]:
        """The move to a partition's end. Only the position has the last marker's leader epoch."""
        (at,) = self._fetcher.position([TopicPartition(*partition)])
        if at.offset <= end:  # otherwise more has been fetched, which makes a later move
            epoch = known_epoch(at.leader_epoch) if at.offset == end else None
            yield Fetched(partition, Cursor(end, epoch))

    def _open_fetcher(self) -> Any:
        # The library requires a group name, but this connection never joins it.
        own = {"group.id": self._group, "auto.offset.reset": "error", "enable.partition.eof": True}
        return self._open(Consumer, own)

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


def _token(
    tokens: Tokens, extensions: dict[str, str], _: object
) -> tuple[str, float, str, dict[str, str]]:
    """The library's callback. It rejects an expired token, and calls again before one expires."""
    token = tokens.get()
    return token.value, max(token.expires, time.time() + RETRY_SECONDS), "bootstream", extensions


def _partition(message: Message) -> Partition:
    return cast("Partition", (message.topic(), message.partition()))


def _hex(topic_id: Any) -> str:
    """A topic's id in kafka-python's format, so that a source may change its client."""
    halves = topic_id.get_most_significant_bits(), topic_id.get_least_significant_bits()
    return "".join(f"{half % 2**64:016x}" for half in halves) if any(halves) else ""


def _error_text(error: Exception) -> str:
    cause = error.args[0] if error.args else error
    return cause.str() if isinstance(cause, KafkaError) else str(error)


def _offsets(messages: Sequence[Any]) -> Sequence[int]:
    """The offsets of consecutive messages. With no gaps, only the first and last are read."""
    span = range(messages[0].offset(), messages[-1].offset() + 1)
    if len(span) == len(messages):
        return span
    return cast("list[int]", list(map(Message.offset, messages)))


def _by_epoch(messages: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """Split consecutive messages where their leader epoch changes, which is seldom."""
    if messages[0].leader_epoch() == messages[-1].leader_epoch():
        yield messages
    else:
        yield from (list(some) for _, some in groupby(messages, Message.leader_epoch))
