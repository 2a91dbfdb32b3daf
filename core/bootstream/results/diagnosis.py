"""What `diagnose` returns."""

from bootstream.results.answer import Answer
from bootstream.results.rows import Result
from bootstream.schema import Caveat


class EntitySet(Result):
    """The statistic as if the metric had only these entity fields."""

    _hidden = ("n", "effective_n")

    entities: list[str]
    distinct: int | None
    """How many values, or combinations of values, these fields have."""
    gain: float | None
    """ν: how many events share an event's value of these fields, on average over the events."""
    stat: str
    effect: str | None
    """Null unless the statistic is compared with a baseline's."""
    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    level: float
    method: str
    n: int
    effective_n: float | None
    design_effect: float | None
    replicates: list[float]
    """Those on which the statistic is defined, in order of size. Empty for a textbook `se`."""
    warnings: list[Caveat]


class Diagnosis(Answer[EntitySet]):
    """How much the entities matter. A field is null if it needs events and there are only sums."""

    _title = "by entity fields"

    level_duplication: float | None
    """ε: the largest entity's share of the events."""
    variable_duplication: float | None
    """η: the largest ν(v) / ν(u), with u a proper subset of v that is not empty."""
    total_gain: float | None
    """The sum of ν over every subset of the fields but the empty one."""
    needed: list[str] | None
    """The fields that matter."""
    overstatement: float | None
    """The standard error with every field, over an estimate of the true one."""
    verdict: list[str]
    """The same in sentences, for people."""

    def _remarks(self) -> list[str]:
        return self.verdict
