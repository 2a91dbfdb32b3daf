"""Reading live metrics from Python."""

from contextlib import AbstractContextManager

from bootstream.metrics.live import LiveMetric
from bootstream.store import Store


class Connection(AbstractContextManager["Connection"]):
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

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(url: str) -> Connection:
    """Open the store at a URL such as `redis://localhost:6379/0`, to query its live metrics.

    The scheme may also be `rediss` (TLS), `unix`, `redis+sentinel` or `redis+cluster`. A malformed
    URL raises `UsageError`. An unreachable Redis raises `StoreError` at first use, not here.
    """
    return Connection(Store.open(url))
