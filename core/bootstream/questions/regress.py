"""Least squares of the value on the covariates: coefficients, the curve, and out-of-bag error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bootstream.cells import ReplaySource, SumsSource
from bootstream.errors import UsageError, quoted
from bootstream.inference import Interval, bands, finite, infer
from bootstream.inference.applicability import COEFFICIENT, check_method
from bootstream.kernel import Floats
from bootstream.questions.curve import Grid, Point
from bootstream.questions.scope import Scope
from bootstream.questions.spline_sizes import compare_sizes
from bootstream.results import Coefficient, CurvePoint, Fit, Regression
from bootstream.schema import Caveat, Covariate, Definition, GroupValues, RegressQuery
from bootstream.schema.queries import IntervalOptions
from bootstream.statistics.registry import of_no_events
from bootstream.statistics.regression import LeastSquares
from bootstream.sums import Moments, OutOfBag, Sums

MAX_CURVE_VALUES = 20_000_000  # groups × points × replicates; 160 MB as float64
_THIN_CURVE = Caveat(
    code="thin_support",
    message=f"Parts of the curve depend on under {bands.MIN_SUPPORT} entities. The bands are rough "
    "there, and missing where there is about one.",
)


def answer(source: SumsSource, query: RegressQuery) -> Regression:
    if (replay := source.replay) and replay.definition.covariates:
        replay = replay.redefined(out_of_bag=replay.definition.weights != "exponential")
        source = ReplaySource(source.name, replay)
    with np.errstate(all="ignore"):  # a replicate may have no events
        if query.sizes:
            return compare_sizes(source, query, _regression)
        return _regression(source, query)


def _regression(source: SumsSource, query: RegressQuery) -> Regression:
    definition = source.definition
    check_method(query.method, COEFFICIENT, definition)
    if not definition.covariates:
        raise UsageError("regress needs a metric with covariates (for a file, --covariate)")
    scope, grid = Scope.of(source, query, query.by), Grid.parse(definition.covariates, query.at)
    snapshot = scope.read((Moments, OutOfBag) if definition.out_of_bag else (Moments,))
    groups = snapshot.sums[0]
    # Groups share their points, so that their curves can be read side by side.
    moments = Sums.of(sums[Moments] for sums in groups.values() if sums)
    points = grid.points(moments[Moments], definition.first_covariate) if moments else []
    if len(groups) * len(points) * definition.replicates > MAX_CURVE_VALUES:
        raise UsageError(
            f"{len(groups):,} curves of {len(points):,} points in {definition.replicates:,} "
            "replicates are too many; name fewer points with at, or fewer groups with where"
        )
    random = np.random.default_rng(definition.seed)
    results, curve, fits = list[Coefficient](), list[CurvePoint](), []
    warnings = list(grid.warnings())
    for group, sums in groups.items():
        fitted = _GroupFit(scope.selection.label(group), sums, definition, scope.interval, random)
        results += fitted.coefficients()
        intervals = fitted.intervals_at(grid, points)
        curve += fitted.curve(points, intervals)
        if any(bands.has_thin_support(interval.result) for interval in intervals):
            warnings.append(_THIN_CURVE)
        fits.append(fitted.fit())
    return Regression(
        results=results,
        curve=curve,
        fits=fits,
        sizes=[],
        covariates=list(definition.covariates),
        **scope.envelope(snapshot, *dict.fromkeys(warnings)),
    )


@dataclass(frozen=True)
class _GroupFit:
    label: GroupValues
    sums: Sums
    definition: Definition
    options: IntervalOptions
    random: np.random.Generator

    @cached_property
    def _model(self) -> LeastSquares:
        return LeastSquares.of(self.sums, self.definition)

    @cached_property
    def _errors(self) -> Floats | None:
        is_parametric = self.options.method == "parametric"
        return self._model.normal_errors(self.random) if is_parametric else None

    def _intervals(self, combinations: Floats) -> list[Interval]:
        if not self.sums:
            return [infer(of_no_events(self.definition), self.options)] * len(combinations)
        results = [self._model.combination(weights, self._errors) for weights in combinations]
        if collinear := self._collinear_warning():
            results = [r if len(r.sorted) else replace(r, no_interval=collinear) for r in results]
        return [bands.infer_with_support(result, self.options) for result in results]

    def coefficients(self) -> Iterator[Coefficient]:
        terms = _terms(self.definition.covariates)
        intervals = self._intervals(np.eye(len(terms)))
        matrix = bands.covariance_matrix([interval.result for interval in intervals])
        for term, interval, row in zip(terms, intervals, matrix.tolist(), strict=True):
            covariance = {
                other: finite(value) if interval.bounds and theirs.bounds else None
                for other, theirs, value in zip(terms, intervals, row, strict=True)
            }
            yield Coefficient(
                group=self.label,
                term=term,
                n=interval.result.n,
                p_value=interval.p_value(),
                covariance=covariance,
                warnings=interval.warnings,
                **interval.fields(),
            )

    def intervals_at(self, grid: Grid, points: list[Point]) -> list[Interval]:
        means = self._model.means if self.sums else np.zeros(len(_terms(grid.covariates)) - 1)
        return self._intervals(grid.design_matrix(points, means)) if points else []

    def curve(self, points: list[Point], intervals: list[Interval]) -> Iterator[CurvePoint]:
        # A simultaneous band that is also valid at any time needs its own confidence sequence.
        is_anytime = self.options.method == "anytime"
        ends = [None] * len(points) if is_anytime else bands.simultaneous(intervals)
        for point, interval, band in zip(points, intervals, ends, strict=True):
            replicates = interval.result.sorted
            yield CurvePoint(
                group=self.label,
                at=point,
                band_low=band and finite(band[0]),
                band_high=band and finite(band[1]),
                bagged=finite(replicates.mean()) if len(replicates) else None,
                **interval.fields(),  # it takes estimate, se, low and high
            )

    def fit(self) -> Fit:
        n = self.sums[Moments].n if self.sums else 0
        training = r_squared = median = mean = share = None
        if n and not (model := self._model).drops_top_power:
            training = model.squared_error / n
            if model.total_squares > 0:
                r_squared = 1 - model.squared_error / model.total_squares
            if OutOfBag in self.sums.parts:
                errors, counts = model.out_of_bag(self.sums[OutOfBag])
                share = float(counts.mean()) / n
                if (some := counts > 0).any():
                    median = finite(float(np.median(errors[some] / counts[some])))
                    mean = finite(errors.sum() / counts.sum())
        return Fit(
            group=self.label,
            n=n,
            effective_n=self._model.effective_n if n else None,
            r_squared=r_squared,
            training_error=training,
            out_of_bag_error=median,
            out_of_bag_mean=mean,
            out_of_bag_share=share,
        )

    def _collinear_warning(self) -> Caveat | None:
        if not (columns := self._model.collinear()):
            return None
        terms = _terms(self.definition.covariates)[1:]
        names = ", ".join(quoted(terms[column]) for column in columns)
        cause = "is constant here" if len(columns) == 1 else "are collinear or constant here"
        fix = "leave one out, or use fewer knots or levels"
        if self._model.drops_top_power:
            fix = 'lower the degree, or centre the polynomial, as "year:polynomial=3@2010" does'
        return Caveat(code="collinear", message=f"{names} {cause}, so there is no estimate; {fix}.")


def _terms(covariates: Sequence[Covariate]) -> list[str]:
    """The coefficients' names, made unique because they are the covariance matrix's keys."""
    terms = ["(intercept)"]
    for term in (term for covariate in covariates for term in covariate.terms):
        while term in terms:
            term += "′"
        terms.append(term)
    return terms
