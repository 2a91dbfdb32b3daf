"""An experiment as the dashboard shows it: the status of its outcomes, and its scorecard."""

from collections.abc import Sequence
from datetime import UTC, datetime

from bootstream.questions.scorecard import answer as compute_scorecard
from bootstream.results import Result, Scorecard, Status
from bootstream.schema import ScorecardQuery
from bootstream.store import Store
from bootstream_service.dashboard.answers import Version
from bootstream_service.dashboard.verdict import Confidence, confidence_in


class ExperimentStatus(Result):
    """The `status` event of an experiment's stream."""

    name: str
    outcomes: list[Status]
    """Without examples of rejects."""


class ExperimentView(Result):
    """The `view` event of an experiment's stream, and the overview's `experiment` event.

    In the overview, an experiment that cannot be read has only a `problem`.
    """

    name: str
    problem: str | None = None
    outcomes: list[Status] = []  # noqa: RUF012  (pydantic copies it)
    scorecard: Scorecard | None = None
    confidence: list[Confidence] = []  # noqa: RUF012
    """In the verdict of each of the scorecard's rows."""
    read_at: datetime | None = None


def read_status(store: Store, name: str) -> ExperimentStatus:
    """Raises `UnknownMetricError` if there is no such experiment, or `StoreError`."""
    statuses = (store.status(metric) for metric in store.outcomes(name))
    outcomes = [status.model_copy(update={"reject_examples": []}) for status in statuses]
    return ExperimentStatus(name=name, outcomes=outcomes)


class ScorecardReader:
    """One view of an experiment. It computes the scorecard only if that may have changed."""

    def __init__(self, store: Store, name: str, query: ScorecardQuery) -> None:
        self._store, self._name, self._query = store, name, query
        self._versions: Sequence[Version] = ()
        self._view = ExperimentView(name=name)

    def __call__(self) -> ExperimentView:
        """Raises `UsageError`, `UnknownMetricError` or `StoreError`."""
        outcomes = read_status(self._store, self._name).outcomes
        if (versions := [Version.of(status) for status in outcomes]) != self._versions:
            self._view, self._versions = self._read(outcomes), versions
        return self._view.model_copy(update={"outcomes": outcomes})

    def _read(self, outcomes: Sequence[Status]) -> ExperimentView:
        # The page asks for CUPED before it knows whether any outcome sets `before`.
        adjust = self._query.adjust and any(each.definition.covariates for each in outcomes)
        query = self._query.model_copy(update={"adjust": adjust})
        sources = [self._store.reader(status.name) for status in outcomes]
        answer = compute_scorecard(self._name, sources, query, outcomes)
        return ExperimentView(
            name=self._name,
            scorecard=answer,
            confidence=[confidence_in(row, answer) for row in answer],
            read_at=datetime.now(UTC),
        )
