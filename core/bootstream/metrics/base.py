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
    """The questions that a `Bootstrap`, a live metric and an experiment's outcome all answer.

    Each blocks until it has its answer. Too little data is never an error: the numbers that do not
    exist are `None`, and a warning says why. Every question takes these common parameters.

    Keyword Args:
        level (float): The confidence level. The default is 0.95.
        method (str): How replicates become an interval: `calibrated`, `expanded`, `anytime`,
            `exact`, `bca`, `percentile`, `basic`, `normal`, `parametric` or `posterior`. The
            default is the metric's own `method`, or else `expanded`.
        horizon (int): The number of events at which `anytime` is tightest. The default is 5,000.
        where (dict | str | list[str]): The groups to keep, as `{"country": ["DE", "FR"]}` or
            `"country:DE"`. Values of one field are alternatives.
        last (str): A window such as `"15m"` or `"7d"`. It ends now for a live metric, and at the
            newest event otherwise.
        since (str | float | datetime): The start of a window, in place of `last`: a time, an epoch
            count, or `"-25h"` for that long ago. With no offset, it is in the metric's `timezone`.
        until (str | float | datetime): The end of that window, which is not included.
    """

    @with_signature_of(QUESTIONS["estimate"].query)
    def estimate(self, stat: str | None = None, **parameters: Any) -> Answer[Estimate]:
        """Estimate a statistic, with its standard error and confidence interval.

        Args:
            stat: `mean`, `sum`, `count`, `variance`, `std`, `ratio`, `covariance`, `correlation`,
                `per_entity`, `conversion`, `median`, or a percentile such as `p95`. The default is
                the metric's own `stat`, or else the mean, or the count if it has no value.
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            by (str | list[str]): The group fields to split by.
            sort (str): A field of the rows to sort by, with `-` for descending, as in `"-low"`.
            limit (int): The most rows to return.

        Returns:
            A row for each group of `by`, or one row without it.

        Raises:
            UsageError: A parameter is invalid, or needs sums that the metric does not keep.
        """
        return self._parse_and_ask("estimate", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["compare"].query)
    def compare(self, stat: str | None = None, **parameters: Any) -> Answer[Comparison]:
        """Compare each group with a baseline group, or with itself in a baseline window.

        Args:
            stat: The statistic, as for `estimate`.
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            by (str | list[str]): The group fields to split by. When groups are compared, the
                default is the field that `baseline` names, or else the first group field.
            baseline (str | dict): The group to compare with: a value of the first `by` field, or
                `"field:value"`. The default is `control` or `baseline` if there is such a group, or
                else the first group. An outcome's default is its experiment's.
            earlier (str): Compare each group with itself this much earlier, such as `"1d"`. It
                needs `last` or `since`.
            baseline_since (str | float | datetime): The start of a baseline window, in place of
                `earlier`.
            baseline_until (str | float | datetime): The end of that window.
            effect (str): `difference`, the default, or `relative` to the baseline's absolute value.
            adjust (bool): Reduce the variance of a mean or a ratio with the covariates (CUPED).
            split (str | dict): Each arm's planned share, as `"A:50,B:50"` or `"equal"`, to test for
                a sample ratio mismatch.
            margin (float): Give each row a `verdict` on whether its effect is beyond ± this much.
            sort (str): As for `estimate`.
            limit (int): As for `estimate`. `p_adjusted` still allows for every row.

        Returns:
            A row for each group but the baseline. Its `estimate` is the effect.

        Raises:
            UsageError: A parameter is invalid, or needs sums that the metric does not keep.
        """
        return self._parse_and_ask("compare", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["series"].query)
    def series(self, stat: str | None = None, **parameters: Any) -> Answer[Step]:
        """Estimate a statistic, or compare it with a baseline, at each step of time.

        Given `baseline`, `earlier`, `effect`, `adjust` or `split`, which are as for `compare`, each
        step is a comparison.

        Args:
            stat: The statistic, as for `estimate`.
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            by (str | list[str]): The group fields to split by.
            step (str): The length of a step, in whole minutes, such as `"1h"`. The default gives
                about 50 steps at most.
            cumulative (bool): Let each step include the earlier ones.

        Returns:
            An `EstimateStep` or a `ComparisonStep` for each step and group, oldest first.

        Raises:
            UsageError: A parameter is invalid, needs sums that the metric does not keep, or makes
                over 2,000 steps.
        """
        return self._parse_and_ask("series", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["replicates"].query)
    def replicates(self, stat: str | None = None, **parameters: Any) -> Answer[Replicates]:
        """Get the value of a statistic in every replicate: its bootstrap distribution.

        Given `baseline`, a baseline window, `effect` or `adjust`, which are as for `compare`, the
        values are those of the effect.

        Args:
            stat: The statistic, as for `estimate`.
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            by (str | list[str]): The group fields to split by.

        Returns:
            A row for each group, or for each comparison.

        Raises:
            UsageError: A parameter is invalid, or needs sums that the metric does not keep.
        """
        return self._parse_and_ask("replicates", stat=stat, **parameters)

    @with_signature_of(QUESTIONS["regress"].query)
    def regress(self, **parameters: Any) -> Regression:
        """Fit the value on the metric's `covariates` by least squares, in every replicate.

        Args:
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            by (str | list[str]): The group fields to split by. Each group gets its own fit.
            at (dict | str): Where to give the curve, as `{"hour": [4, 12]}` or `"hour:0..24"`. By
                default the first covariate varies, and the others stay at their means.
            sizes (str | list[int]): Spline sizes to compare by out-of-bag error, such as `"4..20"`.
                It needs a `Bootstrap` with one spline whose knots are not listed.

        Returns:
            The coefficients, the curve with its bands, and how well the model fits.

        Raises:
            UsageError: A parameter is invalid, or the metric has no covariates.
        """
        return cast(Regression, self._parse_and_ask("regress", **parameters))

    @with_signature_of(QUESTIONS["diagnose"].query)
    def diagnose(self, stat: str | None = None, **parameters: Any) -> Diagnosis:
        """Measure how much each entity field matters to a statistic's interval.

        Given `baseline`, `effect` or `adjust`, which are as for `compare`, it diagnoses the
        effect. Only a `Bootstrap` with `keep_events` can tell several entity fields apart.

        Args:
            stat: The statistic, as for `estimate`.
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            by (str | list[str]): The group fields of a comparison.

        Returns:
            A row for each subset of the entity fields that can be measured, and a verdict.

        Raises:
            UsageError: A parameter is invalid, the metric has no entities, or the question selects
                more than one group or comparison.
        """
        return cast(Diagnosis, self._parse_and_ask("diagnose", stat=stat, **parameters))

    @with_signature_of(QUESTIONS["drift"].query)
    def drift(self, **parameters: Any) -> Drift:
        """Test whether the mean `vector` differs between two groups, or between two windows.

        `by`, `baseline`, `earlier`, `baseline_since` and `baseline_until` choose them, as for
        `compare`. It is a permutation test, so it takes no `method`.

        Args:
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            projections (int): How many random projections, up to 1,000. The default is 32.
            permutations (int): How many permutations, from 19 to 10,000. The default is 999.

        Returns:
            A test for each group but the baseline.

        Raises:
            UsageError: A parameter is invalid, the metric has no `vector`, or the tests would take
                over 10¹² arithmetic operations.
        """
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
    """A live metric, as `Connection.metric` returns it. It answers all the `Questions`.

    Each question reads the latest sums. Any method raises `StoreError` if Redis or the service
    cannot be reached, and `UnknownMetricError` if the metric has been dropped.
    """

    name: str
    """Its name in the store. An outcome's is `EXPERIMENT.OUTCOME`."""
    definition: Definition
    """Its keys, as they were when this object was made. A question uses the current ones."""

    @abstractmethod
    def status(self) -> Status:
        """Read the metric's current event counts, rejects, lag and consumers."""


class ExperimentQuestions(ABC):
    """The methods of an `Experiment` and of a live experiment. Each blocks until it is done."""

    name: str
    """The experiment's name."""

    @with_signature_of(ScorecardQuery)
    def scorecard(self, **parameters: Any) -> Scorecard:
        """Compare every outcome's mean per exposed entity, in each arm, with the baseline's.

        Its intervals are `anytime` unless `method` is given, so it may be read as often as you
        like. A window keeps only the entities that were first exposed in it.

        Args:
            **parameters: The common parameters of `Questions`, and those below.

        Keyword Args:
            effect (str): `difference`, the default, or `relative` to the baseline's absolute value.
            adjust (bool): Reduce the variance of the outcomes that set `before` (CUPED).
            effect_size (float): An effect that matters, in the units of `effect`. Each row then
                says how many more entities and days it needs.
            margin (float): An effect within ± this much is `equivalent`. With several outcomes, it
                needs a `relative` effect.
            by (str | list[str]): Fields of the experiment's `group_by` to split by.
            baseline (str): The variant to compare with, in place of the experiment's.
            split (str | dict): Each arm's planned share, in place of the experiment's.

        Returns:
            A row for each outcome in each arm but the baseline, and the arms' sizes.

        Raises:
            UsageError: A parameter is invalid, or does not apply to one of the outcomes.
        """
        return self.ask(ScorecardQuery.parse(parameters))

    @abstractmethod
    def ask(self, query: ScorecardQuery) -> Scorecard:
        """Answer a query that is already parsed. The HTTP API and the command call this."""

    @abstractmethod
    def outcomes(self) -> list[str]:
        """List the names of the outcomes, such as `"revenue"`."""

    @abstractmethod
    def metric(self, outcome: str) -> Questions:
        """Get an outcome as a metric, which answers all the `Questions`.

        It has one event for each exposed entity, at the time of its first exposure.

        Args:
            outcome: One of `outcomes()`.

        Raises:
            UnknownMetricError: The experiment has no such outcome.
        """

    def _metric_name(self, outcome: str) -> str:
        if outcome not in (known := self.outcomes()):
            raise UnknownMetricError(
                f"experiment {quoted(self.name)} has no outcome {quoted(outcome)}"
                f"{suggestion(str(outcome), known)}"
            )
        return f"{self.name}.{outcome}"


class ConnectedExperiment(ExperimentQuestions):
    """A live experiment, as `Connection.experiment` returns it.

    It has the methods of `ExperimentQuestions`. Each reads the store, and raises `StoreError` if
    Redis or the service cannot be reached.
    """

    @abstractmethod
    def metric(self, outcome: str) -> ConnectedMetric:
        """Get an outcome as a live metric, which also has a `status`.

        Args:
            outcome: One of `outcomes()`.

        Raises:
            UnknownMetricError: The experiment has no such outcome.
        """


class Connection(AbstractContextManager["Connection"]):
    """The live metrics and experiments in one store, as `connect` returns them.

    It is a context manager, and threads may share it. Every method but `close` raises `StoreError`
    if Redis or the service cannot be reached.
    """

    @abstractmethod
    def metrics(self) -> list[str]:
        """List the names of the stored metrics, sorted. Outcomes are among them."""

    @abstractmethod
    def metric(self, name: str) -> ConnectedMetric:
        """Get a stored metric.

        Args:
            name: One of `metrics()`.

        Raises:
            UnknownMetricError: The store has no such metric.
        """

    @abstractmethod
    def experiments(self) -> list[str]:
        """List the names of the experiments that have a stored outcome, sorted."""

    @abstractmethod
    def experiment(self, name: str) -> ConnectedExperiment:
        """Get a stored experiment.

        Args:
            name: One of `experiments()`.

        Raises:
            UnknownMetricError: The store has no such experiment.
        """

    @abstractmethod
    def close(self) -> None:
        """Release the connections and any embedded server, as leaving a `with` block does."""

    def __exit__(self, *_: object) -> None:
        self.close()
