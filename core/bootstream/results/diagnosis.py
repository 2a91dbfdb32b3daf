"""What `diagnose` returns."""

from bootstream.results.answer import Answer
from bootstream.results.rows import Result
from bootstream.schema import Caveat


class EntitySet(Result):
    """The statistic as if the metric had only these entity fields."""

    _hidden = ("n", "effective_n")

    entities: list[str]
    """The subset of the entity fields. With none, events are taken to be independent."""
    distinct: int | None
    """How many values, or combinations of values, these fields have."""
    gain: float | None
    """ν: how many events share an event's value of these fields, on average over the events."""
    stat: str
    """The statistic's name, such as `mean`."""
    effect: str | None
    """`difference` or `relative` if the statistic is compared with a baseline's."""
    estimate: float | None
    """The statistic or the effect, from the unweighted events."""
    se: float | None
    """Its bootstrap standard error."""
    low: float | None
    """The lower end of its confidence interval."""
    high: float | None
    """The upper end of its confidence interval."""
    level: float
    """The confidence level, such as 0.95."""
    method: str
    """The method that made the interval, which may be a fallback from the one asked for."""
    n: int
    """The number of events."""
    effective_n: float | None
    """The number of independent entities that the events amount to."""
    design_effect: float | None
    """The variance over that with no entity field."""
    replicates: list[float]
    """Its values in the replicates where it is defined, sorted. Empty for a textbook `se`."""
    warnings: list[Caveat]
    """Why a number is missing, or why it needs care."""


class Diagnosis(Answer[EntitySet]):
    """How much the entities matter: an `Answer` whose rows are `EntitySet`s.

    A field is `None` if it needs the events, and the metric keeps only sums.
    """

    _title = "by entity fields"

    level_duplication: float | None
    """ε: the largest entity's share of the events."""
    variable_duplication: float | None
    """η: the largest ν(v) / ν(u), with u a proper subset of v that is not empty."""
    total_gain: float | None
    """The sum of the `gain` ν of every subset of the fields but the empty one."""
    needed: list[str] | None
    """The entity fields that matter."""
    overstatement: float | None
    """The standard error with every field, over an estimate of the true one."""
    verdict: list[str]
    """The findings in sentences, whose wording may change."""

    def _remarks(self) -> list[str]:
        return self.verdict
