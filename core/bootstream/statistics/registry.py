"""Every statistic by name, with the sums and the metric keys that it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bootstream.errors import UsageError, quoted
from bootstream.schema import Caveat, Definition, quantile_level
from bootstream.statistics import entities, moments
from bootstream.statistics.distribution import BootstrapDistribution
from bootstream.statistics.quantiles import quantile
from bootstream.sums import Distinct, Histogram, Kind, Moments, Sums

NO_DATA = Caveat(code="no_data", message="There are no events here.")
_STEP = 1e-4  # of a finite difference: a larger one adds curvature, a smaller one rounding error


@dataclass(frozen=True)
class Statistic:
    """Call it with one group's sums to get the bootstrap distribution."""

    formula: Callable[[Sums, Definition], BootstrapDistribution]
    """Never given empty sums."""
    needs: tuple[str, ...] = ("value",)
    """Keys of the metric, of which one must be set."""
    kinds: tuple[Kind, ...] = (Moments,)
    is_total: bool = False
    """It grows with the number of events, and so with the length of a window."""

    def __call__(self, sums: Sums, definition: Definition) -> BootstrapDistribution:
        if not sums:
            return of_no_events(definition, 0 if self.is_total else np.nan)
        with np.errstate(all="ignore"):
            return self.formula(sums, definition)


def of_no_events(definition: Definition, value: float = np.nan) -> BootstrapDistribution:
    """A constant distribution with the `no_data` warning."""
    values = np.full(1 + definition.replicates, value, np.float64)
    return BootstrapDistribution(values, n=0, effective_n=0.0, no_interval=NO_DATA)


_STATISTICS = {
    "mean": Statistic(moments.mean),
    "variance": Statistic(moments.variance),
    "std": Statistic(moments.std),
    "sum": Statistic(moments.total, is_total=True),
    "count": Statistic(moments.count, needs=(), is_total=True),
    "ratio": Statistic(moments.ratio, ("denominator",)),
    "covariance": Statistic(moments.covariance, ("covariates", "denominator")),
    "correlation": Statistic(moments.correlation, ("covariates", "denominator")),
    "per_entity": Statistic(entities.per_entity, ("distinct",), (Moments, Distinct)),
    "conversion": Statistic(entities.conversion, ("distinct",), (Moments, Distinct)),
}


def lookup(stat: str) -> Statistic:
    """The statistic for a name that a query has validated."""
    if level := quantile_level(stat):
        return Statistic(partial(quantile, level), ("quantiles",), (Moments, Histogram))
    return _STATISTICS[stat]


def statistic_for(stat: str, definition: Definition) -> Statistic:
    """Raises `UsageError` if the metric does not keep what the statistic needs."""
    found = lookup(stat)
    if found.needs in (("value",), ("quantiles",)) and definition.value is None:
        raise UsageError(f'{stat} needs a value, and this metric has none; ask for stat "count"')
    if found.needs and not any(getattr(definition, key) for key in found.needs):
        if definition.join:
            raise UsageError(
                f"an outcome has no {stat}; it has one value for each entity, so ask for the mean"
            )
        keys = " or ".join(found.needs)
        raise UsageError(f"{stat} needs a metric with {keys} set; define it with that key")
    for first in definition.covariates[:1] if stat in ("covariance", "correlation") else ():
        if first.expansion not in (None, "polynomial"):
            raise UsageError(
                f"{stat} is taken with the first covariate, and {quoted(first.field)} is "
                f"expanded as {first.expansion}; put a plain covariate first"
            )
    return found


def linearised(
    evaluate: Callable[..., BootstrapDistribution], arms: Sequence[Sums]
) -> BootstrapDistribution:
    """`evaluate(*arms)` with its `linear` replicates: its derivative along each replicate."""
    result = evaluate(*arms)
    if result.linear is not None or not all(arms):
        return result
    nearby = evaluate(*(Sums.of(p.shrunk(_STEP) for p in sums.parts.values()) for sums in arms))
    with np.errstate(all="ignore"):
        return replace(result, linear=(nearby.values[1:] - nearby.estimate) / _STEP)
