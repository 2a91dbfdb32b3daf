"""What `drift` returns."""

from datetime import datetime

from bootstream.results.answer import Answer
from bootstream.results.rows import Result
from bootstream.schema import Caveat, GroupValues


class DriftTest(Result):
    """One group against a baseline group, or against itself in the baseline window."""

    _hidden = (
        *("n", "shared", "dimensions", "projected_dimensions", "projections", "permutations"),
        *("hotelling", "dempster"),
    )

    group: GroupValues
    baseline: GroupValues | None
    n: int
    baseline_n: int
    vectors: int
    baseline_vectors: int
    """How many vectors each side's sample holds: one per entity, and `sample_size` at most."""
    shared: int
    """How many entities are in both samples."""
    dimensions: int | None
    projected_dimensions: int | None = None
    projections: int
    permutations: int
    statistic: float | None = None
    """Hotelling's T², averaged over the projections."""
    p_value: float | None = None
    p_adjusted: float | None = None
    differs: bool | None = None
    """Whether `p_adjusted` is at most 1 − `level`."""
    hotelling: float | None = None
    hotelling_p_value: float | None = None
    dempster: float | None = None
    dempster_p_value: float | None = None
    permuted: list[float]
    """The statistic under each permutation."""
    warnings: list[Caveat]


class Drift(Answer[DriftTest]):
    """A permutation test for each pair of groups or windows."""

    _title = "drift"

    baseline_since: datetime | None = None
    baseline_until: datetime | None = None
    """The range that the baseline window actually covers. Null when groups are compared."""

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
