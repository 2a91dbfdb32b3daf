"""The store: sums and source positions together in Redis."""

from contextlib import AbstractContextManager
from typing import Any, Self

from bootstream.cells.source import SumsSource
from bootstream.metrics.base import Metric
from bootstream.results.status import Status
from bootstream.schema.definition import Definition
from bootstream.schema.queries import Query
from bootstream.store import registry
from bootstream.store.client import Server
from bootstream.store.layout import as_texts, check_name
from bootstream.store.reader import Reader
from bootstream.store.status import read_status
from bootstream.store.writer import (
    MAX_COMMIT_BYTES,
    BatchTooLarge,
    MetricDropped,
    Move,
    PositionMoved,
    Writer,
)

__all__ = [
    "MAX_COMMIT_BYTES",
    "BatchTooLarge",
    "LiveMetric",
    "MetricDropped",
    "Move",
    "PositionMoved",
    "Store",
    "Writer",
    "check_name",
]


class LiveMetric(Metric):
    """A metric in a store. Each question reads it afresh, and may raise `StoreError`."""

    def __init__(self, server: Server, name: str) -> None:
        self._server, self.name = server, name
        self.definition: Definition = registry.require(server, name).definition

    def status(self) -> Status:
        """Events counted, rejects by reason, lag and consumers."""
        return read_status(self._server, self.name)

    def __repr__(self) -> str:
        return f"<live metric {self.name!r} at {self._server.address}>"

    def _source(self, query: Query) -> SumsSource:
        return Reader(self._server, registry.require(self._server, self.name))


class Store:
    """Threads may share one. Every method may block, and may raise `StoreError`."""

    def __init__(self, server: Server) -> None:
        self.server = server

    @classmethod
    def open(cls, url: str) -> Self:
        return cls(Server(url))

    @property
    def client(self) -> Any:
        """The redis-py client. Use it inside `reaching`."""
        return self.server.client

    def reaching(self) -> AbstractContextManager[None]:
        return self.server.reaching()

    def check(self) -> str:
        """Describe the server. Raises `UsageError` if it is set up so that it could lose sums."""
        return registry.check_server(self.server)

    def names(self) -> list[str]:
        return registry.names(self.server)

    def metric(self, name: str) -> LiveMetric:
        return LiveMetric(self.server, name)

    def writer(self, name: str, definition: Definition) -> Writer:
        """Registers the metric. Raises `DefinitionConflictError` if it is stored otherwise."""
        return Writer(self.server, name, definition)

    def positions(self, name: str) -> dict[str, str]:
        key = registry.require(self.server, name).layout.key("positions")
        with self.reaching():
            return as_texts(self.client.hgetall(key))

    def drop(self, name: str) -> None:
        registry.drop(self.server, name)

    def close(self) -> None:
        self.server.close()
