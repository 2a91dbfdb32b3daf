"""What the dashboard's controls may offer for a metric."""

from collections import Counter
from typing import TYPE_CHECKING, get_args

from bootstream.answers import Result
from bootstream.definition import Definition
from bootstream.groups import sort_key
from bootstream.queries import EstimateQuery, Method

if TYPE_CHECKING:
    from bootstream.store import LiveMetric

MAX_VALUES = 200


class Choices(Result):
    metrics: list[str]
    stats: list[str]
    methods: list[str]
    values: dict[str, list[str | None]]
    """The commonest values of each group field."""


def stats(definition: Definition) -> list[str]:
    """The statistics that a metric keeps the sums for, its most telling one first."""
    valued = definition.value is not None
    offered = (
        (valued, ("mean", "sum")),
        (True, ("count",)),
        (valued, ("std", "variance")),
        (definition.denominator, ("ratio",)),
        (definition.covariates, ("correlation", "covariance")),
        (definition.quantiles, ("median", "p5", "p25", "p75", "p90", "p95", "p99", "p99.9")),
        (definition.distinct, ("per_entity", "conversion")),
    )
    return [stat for kept, names in offered if kept for stat in names]


def methods(definition: Definition) -> list[str]:
    allowed = {
        "bca": definition.weights == "poisson",
        "exact": definition.binary,
        "posterior": definition.binary,
        "parametric": definition.value is not None,
    }
    return [method for method in get_args(Method) if allowed.get(method, True)]


def group_values(metric: "LiveMetric") -> dict[str, list[str | None]]:
    values = {}
    for field in metric.definition.group_by:
        rows = metric.ask("estimate", EstimateQuery(stat="count", by=(field,), method="normal"))
        commonest = Counter({(row.group[field],): row.n for row in rows}).most_common(MAX_VALUES)
        values[field] = [value for (value,) in sorted(dict(commonest), key=sort_key)]
    return values
