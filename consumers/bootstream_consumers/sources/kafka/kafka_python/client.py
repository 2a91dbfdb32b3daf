"""The connections that read metadata and fetch messages."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors
from kafka.admin import OffsetSpec
from kafka.net.compat import KafkaNetClient
from kafka.net.sasl.oauth import AbstractTokenProvider
from kafka.protocol.consumer import IsolationLevel

from bootstream.errors import BootstreamError, UsageError, quoted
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
from bootstream_consumers.sources.kafka.kafka_python.batches import batch_reader
from bootstream_consumers.sources.kafka.kafka_python.epochs import request_epoch_ends
from bootstream_consumers.sources.kafka.kafka_python.member import KafkaPythonMember
from bootstream_consumers.sources.kafka.kafka_python.records import RecordReader, UnreadableBatch
from bootstream_consumers.sources.kafka.kafka_python.transport import with_large_reads
from bootstream_consumers.sources.kafka.options import validate_for_kafka_python, without_secrets
from bootstream_consumers.sources.kafka.position import Cursor, Partition
from bootstream_consumers.sources.kafka.tokens import Tokens

_REQUEST_MS = int(REQUEST_SECONDS * 1000)
_AUTO_CREATE = "allow_auto_create_topics"
_DEFAULTS = {
    "bootstrap_timeout_ms": _REQUEST_MS,
    "metadata_max_age_ms": 10_000,  # how soon a new partition is noticed
    "metrics_enabled": False,
}
_MAX_READ_BYTES = 4 * 2**20  # bounds one read: a fetch can be far larger once it is decompressed


class KafkaPythonClient(Client):
    def __init__(self, source: KafkaSource) -> None:
        super().__init__(source)
        options = validate_for_kafka_python(self._options, KafkaConsumer.DEFAULT_CONFIG)
        self._config = _DEFAULTS | options | {"bootstrap_servers": list(source.servers)}
        if tokens := self._login.tokens:
            self._config["sasl_oauth_token_provider"] = _Provider(tokens, self._login.extensions)
        self._connect_error: object = None
        self._fetcher: Any = None
        self._failures: list[UnreadableBatch] = []
        self._unread: deque[Iterator[Fetched]] = deque()
        """For each partition of the last poll, the messages that are not yet returned."""
        self._next: dict[Partition, int] = {}
        self._epochs: dict[Partition, int] = {}
        known = KafkaAdminClient.DEFAULT_CONFIG
        shared = {key: value for key, value in self._config.items() if key in known}
        self._admin = self._open(KafkaAdminClient, {"request_timeout_ms": 2 * _REQUEST_MS} | shared)

    def describe(self, topics: Collection[str]) -> dict[str, Topic]:
        with self._mapping_errors():
            described = self._admin.describe_topics(list(topics))
        found = {}
        for topic in described:
            failure = errors.for_code(topic["error_code"])
            if failure is errors.NoError:
                topic_id = str(topic.get("topic_id") or "").replace("-", "")
                leaders = {p["partition_index"]: p["leader_id"] for p in topic["partitions"]}
                leaderless = frozenset(number for number, node in leaders.items() if node < 0)
                found[topic["name"]] = Topic(topic_id, len(leaders), leaderless)
            elif failure is not errors.UnknownTopicOrPartitionError:
                raise self.down(f"topic {quoted(topic['name'])}: {failure.__name__}")
        return found

    def topic_names(self) -> list[str]:
        with self._mapping_errors():
            return list(self._admin.list_topics())

    def bounds(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, Cursor]:
        spec = OffsetSpec.LATEST if end else OffsetSpec.EARLIEST
        request = {TopicPartition(*partition): spec for partition in partitions}
        with self._mapping_errors():
            # A leader may be a broker that it does not know yet, such as one that has restarted.
            self._admin._manager.run(self._admin._manager.cluster.refresh_metadata)
            found = self._admin.list_partition_offsets(
                request, IsolationLevel.READ_COMMITTED, 2 * _REQUEST_MS
            )
            return {
                at: Cursor.from_leader(found[at].offset, found[at].leader_epoch)
                for at in partitions
            }

    def epoch_ends(self, epochs: Mapping[Partition, int]) -> dict[Partition, Cursor | None]:
        asked = {TopicPartition(*partition): epoch for partition, epoch in epochs.items()}
        with self._mapping_errors():
            return dict(self._admin._manager.run(request_epoch_ends, self._admin, asked))

    def join(self, group: str) -> Member:
        config = self._config | {"group_id": group, "auto_offset_reset": "latest"}
        return KafkaPythonMember(self._open(KafkaConsumer, config), self.source.topic)

    def assign(self, offsets: Mapping[Partition, int]) -> None:
        if self._fetcher is None:
            # With any policy but "none", an offset that is out of range is reset silently.
            config = self._config | {"auto_offset_reset": "none", "group_instance_id": None}
            self._fetcher = self._open(KafkaConsumer, config)
            self._fetcher._fetcher.PartitionRecords = batch_reader(self._failures, self._epochs)
        with self._mapping_errors():
            self._fetcher.assign([TopicPartition(*partition) for partition in offsets])
            for partition, offset in offsets.items():
                self._fetcher.seek(TopicPartition(*partition), offset)
        self._next = dict(offsets)
        self._epochs.clear()
        self._unread.clear()

    def fetch(self, timeout: float, *, times: bool) -> Sequence[Fetched | BadOffset]:
        if not self._unread and self._failures:
            raise self.down(self._failures[0])
        with self._mapping_errors():
            try:
                if not self._unread:
                    self._poll(timeout)
                fetched = self._read()
                # Otherwise the library's positions are past batches that were not returned.
                if not (fetched or self._failures):
                    fetched = list(self._skipped_offsets())
            except errors.LogTruncationError as error:
                return [BadOffset(tuple(at)) for at in error.divergent_offsets if at in self._next]
            except errors.OffsetOutOfRangeError as error:
                return [BadOffset(tuple(partition)) for partition in error.args[0]]
        self._next |= {each.partition: each.end.offset for each in fetched}
        return fetched

    def high_watermark(self, partition: Partition) -> int | None:
        assigned = partition in self._next
        return self._fetcher.highwater(TopicPartition(*partition)) if assigned else None

    def close(self) -> None:
        for connection in (self._fetcher, self._admin):
            if connection is not None:
                with suppress(Exception):
                    connection.close()

    def _poll(self, timeout: float) -> None:
        framing = self.source.registry is not None
        for partition, batches in self._fetcher.poll(timeout * 1000, MAX_FETCH_MESSAGES).items():
            reader = RecordReader(tuple(partition), self._next[partition], framing=framing)
            self._unread.append(reader.read(batches))

    def _read(self) -> list[Fetched]:
        """The next messages of the polled batches. It is empty only if no batch is left."""
        fetched, size = [], 0
        while self._unread and size < _MAX_READ_BYTES:
            try:
                fetched.append(next(self._unread[0]))
                size += len(fetched[-1].values.data) + fetched[-1].values.bounds.nbytes
            except StopIteration:
                self._unread.popleft()
            except UnreadableBatch as error:
                self._failures.append(error)
        return fetched

    def _skipped_offsets(self) -> Iterator[Fetched]:
        """Transaction markers and aborted messages move the position and bring no records."""
        for partition, offset in self._next.items():
            if (self.high_watermark(partition) or 0) > offset:
                position = self._fetcher.position(TopicPartition(*partition), timeout_ms=0)
                if position is not None and position > offset:
                    yield Fetched(partition, Cursor(position, self._epochs.get(partition)))

    def _open(self, kind: Any, config: Mapping[str, Any]) -> Any:
        """A constructor that fails leaves its I/O thread running and only logs the cause."""
        networks = []

        def network(**settings: Any) -> Any:
            networks.append(KafkaNetClient(**settings))
            manager = networks[-1]._manager
            manager.get_connection = partial(self._connect, manager.get_connection)
            manager._build_transport = partial(with_large_reads, manager._build_transport)
            # The library accepts this option, but does not pass it on to its metadata requests.
            manager.cluster.config[_AUTO_CREATE] = self._config[_AUTO_CREATE]
            return networks[-1]

        with self._mapping_errors():
            try:
                return kind(**config, kafka_client=network)
            except Exception as error:
                for each in networks:
                    each.close()
                if isinstance(error, errors.KafkaConfigurationError | TypeError | ValueError):
                    cause = without_secrets(error, self.source.options)
                    raise UsageError(f"kafka-python rejects the options: {cause}") from None
                raise

    def _connect(self, get_connection: Any, *arguments: Any, **settings: Any) -> Any:
        connection = get_connection(*arguments, **settings)
        if not connection.init_future.is_done:
            connection.init_future.add_both(self._on_connect)
        return connection

    def _on_connect(self, outcome: object) -> None:
        if isinstance(outcome, KeyError):  # its SCRAM code raises this for a rejected login
            outcome = errors.SaslAuthenticationFailedError("the username or password is wrong")
        self._connect_error = outcome if isinstance(outcome, Exception) else None

    @contextmanager
    def _mapping_errors(self) -> Iterator[None]:
        try:
            yield
        except BootstreamError:
            raise
        except Exception as error:  # not all that the library raises is a KafkaError
            cause = self._connect_error or error
            raise self.down(f"{cause}; check the broker, servers and options") from None


class _Provider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens, extensions: dict[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    def token(self) -> str:
        return self._tokens.get().value

    def extensions(self) -> dict[str, str]:
        return self._extensions
