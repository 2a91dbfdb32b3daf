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
    """The value of each `by` field, as text, or `None` for the missing value."""
    term: str
    """Its name, such as `(intercept)`, `hour[1]` or `device=phone`."""
    estimate: float | None
    """The coefficient, from the unweighted events."""
    se: float | None
    """Its bootstrap standard error."""
    low: float | None
    """The lower end of its confidence interval."""
    high: float | None
    """The upper end of its confidence interval."""
    p_value: float | None
    """The smallest α at which the interval leaves out zero."""
    level: float
    """The confidence level, such as 0.95."""
    method: str
    """The method that made the interval, which may be a fallback from the one asked for."""
    n: int
    """The number of events."""
    effective_n: float | None
    """The number of independent entities that the events amount to."""
    design_effect: float | None
    """The bootstrap's variance over that of ordinary least squares."""
    covariance: dict[str, float | None]
    """This term's row of the covariance matrix, by term."""
    warnings: list[Caveat]
    """Why a number is missing, or why it needs care."""


class CurvePoint(Result):
    """One group's fitted curve at one point."""

    group: GroupValues
    """The value of each `by` field, as text, or `None` for the missing value."""
    at: dict[str, float | str]
    """The values of the covariates that are not held at their means."""
    estimate: float | None
    """The fitted value."""
    se: float | None
    """Its bootstrap standard error."""
    low: float | None
    """The lower end of its pointwise interval."""
    high: float | None
    """The upper end of its pointwise interval."""
    band_low: float | None
    """The lower end of the band that holds all the group's points at once. `anytime` has none."""
    band_high: float | None
    """The upper end of that band."""
    bagged: float | None
    """The mean of the replicates' fits."""


class Fit(Result):
    """How well the model fits one group."""

    group: GroupValues
    """The value of each `by` field, as text, or `None` for the missing value."""
    n: int
    """The number of events."""
    effective_n: float | None
    """The number of independent entities that the events amount to."""
    r_squared: float | None
    """The share of the value's variance that the fit explains."""
    training_error: float | None
    """The mean squared residual."""
    out_of_bag_error: float | None
    """The median, over the replicates, of the mean squared error on the events left out."""
    out_of_bag_mean: float | None
    """The mean over all of them, which a few replicates that extrapolate can dominate."""
    out_of_bag_share: float | None
    """The share of the events that a replicate leaves out, on average."""


class SplineSize(Result):
    """How well a spline of one size fits."""

    size: int
    """The number of the spline's columns, with the intercept."""
    training_error: float | None
    """The mean squared residual."""
    out_of_bag_error: float | None
    """As in `Fit`, averaged over the groups by their events."""
    best: bool
    """Whether this size has the least `out_of_bag_error`."""


class Regression(Answer[Coefficient]):
    """A least-squares fit: an `Answer` whose rows are `Coefficient`s, with three more tables."""

    tables: ClassVar[tuple[str, ...]] = ("results", "curve", "fits", "sizes")
    """The names that `to_polars`, `to_pandas` and `to_csv` take."""

    curve: list[CurvePoint]
    """The fitted curve, at each point for each group."""
    fits: list[Fit]
    """How well the model fits each group."""
    sizes: list[SplineSize]
    """The spline sizes that were compared, if any. The other tables are then for the best."""
    covariates: list[Covariate]
    """The metric's covariates, with any knots and levels that were taken from the data."""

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
