"""The rows of answers to `estimate`, `compare`, `series` and `replicates`."""

from datetime import datetime
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from bootstream.schema import Caveat, GroupValues

Verdict = Literal["higher", "lower", "equivalent", "undecided"]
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
    """A statistic of one group. A number that does not exist is null, and a warning says why."""

    group: GroupValues
    stat: str
    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    level: float
    method: str
    """The method that made the interval, which may be a fallback from the one asked for."""
    n: int
    effective_n: float | None
    design_effect: float | None
    warnings: list[Caveat]


def is_invalidated(row: Estimate) -> bool:
    return any(each.code in INVALIDATING for each in row.warnings)


class Comparison(Estimate):
    """`estimate` is the effect, and `n` counts the events of the group alone."""

    baseline: GroupValues | None
    """Null if the group is compared with itself in another window."""
    effect: str
    group_estimate: float | None
    baseline_estimate: float | None
    baseline_n: int
    p_value: float | None
    p_adjusted: float | None
    verdict: Verdict | None = if_asked_for()
    """With `margin`: where the whole interval lies."""


class EstimateStep(Estimate):
    since: datetime
    until: datetime


class ComparisonStep(Comparison):
    since: datetime
    until: datetime


Step = ComparisonStep | EstimateStep


class Replicates(Result):
    group: GroupValues
    baseline: GroupValues | None
    stat: str
    estimate: float | None
    n: int
    replicates: list[float | None]
    """In replicate order, null where the statistic is undefined."""
    warnings: list[Caveat]
