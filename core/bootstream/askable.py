"""The questions as Python methods, for anything that can supply sums."""

from abc import ABC, abstractmethod
from typing import Any, cast

from bootstream.answers import (
    Answer,
    Comparison,
    ComparisonStep,
    Estimate,
    EstimateStep,
    Replicates,
)
from bootstream.answers.diagnosis import Diagnosis
from bootstream.answers.drift import Drift
from bootstream.answers.regression import Regression
from bootstream.queries import Query
from bootstream.questions import QUESTIONS
from bootstream.reading import Supplier


class Askable(ABC):
    """Every question takes `level`, `method`, `where`, and `last` or `since` and `until`.

    A parameter that is wrong, or that the metric cannot serve, raises `UsageError`.
    """

    def estimate(self, stat: str = "mean", **parameters: Any) -> Answer[Estimate]:
        """A statistic with its interval, for each group of `by`."""
        return self._parse_and_ask("estimate", stat=stat, **parameters)

    def compare(self, stat: str = "mean", **parameters: Any) -> Answer[Comparison]:
        """Each group of `by` against `baseline`. Also takes `effect`, `adjust` and `split`."""
        return self._parse_and_ask("compare", stat=stat, **parameters)

    def series(
        self, stat: str = "mean", **parameters: Any
    ) -> Answer[ComparisonStep | EstimateStep]:
        """An estimate for each `step`, or a comparison given a `baseline`; `cumulative` or not."""
        return self._parse_and_ask("series", stat=stat, **parameters)

    def replicates(self, stat: str = "mean", **parameters: Any) -> Answer[Replicates]:
        """The statistic in every replicate, or its effect given a `baseline`."""
        return self._parse_and_ask("replicates", stat=stat, **parameters)

    def regress(self, **parameters: Any) -> Regression:
        """Least squares on the covariates, with the curve `at` points. Takes `by` and `sizes`."""
        return cast(Regression, self._parse_and_ask("regress", **parameters))

    def diagnose(self, stat: str = "mean", **parameters: Any) -> Diagnosis:
        """How much the entities matter to the statistic, or to its effect given a `baseline`."""
        return cast(Diagnosis, self._parse_and_ask("diagnose", stat=stat, **parameters))

    def drift(self, **parameters: Any) -> Drift:
        """Whether vectors differ from those of the `baseline` group, or of an `earlier` window."""
        return cast(Drift, self._parse_and_ask("drift", **parameters))

    def ask(self, question: str, query: Query) -> Answer[Any]:
        """Answer a query that is already parsed. It is the service's way in."""
        return QUESTIONS[question].ask(self._supplier(query), query)

    def _parse_and_ask(self, question: str, /, **parameters: Any) -> Answer[Any]:
        return self.ask(question, QUESTIONS[question].query.parse(parameters))

    @abstractmethod
    def _supplier(self, query: Query) -> Supplier: ...
