"""A metric whose sums are in a store."""

from bootstream.metrics.base import Metric
from bootstream.results import Status
from bootstream.schema import Definition, Query
from bootstream.store import Limits, Reader, Store


class LiveMetric(Metric):
    """A metric in a store. Each question reads its latest sums, and may raise `StoreError`."""

    def __init__(self, store: Store, name: str, limits: Limits = Limits.QUESTION) -> None:
        self._store, self.name, self._limits = store, name, limits
        self.definition: Definition = store.definition(name)

    def status(self) -> Status:
        """The metric's current event counts, rejects by reason, lag and consumers."""
        return self._store.status(self.name)

    def __repr__(self) -> str:
        return f"<live metric {self.name!r} at {self._store.server.address}>"

    def _source(self, query: Query) -> Reader:
        return self._store.reader(self.name, self._limits)
