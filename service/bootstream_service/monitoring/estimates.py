"""The estimates in `/metrics`: which there are for a metric, and their labels."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import count, product

from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import PER_ENTITY_STATS, Definition, GroupValues, group_name, seconds
from bootstream_service.monitoring.samples import Samples, Text


def estimate_samples(
    metric: LiveMetric, windows: Sequence[str], is_wanted: Callable[[], bool]
) -> Text | None:
    """Every statistic, grouping and window. Blocks, and returns None if no longer wanted."""
    definition, samples = metric.definition, Samples()
    fields = definition.group_by
    # Bounds cannot be added up in PromQL, so the total and each field get their own.
    groupings = dict.fromkeys([(), *((field,) for field in fields), fields])
    for last in _windows(definition, windows):
        shared = CachedMetric(metric, limited=False)
        for stats, by in product(_stats(definition, last), groupings):
            for row in shared.estimates(stats, by=by, last=last):
                if not is_wanted():
                    return None
                labels = {
                    "metric": metric.name,
                    "stat": row.stat,
                    "window": last or "all",
                    "by": ",".join(by),
                    **group_labels(row.group, fields),
                }
                samples.add("estimate", row.estimate, labels)
                for part in ("low", "high", "se", "n"):
                    samples.add(f"estimate_{part}", getattr(row, part), labels)
    return samples.text()


def group_labels(group: GroupValues, fields: Sequence[str] = ()) -> dict[str, str | None]:
    """`group`, and a label for each value. `fields` are all the metric's, where they are known."""
    names = label_names(tuple(fields or group))
    return {"group": group_name(group), **{names[field]: value for field, value in group.items()}}


@lru_cache(maxsize=256)
def label_names(fields: tuple[str, ...]) -> dict[str, str]:
    """`geo.countryCode` → `group_geo_country_code`. Fields that would collide are numbered."""
    names: dict[str, str] = {}
    for field in fields:
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", field)
        stem = "group_" + re.sub(r"[^a-z0-9]+", "_", words.lower()).strip("_")
        choices = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        names[field] = next(name for name in choices if name not in names.values())
    return names


def _windows(definition: Definition, windows: Sequence[str]) -> list[str | None]:
    """None means all time. Of equal windows, such as "1h" and "60m", the first is kept."""
    if definition.retention.is_off:
        return [None]
    return [None, *{seconds(window): window for window in reversed(windows)}.values()]


def _stats(definition: Definition, last: str | None) -> list[list[str]]:
    """The statistics, in lists that need the same sums."""
    stats = ["median", "p95"] if definition.quantiles else []
    stats += ["mean" if definition.value else "count"]
    stats += ["ratio"] if definition.denominator else []
    stats += PER_ENTITY_STATS if definition.distinct and definition.value else []
    stats += [definition.stat] if definition.stat and definition.stat not in stats else []
    of_entities = [stat for stat in stats if stat in PER_ENTITY_STATS and last is None]
    return list(filter(None, [[s for s in stats if s not in PER_ENTITY_STATS], of_entities]))
