"""The rows of answers to `estimate`, `compare`, `series` and `replicates`."""

from datetime import datetime
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from bootstream.schema import Caveat, GroupValues

Verdict = Literal["higher", "lower", "equivalent", "undecided"]
WHY_EMPTY = frozenset(("no_data", "no_such_group", "no_times", "retention", "window_after_events"))
"""With one of these warnings, an empty answer needs no other."""
INVALIDATING = ("sample_ratio", "unequal_windows")
"""With one of these warnings, a row's interval is not one of the effect that was asked about."""


def if_asked_for() -> Any:
    """A field that only some questions fill. While it is None, JSON and tables leave it out."""
    return Field(None, exclude_if=lambda value: value is None)


class Result(BaseModel):
    """The frozen base of every row and document that is returned to users."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    _hidden: ClassVar[tuple[str, ...]] = ()
    """The fields that a printed table leaves out."""


class Estimate(Result):
    """A statistic of one group. A number that does not exist is `None`, and a warning says why."""

    group: GroupValues
    """The value of each `by` field, as text, or `None` for the missing value."""
    stat: str
    """The statistic's name, such as `mean`."""
    estimate: float | None
    """The statistic, from the unweighted events."""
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
    """The bootstrap's variance over the textbook one, where there is a textbook formula."""
    warnings: list[Caveat]
    """Why a number is missing, or why it needs care."""


def is_invalidated(row: Estimate) -> bool:
    return any(each.code in INVALIDATING for each in row.warnings)


class Comparison(Estimate):
    """One group against its baseline, with all the fields of an `Estimate`.

    `estimate`, `se`, `low` and `high` are those of the effect. `n` counts the group's events alone,
    and `effective_n` is that of the smaller side.
    """

    baseline: GroupValues | None
    """The baseline group, or `None` if the group is compared with itself in another window."""
    effect: str
    """`difference`, or `relative` for the difference over the baseline's absolute value."""
    group_estimate: float | None
    """The statistic in the group."""
    baseline_estimate: float | None
    """The statistic in the baseline."""
    baseline_n: int
    """The number of events in the baseline."""
    p_value: float | None
    """The smallest α at which the interval leaves out zero."""
    p_adjusted: float | None
    """`p_value` by Holm's method, over the rows of the answer, or of one step of a series."""
    verdict: Verdict | None = if_asked_for()
    """With `margin`: `higher` or `lower` if the interval lies wholly beyond ± that, `equivalent` if
    it lies wholly inside, and otherwise `undecided`."""


class EstimateStep(Estimate):
    """An `Estimate` for one step of a series."""

    since: datetime
    """The start of the step, or of the whole series if that is cumulative."""
    until: datetime
    """The end of the step, which is not included."""


class ComparisonStep(Comparison):
    """A `Comparison` for one step of a series."""

    since: datetime
    """The start of the step, or of the whole series if that is cumulative."""
    until: datetime
    """The end of the step, which is not included."""


Step = ComparisonStep | EstimateStep


class Replicates(Result):
    """The bootstrap distribution of one group's statistic, or of its effect against a baseline."""

    group: GroupValues
    """The value of each `by` field, as text, or `None` for the missing value."""
    baseline: GroupValues | None
    """The baseline group, if there is one."""
    stat: str
    """The statistic's name, such as `mean`."""
    estimate: float | None
    """The statistic or the effect, from the unweighted events."""
    n: int
    """The number of events in the group."""
    replicates: list[float | None]
    """Its value in each replicate, in their order, or `None` where it is undefined."""
    warnings: list[Caveat]
    """Those that its interval would have."""
