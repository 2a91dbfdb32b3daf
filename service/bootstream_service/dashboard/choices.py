"""The options that the dashboard's controls offer for a metric."""

from collections import Counter
from contextlib import suppress

from bootstream.errors import UsageError
from bootstream.inference import METHODS, method_error
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.results import Result
from bootstream.schema import STATS, Definition, sort_key
from bootstream.statistics import statistic_for

MAX_VALUES = 200  # For each field. A choice: longer lists are hard to use and slow to draw.
_PERCENTILES = ("p5", "p25", "p75", "p90", "p95", "p99", "p99.9")


class Choices(Result):
    """The `choices` event of the live stream."""

    metrics: list[str]
    stats: list[str]
    default_stat: str
    methods: list[str]
    values: dict[str, list[str | None]]


def stats(definition: Definition) -> list[str]:
    """The statistics that a metric keeps the sums for."""
    kept = []
    for stat in (*STATS, *_PERCENTILES):
        with suppress(UsageError):
            statistic_for(stat, definition)
            kept.append(stat)
    return kept


def methods(definition: Definition) -> list[str]:
    """The interval methods that apply to at least one of the metric's statistics."""
    kept = stats(definition)
    return [
        each for each in METHODS if not all(method_error(each, stat, definition) for stat in kept)
    ]


def group_values(metric: LiveMetric) -> dict[str, list[str | None]]:
    """The most common values of each group field, sorted. Reads the store."""
    values, shared = {}, CachedMetric(metric)
    for field in metric.definition.group_by:
        rows = shared.estimate("count", by=field, method="normal")
        common = Counter({(row.group[field],): row.n for row in rows}).most_common(MAX_VALUES)
        values[field] = [value for (value,) in sorted(dict(common), key=sort_key)]
    return values
