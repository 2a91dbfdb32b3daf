"""What the Kafka reader needs of a client library.

A client has three connections. One is a member of the group, and fetches nothing. One fetches
the assigned partitions. One reads topic metadata. So a rebalance never stalls reading,
and slow work never stalls a rebalance.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bootstream.errors import quoted
from bootstream.kernel import Integers
from bootstream_consumers.decoding.payloads import NO_PAYLOADS, Payloads
from bootstream_consumers.settings import KafkaSource, Option
from bootstream_consumers.sources.kafka.login import login_for
from bootstream_consumers.sources.kafka.options import override, without_secrets
from bootstream_consumers.sources.kafka.position import Cursor, Partition
from bootstream_consumers.sources.reader import SourceDown

REQUEST_SECONDS = 5.0  # trades how soon an outage shows against tolerance of a slow broker
MAX_FETCH_MESSAGES = 10_000  # bounds one read; smaller polls are slower
_DEFAULTS: dict[str, Option] = {
    "client_id": "bootstream",
    "reconnect_backoff_max_ms": 2_000,  # reconnect soon after an outage
    "fetch_max_wait_ms": 100,  # a seek waits for the fetch in progress
    "allow_auto_create_topics": False,
}
_FIXED: dict[str, Option] = {"enable_auto_commit": False, "isolation_level": "read_committed"}


@dataclass(frozen=True)
class Topic:
    id: str
    """Changes when the topic is recreated. Empty before Kafka 2.8."""
    partitions: int
    leaderless: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Fetched:
    """A partition's next messages, all of one leader epoch. With none, it has moved to `end`."""

    partition: Partition
    end: Cursor
    offsets: Sequence[int] = ()
    values: Payloads = NO_PAYLOADS
    milliseconds: Integers | None = None


@dataclass(frozen=True)
class BadOffset:
    """The offset being fetched is out of range, or the log was truncated below it."""

    partition: Partition


class Member(ABC):
    """A member of a consumer group. Its own thread calls it."""

    @abstractmethod
    def poll(self, timeout: float) -> frozenset[Partition] | None:
        """Blocks for `timeout` seconds. Returns its partitions, or None during a rebalance."""

    @abstractmethod
    def commit(self, offsets: Mapping[Partition, int], *, wait: bool) -> None:
        """Commit offsets to Kafka, only for lag monitoring tools. A failure is ignored."""

    @abstractmethod
    def close(self) -> None: ...


class Client(ABC):
    """Its methods raise `SourceDown`, or `UsageError` for a bad option. One thread calls them."""

    def __init__(self, source: KafkaSource) -> None:
        self.source, self._login = source, login_for(source)
        self._options = override(override(_DEFAULTS, self._login.options), _FIXED)
        if self._login.tokens:
            self._login.tokens.get()  # so that it cannot raise later, inside a library

    @abstractmethod
    def describe(self, topics: Collection[str]) -> dict[str, Topic]:
        """Those of the topics that exist, as the broker knows them now. Never creates one."""

    @abstractmethod
    def topic_names(self) -> list[str]: ...

    @abstractmethod
    def bounds(self, partitions: Collection[Partition], *, end: bool) -> dict[Partition, Cursor]:
        """The first offset of each partition, or the one past its last committed message.

        The latter comes with the epoch of the current leader.
        """

    @abstractmethod
    def epoch_ends(self, epochs: Mapping[Partition, int]) -> dict[Partition, Cursor | None]:
        """For each of these epochs, the latest one up to it in the leader's log, and where it ends.

        None means that the epoch is later than the leader's. A broker that cannot be asked gives
        no entry.
        """

    @abstractmethod
    def join(self, group: str) -> Member:
        """Subscribe to the source's topics. The join itself happens in `Member.poll`."""

    @abstractmethod
    def assign(self, offsets: Mapping[Partition, int]) -> None:
        """Fetch these partitions from these offsets, and discard prefetched messages."""

    @abstractmethod
    def fetch(self, timeout: float, *, times: bool) -> Sequence[Fetched | BadOffset]:
        """Blocks up to `timeout` seconds. Without `times`, it may leave out the timestamps."""

    @abstractmethod
    def high_watermark(self, partition: Partition) -> int | None:
        """The partition's end at the last fetch. It makes no request."""

    @abstractmethod
    def close(self) -> None: ...

    def down(self, cause: object) -> SourceDown:
        """The error to raise for a failure, with secrets removed."""
        if self._login.tokens and self._login.tokens.failure:
            cause = f"the token cannot be renewed: {self._login.tokens.failure}; {cause}"
        servers = quoted(",".join(self.source.servers))
        return SourceDown(f"Kafka at {servers}: {without_secrets(cause, self.source.options)}")
