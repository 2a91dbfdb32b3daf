"""The questions as Python methods, for anything that can supply sums."""

from abc import ABC, abstractmethod
from typing import Any, cast

from bootstream.cells import SumsSource
from bootstream.questions.registry import QUESTIONS
from bootstream.results import (
    Answer,
    Comparison,
    ComparisonStep,
    Diagnosis,
    Drift,
    Estimate,
    EstimateStep,
    Regression,
    Replicates,
)
from bootstream.schema import EstimateQuery, Query, showing_keys


class Metric(ABC):
    """Every question takes `level`, `method`, `where`, and `last` or `since` and `until`.

    `stat` is the mean unless named, or the count if the metric has no value.
    A parameter that is wrong, or that the metric cannot serve, raises `UsageError`.
    """

    @showing_keys(QUESTIONS["estimate"].query)
    def estimate(self, stat: str | None = None, **parameters: Any) -> Answer[Estimate]:
        """A statistic with its interval, for each group of `by`."""
        return self._parse_and_ask("estimate", stat=stat, **parameters)

    @showing_keys(QUESTIONS["compare"].query)
    def compare(self, stat: str | None = None, **parameters: Any) -> Answer[Comparison]:
        """Each group of `by` against `baseline`. Also takes `effect`, `adjust` and `split`."""
        return self._parse_and_ask("compare", stat=stat, **parameters)

    @showing_keys(QUESTIONS["series"].query)
    def series(
        self, stat: str | None = None, **parameters: Any
    ) -> Answer[ComparisonStep | EstimateStep]:
        """An estimate for each `step`, or a comparison given a `baseline`; `cumulative` or not."""
        return self._parse_and_ask("series", stat=stat, **parameters)

    @showing_keys(QUESTIONS["replicates"].query)
    def replicates(self, stat: str | None = None, **parameters: Any) -> Answer[Replicates]:
        """The statistic in every replicate, or its effect given a `baseline`."""
        return self._parse_and_ask("replicates", stat=stat, **parameters)

    @showing_keys(QUESTIONS["regress"].query)
    def regress(self, **parameters: Any) -> Regression:
        """Least squares on the covariates, with the curve `at` points. Takes `by` and `sizes`."""
        return cast(Regression, self._parse_and_ask("regress", **parameters))

    @showing_keys(QUESTIONS["diagnose"].query)
    def diagnose(self, stat: str | None = None, **parameters: Any) -> Diagnosis:
        """How much the entities matter to the statistic, or to its effect given a `baseline`."""
        return cast(Diagnosis, self._parse_and_ask("diagnose", stat=stat, **parameters))

    @showing_keys(QUESTIONS["drift"].query)
    def drift(self, **parameters: Any) -> Drift:
        """Whether vectors differ from those of the `baseline` group, or of an `earlier` window."""
        return cast(Drift, self._parse_and_ask("drift", **parameters))

    def ask(self, question: str, query: Query) -> Answer[Any]:
        """Answer a query that is already parsed. It is the service's way in."""
        source = self._source(query)
        unnamed = isinstance(query, EstimateQuery) and "stat" not in query.model_fields_set
        if unnamed and source.definition.value is None:
            query = query.model_copy(update={"stat": "count"})
        return QUESTIONS[question].ask(source, query)

    def _parse_and_ask(
        self, question: str, /, stat: str | None = None, **parameters: Any
    ) -> Answer[Any]:
        parameters |= {} if stat is None else {"stat": stat}
        return self.ask(question, QUESTIONS[question].query.parse(parameters))

    @abstractmethod
    def _source(self, query: Query) -> SumsSource: ...
