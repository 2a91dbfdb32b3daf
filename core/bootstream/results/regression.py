"""What `regress` returns."""

from collections.abc import Sequence
from typing import ClassVar

from bootstream.results.answer import Answer
from bootstream.results.rows import Result
from bootstream.schema import Caveat, Covariate, GroupValues

_POINTS_SHOWN = 25  # about a screen; a longer curve is printed in ten steps


class Coefficient(Result):
    """One term of a group's least-squares fit, with its interval."""

    _hidden = ("covariance", "n", "effective_n")

    group: GroupValues
    term: str
    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    p_value: float | None
    level: float
    method: str
    n: int
    effective_n: float | None
    design_effect: float | None
    covariance: dict[str, float | None]
    """This term's row of the covariance matrix, by term."""
    warnings: list[Caveat]


class CurvePoint(Result):
    """The fitted value at one point. `low` and `high` are its pointwise interval."""

    group: GroupValues
    at: dict[str, float | str]
    """The covariates that are not held at their means."""
    estimate: float | None
    se: float | None
    low: float | None
    high: float | None
    band_low: float | None
    band_high: float | None
    """With `band_low`, the simultaneous band over all of this group's points."""
    bagged: float | None
    """The mean of the replicates' fits."""


class Fit(Result):
    """How well the model fits one group."""

    group: GroupValues
    n: int
    effective_n: float | None
    r_squared: float | None
    training_error: float | None
    """The mean squared residual."""
    out_of_bag_error: float | None
    """The median, over the replicates, of the mean squared error on the events left out."""
    out_of_bag_mean: float | None
    """The mean over all of them, which a few replicates that extrapolate can dominate."""
    out_of_bag_share: float | None


class SplineSize(Result):
    size: int
    training_error: float | None
    out_of_bag_error: float | None
    best: bool


class Regression(Answer[Coefficient]):
    """The coefficients as `results`, and three more tables."""

    tables: ClassVar[tuple[str, ...]] = ("results", "curve", "fits", "sizes")

    curve: list[CurvePoint]
    fits: list[Fit]
    sizes: list[SplineSize]
    """Empty unless sizes were compared. The other tables are then for the best size."""
    covariates: list[Covariate]
    """With any knots and levels that were taken from the data."""

    def _sections(self) -> list[tuple[str, Sequence[Result]]]:
        along = [next(iter(point.at.values())) for point in self.curve]
        values = list(dict.fromkeys(along))
        stride = 1 if len(values) <= _POINTS_SHOWN else -(-(len(values) - 1) // 10)
        kept = set(values[::stride])
        shown = [point for point, value in zip(self.curve, along, strict=True) if value in kept]
        some = f", {len(shown):,} of {len(self.curve):,} points" if stride > 1 else ""
        return [
            ("regression", self.results),
            ("fit", self.fits),
            (f"curve{some}", shown),
            ("spline sizes", self.sizes),
        ]

    def _remarks(self) -> list[str]:
        best = (row.size for row in self.sizes if row.best)
        return [f"The best size is {size}; the fit shown uses it." for size in best]
