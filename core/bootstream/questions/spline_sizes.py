"""Choosing a spline's size by out-of-bag error."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bootstream.cells import CovariateSummary, ReplaySource, SumsSource
from bootstream.errors import UsageError
from bootstream.results import Fit, Regression, SplineSize
from bootstream.schema import SMALLEST_SPLINE, Caveat, Covariate, RegressQuery


def compare_sizes(
    source: SumsSource, query: RegressQuery, fit: Callable[[SumsSource, RegressQuery], Regression]
) -> Regression:
    """The best size's regression. All sizes use the same weights, so their errors are paired."""
    if (replay := source.replay) is None:
        raise UsageError(
            "sizes fits the events again with other knots, which sums cannot do; ask a file, "
            'or a Bootstrap with a covariate such as "x:spline"'
        )
    covariates = list(replay.definition.covariates)
    unsized = [at for at, each in enumerate(covariates) if isinstance(each.spline, int)]
    if len(unsized) != 1:
        raise UsageError('sizes needs exactly one spline with no knots given, such as "x:spline"')
    (at,), fitted = unsized, dict[int, Regression]()
    survey = CovariateSummary.of(replay)
    for size in query.sizes:
        covariates[at] = Covariate(field=covariates[at].field, spline=size)
        # This rejects exponential weights, which leave no event out of bag.
        sized = replay.redefined(covariates=covariates, out_of_bag=True)
        sized = replace(sized, definition=survey.resolve(sized.definition))
        # Tied values can leave fewer knots than were asked for.
        if (real_size := 1 + sized.definition.covariates[at].width) not in fitted:
            fitted[real_size] = fit(ReplaySource(source.name, sized), query)

    errors = {size: _pooled(each.fits, "out_of_bag_error") for size, each in fitted.items()}
    scored = [(error, size) for size, error in errors.items() if error is not None]
    best = min(scored)[1] if scored else None
    rows = [
        SplineSize(
            size=size,
            training_error=_pooled(fitted[size].fits, "training_error"),
            out_of_bag_error=errors[size],
            best=size == best,
        )
        for size in sorted(fitted)
    ]
    chosen = fitted[best or min(fitted)]
    warnings = list(chosen.warnings)
    if len(fitted) > 1 and best in (min(fitted), max(fitted)) and best != SMALLEST_SPLINE:
        message = "The best size is at an end of those tried, so a better one may lie beyond it."
        warnings.append(Caveat(code="best_at_edge", message=message))
    return chosen.model_copy(update={"sizes": rows, "warnings": warnings})


def _pooled(fits: Sequence[Fit], error: str) -> float | None:
    known = [fit for fit in fits if getattr(fit, error) is not None]
    events = sum(fit.n for fit in known)
    return sum(fit.n * getattr(fit, error) for fit in known) / events if events else None
