"""The questions as Python methods, and the base classes of metrics, experiments and connections."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, cast

from bootstream.cells import SumsSource
from bootstream.errors import UnknownMetricError, quoted, suggestion
from bootstream.questions.defaults import with_defaults
from bootstream.questions.registry import QUESTIONS
from bootstream.results import (
    Answer,
    Comparison,
    Diagnosis,
    Drift,
    Estimate,
    Regression,
    Replicates,
    Scorecard,
    Status,
    Step,
)
from bootstream.schema import Definition, Query, ScorecardQuery, with_signature_of


class Questions(ABC):
    """The questions that a `Bootstrap`, a file and a live metric all answer.

    Each takes `level` and `method` for its intervals, `where` to keep only some groups, and a time
    window as `last`, or as `since` and `until`. Those two may be relative, such as "-25h", and a
    time without an offset is in the metric's `timezone`.

    `stat` names the statistic, such as "sum" or "p95". The defaults are the metric's own `stat` and
    `method`. Without them they are the mean, or the count if the metric has no value, and
    "expanded".

    Each blocks until it has its answer. It raises `UsageError` if a parameter is invalid, or needs
    sums that the metric does not keep.
    """

    @with_signature_of(QUESTIONS["estimate"].query)
    def estimate(self, stat: str | None = None, **parameters: Any) -> Answer[Estimate]:
        """A statistic with its standard error and interval: one row for each group of `by`.

        `sort` orders the rows by a result field, such as "-estimate" for the highest first.
        `limit` keeps only the first rows.
        """
        return self._parse_and_ask("estimate", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["compare"].query)
    def compare(self, stat: str | None = None, **parameters: Any) -> Answer[Comparison]:
        """The effect of each group of `by` against the `baseline` group, with its interval.

        With `earlier`, such as "1d", or with `baseline_since` and `baseline_until`, each group is
        compared with itself in that other window instead.

        `effect` is "difference" or "relative". `adjust` reduces the variance with the covariates
        (CUPED). `split` gives each arm's planned share, to test for a sample ratio mismatch.

        With `margin`, each row has a `verdict`: "higher" or "lower" if its interval lies wholly
        beyond ± margin, "equivalent" if it lies wholly inside, and otherwise "undecided".
        `sort` and `limit` are as for `estimate`, and `p_adjusted` still allows for every row.
        """
        return self._parse_and_ask("compare", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["series"].query)
    def series(self, stat: str | None = None, **parameters: Any) -> Answer[Step]:
        """An estimate for each `step` of time, or a comparison given `baseline` or `earlier`."""
        return self._parse_and_ask("series", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["replicates"].query)
    def replicates(self, stat: str | None = None, **parameters: Any) -> Answer[Replicates]:
        """The statistic in every replicate, or its effect given a baseline group or window."""
        return self._parse_and_ask("replicates", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["regress"].query)
    def regress(self, **parameters: Any) -> Regression:
        """Least squares of the value on the covariates, and the fitted curve `at` given points."""
        return cast(Regression, self._parse_and_ask("regress", **parameters))

    @with_signature_of(QUESTIONS["diagnose"].query)
    def diagnose(self, stat: str | None = None, **parameters: Any) -> Diagnosis:
        """How much the entities matter to the statistic, or to its effect given a `baseline`."""
        return cast(Diagnosis, self._parse_and_ask("diagnose", stat=stat, **parameters))

    @with_signature_of(QUESTIONS["drift"].query)
    def drift(self, **parameters: Any) -> Drift:
        """Whether vectors differ from those of the `baseline` group, or of an `earlier` window."""
        return cast(Drift, self._parse_and_ask("drift", **parameters))

    @abstractmethod
    def ask(self, question: str, query: Query) -> Answer[Any]:
        """Answer a query that is already parsed. The HTTP API and the commands call this."""

    def _parse_and_ask(
        self, question: str, /, stat: str | None = None, **parameters: Any
    ) -> Answer[Any]:
        parameters |= {} if stat is None else {"stat": stat}
        return self.ask(question, QUESTIONS[question].query.parse(parameters))


class Metric(Questions):
    """A metric whose answers this process computes from sums."""

    def ask(self, question: str, query: Query) -> Answer[Any]:
        source = self._source(query)
        # A replay's own definition needs no pass over the events to find knots.
        definition = (source.replay or source).definition
        return QUESTIONS[question].ask(source, with_defaults(query, definition))

    @abstractmethod
    def _source(self, query: Query) -> SumsSource: ...


class ConnectedMetric(Questions):
    """A live metric, read from its store or through the service. Methods may raise `StoreError`."""

    name: str
    definition: Definition
    """As it was when this object was made. A question uses the current one."""

    @abstractmethod
    def status(self) -> Status:
        """The metric's current event counts, rejects by reason, lag and consumers."""


class ExperimentQuestions(ABC):
    """An experiment's scorecard, and its outcomes as metrics."""

    name: str

    @with_signature_of(ScorecardQuery)
    def scorecard(self, **parameters: Any) -> Scorecard:
        """The mean of every outcome for each exposed entity, in each arm against the baseline.

        Its intervals are `anytime` unless `method` is given, so it may be read at any time.
        `adjust` reduces the variance of the outcomes that set `before` (CUPED). With `effect_size`,
        each row says how many more entities and days an effect of that size needs.

        It blocks until it has the answer, and raises `UsageError` if a parameter is invalid.
        """
        return self.ask(ScorecardQuery.parse(parameters))

    @abstractmethod
    def ask(self, query: ScorecardQuery) -> Scorecard:
        """Answer a query that is already parsed. The HTTP API and the command call this."""

    @abstractmethod
    def outcomes(self) -> list[str]:
        """The names of its outcomes, such as "revenue"."""

    @abstractmethod
    def metric(self, outcome: str) -> Questions:
        """An outcome as a metric, with one row for each exposed entity, for any other question.

        Raises `UnknownMetricError` if the experiment has no such outcome.
        """

    def _metric_name(self, outcome: str) -> str:
        if outcome not in (known := self.outcomes()):
            raise UnknownMetricError(
                f"experiment {quoted(self.name)} has no outcome {quoted(outcome)}"
                f"{suggestion(str(outcome), known)}"
            )
        return f"{self.name}.{outcome}"


class ConnectedExperiment(ExperimentQuestions):
    """A live experiment. Each method reads its current outcomes, and may raise `StoreError`."""

    @abstractmethod
    def metric(self, outcome: str) -> ConnectedMetric:
        """The live metric of an outcome, such as "revenue". Raises `UnknownMetricError`."""


class Connection(AbstractContextManager["Connection"]):
    """The live metrics in one store. It connects when first used, and threads may share it."""

    @abstractmethod
    def metrics(self) -> list[str]:
        """The names of the stored metrics, sorted. Raises `StoreError` if they cannot be read."""

    @abstractmethod
    def metric(self, name: str) -> ConnectedMetric:
        """The stored metric of this name. Raises `UnknownMetricError` or `StoreError`."""

    @abstractmethod
    def experiments(self) -> list[str]:
        """The names of the experiments that have a stored outcome, sorted. Raises `StoreError`."""

    @abstractmethod
    def experiment(self, name: str) -> ConnectedExperiment:
        """The stored experiment of this name. Raises `UnknownMetricError` or `StoreError`."""

    @abstractmethod
    def close(self) -> None:
        """Release what it holds. Leaving a `with` block does the same."""

    def __exit__(self, *_: object) -> None:
        self.close()
