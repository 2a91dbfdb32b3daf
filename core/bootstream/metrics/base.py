"""The questions as Python methods, for anything that can supply sums."""

from abc import ABC, abstractmethod
from typing import Any, cast

from bootstream.cells import SumsSource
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
    Step,
)
from bootstream.schema import Query, with_signature_of


class Metric(ABC):
    """The questions that a `Bootstrap`, a file and a live metric all answer.

    Each takes `level` and `method` for its intervals, `where` to keep only some groups, and a time
    window as `last`, or as `since` and `until`. `stat` names the statistic, such as "sum" or "p95".
    The defaults are the metric's own `stat` and `method`. Without them they are the mean, or the
    count if the metric has no value, and "expanded".

    Each blocks until it has its answer. It raises `UsageError` if a parameter is invalid, or needs
    sums that the metric does not keep.
    """

    @with_signature_of(QUESTIONS["estimate"].query)
    def estimate(self, stat: str | None = None, **parameters: Any) -> Answer[Estimate]:
        """A statistic with its standard error and interval: one row for each group of `by`."""
        return self._parse_and_ask("estimate", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["compare"].query)
    def compare(self, stat: str | None = None, **parameters: Any) -> Answer[Comparison]:
        """The effect of each group of `by` against the `baseline` group, with its interval.

        `effect` is "difference" or "relative". `adjust` reduces the variance with the covariates
        (CUPED). `split` gives each arm's planned share, to test for a sample ratio mismatch.
        """
        return self._parse_and_ask("compare", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["series"].query)
    def series(self, stat: str | None = None, **parameters: Any) -> Answer[Step]:
        """An estimate for each `step` of time, or a comparison if there is a `baseline`."""
        return self._parse_and_ask("series", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["replicates"].query)
    def replicates(self, stat: str | None = None, **parameters: Any) -> Answer[Replicates]:
        """The statistic in every replicate, or its effect given a `baseline`."""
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

    def ask(self, question: str, query: Query) -> Answer[Any]:
        """Answer a query that is already parsed. The HTTP API and the commands call this."""
        source = self._source(query)
        # A replay's own definition needs no pass over the events to find knots.
        definition = (source.replay or source).definition
        return QUESTIONS[question].ask(source, with_defaults(query, definition))

    def _parse_and_ask(
        self, question: str, /, stat: str | None = None, **parameters: Any
    ) -> Answer[Any]:
        parameters |= {} if stat is None else {"stat": stat}
        return self.ask(question, QUESTIONS[question].query.parse(parameters))

    @abstractmethod
    def _source(self, query: Query) -> SumsSource: ...
