"""Reading live metrics from Python: those whose sums are in a store."""

from typing import Self

from bootstream.cells import SumsSource
from bootstream.metrics.base import Metric
from bootstream.results import Status
from bootstream.schema import Definition, Query
from bootstream.store import Store


class LiveMetric(Metric):
    """A metric in a store. Each question reads its latest sums, and may raise `StoreError`."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self.name = store, name
        self.definition: Definition = store.definition(name)

    def status(self) -> Status:
        """The metric's current event counts, rejects by reason, lag and consumers."""
        return self._store.status(self.name)

    def __repr__(self) -> str:
        return f"<live metric {self.name!r} at {self._store.server.address}>"

    def _source(self, query: Query) -> SumsSource:
        return self._store.reader(self.name)


class Connection:
    """The live metrics in one store. It connects when first used, and threads may share it."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def metrics(self) -> list[str]:
        """The names of the stored metrics, sorted. Raises `StoreError` if Redis is unreachable."""
        return self._store.names()

    def metric(self, name: str) -> LiveMetric:
        """The stored metric of this name. Raises `UnknownMetricError` or `StoreError`."""
        return LiveMetric(self._store, name)

    def close(self) -> None:
        """Close the connections to Redis. Leaving a `with` block does the same."""
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(url: str) -> Connection:
    """Open the store at a URL such as `redis://localhost:6379/0`, to query its live metrics.

    The scheme may also be `rediss` (TLS), `unix`, `redis+sentinel` or `redis+cluster`. A malformed
    URL raises `UsageError`. An unreachable Redis raises `StoreError` at first use, not here.
    """
    return Connection(Store.open(url))
