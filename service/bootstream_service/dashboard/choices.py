"""What the dashboard's controls may offer for a metric."""

from collections import Counter
from contextlib import suppress

from bootstream.errors import UsageError
from bootstream.inference.methods import METHODS
from bootstream.metrics.cached import CachedMetric
from bootstream.results.answer import Result
from bootstream.schema.definition import Definition
from bootstream.schema.groups import sort_key
from bootstream.schema.queries import STATS
from bootstream.statistics.registry import statistic_for
from bootstream.store.store import LiveMetric

MAX_VALUES = 200
_PERCENTILES = ("p5", "p25", "p75", "p90", "p95", "p99", "p99.9")


class Choices(Result):
    metrics: list[str]
    stats: list[str]
    methods: list[str]
    values: dict[str, list[str | None]]
    """The commonest values of each group field."""


def stats(definition: Definition) -> list[str]:
    """The statistics that a metric keeps the sums for."""
    kept = []
    for stat in (*STATS, *_PERCENTILES):
        with suppress(UsageError):
            statistic_for(stat, definition)
            kept.append(stat)
    return kept


def methods(definition: Definition) -> list[str]:
    allowed = {
        "bca": definition.weights == "poisson",
        "exact": definition.binary or definition.distinct,
        "posterior": definition.binary,
        "parametric": definition.value is not None,
    }
    return [method for method in METHODS if allowed.get(method, True)]


def group_values(metric: LiveMetric) -> dict[str, list[str | None]]:
    values, shared = {}, CachedMetric(metric, metric.definition.group_by)
    for field in metric.definition.group_by:
        rows = shared.estimate("count", by=field, method="normal")
        commonest = Counter({(row.group[field],): row.n for row in rows}).most_common(MAX_VALUES)
        values[field] = [value for (value,) in sorted(dict(commonest), key=sort_key)]
    return values
