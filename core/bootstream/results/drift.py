"""What `drift` returns."""

from datetime import datetime

from bootstream.results.answer import Answer
from bootstream.results.rows import Result
from bootstream.schema import Caveat, GroupValues


class DriftTest(Result):
    """One group against a baseline group, or against itself in the baseline window.

    If there is no test, its numbers are `None`, and a warning says why.
    """

    _hidden = (
        *("n", "shared", "dimensions", "projected_dimensions", "projections", "permutations"),
        *("hotelling", "dempster"),
    )

    group: GroupValues
    """The value of each `by` field, as text, or `None` for the missing value."""
    baseline: GroupValues | None
    """The baseline group, or `None` if windows are compared."""
    n: int
    """The number of events in the group."""
    baseline_n: int
    """The number of events in the baseline."""
    vectors: int
    """How many of the group's vectors were tested: one per entity, and `sample_size` at most."""
    baseline_vectors: int
    """The same for the baseline."""
    shared: int
    """How many entities are in both samples."""
    dimensions: int | None
    """How many numbers a vector has."""
    projected_dimensions: int | None = None
    """How many it has after a projection."""
    projections: int
    """How many random projections were asked for."""
    permutations: int
    """How many permutations were asked for."""
    statistic: float | None = None
    """Hotelling's T², averaged over the projections."""
    p_value: float | None = None
    """The permutation p-value of `statistic`."""
    p_adjusted: float | None = None
    """`p_value` by Holm's method, over the rows of the answer."""
    differs: bool | None = None
    """Whether `p_adjusted` is at most 1 − `level`."""
    hotelling: float | None = None
    """Plain T², where the pooled covariance has an inverse."""
    hotelling_p_value: float | None = None
    """The permutation p-value of `hotelling`."""
    dempster: float | None = None
    """Dempster's statistic, from the distance between the means and the covariance's trace."""
    dempster_p_value: float | None = None
    """The permutation p-value of `dempster`."""
    permuted: list[float]
    """`statistic` under each permutation."""
    warnings: list[Caveat]
    """Why a number is missing, or why it needs care."""


class Drift(Answer[DriftTest]):
    """Whether mean vectors differ: an `Answer` whose rows are `DriftTest`s."""

    _title = "drift"

    baseline_since: datetime | None = None
    """The start of the range that the baseline window really covers, if there is one."""
    baseline_until: datetime | None = None
    """The end of that range."""

    def _remarks(self) -> list[str]:
        remarks = super()._remarks()
        for row in [row for row in self.results if row.statistic is not None][:1]:
            what = f"the mean T² of {row.projections:,} projections of"
            if row.statistic == row.hotelling:
                what = "plain T² in"
            remarks.append(
                f"The statistic is {what} {row.dimensions:,} dimensions, tested by "
                f"{row.permutations:,} permutations."
            )
        return remarks
