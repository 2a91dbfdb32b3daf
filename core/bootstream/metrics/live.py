"""Metrics whose sums this process reads from a store."""

from collections.abc import Iterable
from typing import Any

from bootstream.cells import SumsSource
from bootstream.metrics.base import ConnectedExperiment, ConnectedMetric, Connection, Metric
from bootstream.metrics.overview import outcome_names
from bootstream.questions.defaults import with_defaults
from bootstream.questions.registry import QUESTIONS
from bootstream.results import Answer, Scorecard, Status
from bootstream.schema import Query, ScorecardQuery
from bootstream.store import Store


class LiveMetric(Metric, ConnectedMetric):
    """A metric in a store. Each question reads its latest sums, and may raise `StoreError`."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self.name = store, name
        self.definition = store.definition(name)

    def status(self) -> Status:
        return self._store.status(self.name)

    def ask_in_pages(self, question: str, query: Query) -> Iterable[Answer[Any]]:
        """As `ask`, for an answer that may be too large to hold."""
        source = self._source(query)
        return QUESTIONS[question].ask_in_pages(source, with_defaults(query, source.definition))

    def __repr__(self) -> str:
        return f"<live metric {self.name!r} at {self._store.server.address}>"

    def _source(self, query: Query) -> SumsSource:
        return self._store.reader(self.name)


class LiveExperiment(ConnectedExperiment):
    """An experiment in a store. Raises `UnknownMetricError` if none of its outcomes is there."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self.name = store, name
        store.outcomes(name)

    def ask(self, query: ScorecardQuery) -> Scorecard:
        from bootstream.questions import scorecard  # late, as it loads scipy

        names = self._store.outcomes(self.name)
        readers = [self._store.reader(name) for name in names]
        return scorecard.answer(self.name, readers, query, list(map(self._store.status, names)))

    def outcomes(self) -> list[str]:
        return outcome_names(self._store, self.name)

    def metric(self, outcome: str) -> LiveMetric:
        return LiveMetric(self._store, self._metric_name(outcome))

    def __repr__(self) -> str:
        return f"<live experiment {self.name!r} at {self._store.server.address}>"


class StoreConnection(Connection):
    """A connection straight to Redis."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def metrics(self) -> list[str]:
        return self._store.names()

    def metric(self, name: str) -> LiveMetric:
        return LiveMetric(self._store, name)

    def experiments(self) -> list[str]:
        return self._store.experiments()

    def experiment(self, name: str) -> LiveExperiment:
        return LiveExperiment(self._store, name)

    def close(self) -> None:
        self._store.close()

    def __repr__(self) -> str:
        return f"<connection to {self._store.server.address}>"
