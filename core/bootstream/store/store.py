"""The entry point to the store, for consumers, commands and questions."""

import uuid
from typing import Self

from bootstream.results import Status
from bootstream.schema import Definition
from bootstream.store.client import Explain, Server
from bootstream.store.layout import STORE_ID, as_texts
from bootstream.store.reading.reader import Reader
from bootstream.store.registry import Registry
from bootstream.store.status import CONFLICT, read_status, write_heartbeat
from bootstream.store.writer import Writer


class Store(Registry):
    """The live metrics in one Redis. Threads may share it. Methods block, and raise `StoreError`.

    A method that takes the name of a stored metric raises `UnknownMetricError` if there is none.
    """

    @classmethod
    def open(cls, url: str, explain: Explain | None = None) -> Self:
        """Raises `UsageError` if the URL is malformed. It does not connect until first used.

        A caller that runs the server itself gives `explain`, to word the errors for that server.
        """
        return cls(Server(url, explain))

    def definition(self, name: str) -> Definition:
        """The definition that a metric is stored with."""
        return self.require(name).definition

    def status(self, name: str) -> Status:
        """A metric's counters, rejects, warnings and consumers, as of one moment."""
        return read_status(self, name)

    def reader(self, name: str, *, limited: bool = True) -> Reader:
        """A source of a metric's sums. Without `limited`, it refuses no read as too large."""
        return Reader(self, name, limited=limited)

    def writer(self, name: str, definition: Definition) -> Writer:
        """Register the metric. Raises `DefinitionConflictError`, or `UsageError` if invalid."""
        return Writer(self, name, definition)

    def report_conflict(self, name: str, consumer: str, cause: str | None) -> None:
        """A heartbeat of a consumer that defines the metric otherwise. None removes it."""
        layout = self.require(name).layout
        if cause is None:
            self.server.call("HDEL", layout.key("consumers"), consumer)
        else:
            write_heartbeat(self.server, layout, consumer, CONFLICT, cause)

    def positions(self, name: str) -> dict[str, str]:
        """The position that a metric has reached in each partition."""
        key = self.require(name).layout.key("positions")
        return as_texts(self.server.call("HGETALL", key))

    def identity(self) -> bytes:
        """A random id that identifies this store. The first call creates it."""
        while (identity := self.server.call("GET", STORE_ID)) is None:
            self.server.call("SETNX", STORE_ID, uuid.uuid4().hex)
        return bytes(identity)

    def memory_limit(self) -> int | None:
        """The bytes that Redis may use on all its shards, or None if there is no limit."""
        limits = [report.get("maxmemory", 0) for report in self.server.reports()]
        return sum(limits) if all(limits) else None

    def close(self) -> None:
        self.server.close()
