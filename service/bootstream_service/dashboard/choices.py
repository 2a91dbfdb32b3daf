"""The options that the dashboard's controls offer for a metric."""

import time
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from bootstream.errors import UsageError
from bootstream.inference import METHODS, method_error
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.results import Status
from bootstream.schema import STATS, Definition, sort_key
from bootstream.statistics import statistic_for
from bootstream_service.dashboard.contents import Contents

MAX_VALUES = 200  # For each field, to keep the event small. The page asks for the rest if need be.
_REREAD_SECONDS = 300  # A choice: listing the values of the group fields reads every group.
_CONTROLS = ("control", "baseline", "a")
_PERCENTILES = ("p5", "p25", "p75", "p90", "p95", "p99", "p99.9")


class Choices(Contents):
    """The `choices` event of the live stream."""

    stats: list[str]
    default_stat: str
    methods: list[str]
    values: dict[str, list[str | None]]
    """The most common values of each group field."""
    value_counts: dict[str, int]
    control: str | None


class GroupFields(NamedTuple):
    """The fields of `Choices` that depend on the metric's groups."""

    values: dict[str, list[str | None]]
    value_counts: dict[str, int]
    control: str | None
    """The value of the first field that is named like an experiment's control, if it has others."""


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


class GroupReader:
    """The values of one metric's group fields. It reads the store only if they may have changed."""

    def __init__(self) -> None:
        self._version: object = None
        self._fields = GroupFields({}, {}, None)

    def __call__(self, metric: LiveMetric, status: Status) -> GroupFields:
        # Groups can be replaced by others, so their number does not show every change.
        is_full = status.groups >= status.definition.max_groups
        turn = time.time() // _REREAD_SECONDS if is_full else 0
        if (version := (status.definition, status.groups, turn)) != self._version:
            self._fields, self._version = _group_fields(metric), version
        return self._fields


def _group_fields(metric: LiveMetric) -> GroupFields:
    values, counts, controls, shared = {}, {}, [], CachedMetric(metric)
    for field in metric.definition.group_by:
        rows = shared.estimate("count", by=field, method="normal")
        common = Counter({(row.group[field],): row.n for row in rows}).most_common(MAX_VALUES)
        values[field] = [value for (value,) in sorted(dict(common), key=sort_key)]
        counts[field] = len(rows)
        if field == metric.definition.group_by[0] and len(rows) > 1:
            controls = [value for value in values[field] if (value or "").lower() in _CONTROLS]
    return GroupFields(values, counts, controls[0] if controls else None)
