"""`/metrics`: estimates with their bounds, and the health of metrics and consumers."""

import logging
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count, product

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from bootstream.errors import BootstreamError, StoreError, quoted
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.results import Status
from bootstream.schema import Definition, seconds
from bootstream.store import Store
from bootstream_consumers.health import Health

log = logging.getLogger(__name__)

# Half of Prometheus's default scrape timeout, after which it discards the whole scrape.
BUDGET_SECONDS = 5.0
_ALL_TIME_STATS = ("per_entity", "conversion")

_FAMILIES = {
    "estimate": "A statistic of a metric, for one group and window.",
    "estimate_low": "The lower bound of its 95% interval; absent if there is no valid interval.",
    "estimate_high": "The upper bound of its 95% interval; absent if there is no valid interval.",
    "estimate_se": "Its bootstrap standard error.",
    "estimate_n": "The number of events in it.",
    "events_total": "Events read for a metric, by outcome: counted, filtered or rejected.",
    "rejects_total": "Events rejected, by reason.",
    "rejected_events_ratio": "The share of unfiltered events that were rejected, if 1% or more.",
    "lag_messages": "Messages that a metric's consumers have yet to read.",
    "stale": "1 if a metric has a source and no consumer is reading it.",
    "newest_event_timestamp_seconds": "The time of a metric's newest event.",
    "warning": "1 for each active warning of a metric.",
    "scrape_complete": "0 if some of a metric's samples are missing from this scrape.",
    "store_up": "1 if the store responded throughout this scrape.",
    "consumer_ready": "1 if this process's consumer of a source is ready.",
    "consumer_state": "1 for the state that the consumer is in.",
    "consumer_lag_messages": "Messages that the consumer has yet to read.",
    "consumer_events_read_total": "Events that the consumer has read since it started.",
    "consumer_commits_total": "Commits that the consumer has made since it started.",
}


def exposition(store: Store | None, health: Sequence[Health], windows: Sequence[str]) -> bytes:
    """One scrape in the text format. What cannot be read is left out and flagged, never raised."""
    samples = _Samples()
    for consumer in health:
        _add_health(samples, consumer)
    if store is not None:
        _add_store(samples, store, windows)
    return generate_latest(samples)


def label_names(fields: Sequence[str]) -> dict[str, str]:
    """`geo.countryCode` → `group_geo_country_code`. Fields that would collide are numbered."""
    names: dict[str, str] = {}
    for field in fields:
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", field)
        stem = "group_" + re.sub(r"[^a-z0-9]+", "_", words.lower()).strip("_")
        choices = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        names[field] = next(name for name in choices if name not in names.values())
    return names


class _Samples:
    """A collector for one scrape."""

    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}
        for name, text in _FAMILIES.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            self._families[name] = Metric(f"bootstream_{name.removesuffix('_total')}", text, kind)

    def add(self, name: str, value: float | None, labels: Mapping[str, str | None]) -> None:
        if value is not None:
            present = {label: text for label, text in labels.items() if text}
            self._families[name].add_sample(f"bootstream_{name}", present, float(value))

    def collect(self) -> list[Metric]:
        return [family for family in self._families.values() if family.samples]


def _add_health(samples: _Samples, health: Health) -> None:
    labels = {"source": health.source}
    samples.add("consumer_ready", health.ready, labels)
    samples.add("consumer_state", 1, labels | {"state": health.state})
    samples.add("consumer_lag_messages", health.lag, labels)
    samples.add("consumer_events_read_total", health.events_read, labels)
    samples.add("consumer_commits_total", health.commits, labels)


def _add_store(samples: _Samples, store: Store, windows: Sequence[str]) -> None:
    deadline = time.monotonic() + BUDGET_SECONDS
    complete: dict[str, bool] = {}
    try:
        work = []
        for name in store.names():
            complete[name] = False
            with _isolated(name, store):
                metric = LiveMetric(store, name)
                _add_status(samples, metric.status())
                work += [(metric, last) for last in _windows(metric.definition, windows)]
                complete[name] = True
        # The cheapest first, so that the longest windows are what goes missing if time runs out.
        for metric, last in sorted(work, key=lambda job: seconds(job[1] or "0")):
            was_complete, complete[metric.name] = complete[metric.name], False
            if time.monotonic() < deadline:
                with _isolated(metric.name, store):
                    _add_estimates(samples, metric, last)
                    complete[metric.name] = was_complete
    except StoreError as error:
        log.warning("/metrics cannot read the store: %s", error)
        samples.add("store_up", False, {})
        complete = dict.fromkeys(complete, False)
    else:
        samples.add("store_up", True, {})
    for name, whole in complete.items():
        samples.add("scrape_complete", whole, {"metric": name})


@contextmanager
def _isolated(name: str, store: Store) -> Iterator[None]:
    """Log one metric's failure and continue. An outage of the store is raised."""
    try:
        yield
    except Exception as error:
        if isinstance(error, StoreError):
            store.names()  # A damaged key also raises StoreError. Only an outage fails here.
        unexpected = not isinstance(error, BootstreamError)
        log.warning("/metrics skips metric %s: %s", quoted(name), error, exc_info=unexpected)


def _add_status(samples: _Samples, status: Status) -> None:
    labels = {"metric": status.name}
    for outcome in ("counted", "filtered", "rejected"):
        samples.add("events_total", getattr(status, outcome), labels | {"outcome": outcome})
    for reason, events in status.rejects.items():
        samples.add("rejects_total", events, labels | {"reason": reason})
    if found := status.rejected_events:
        cause = {"reason": found.reason, "remedy": found.remedy}
        samples.add("rejected_events_ratio", found.share, labels | cause)
    for code in sorted({warning.code.partition(":")[0] for warning in status.warnings}):
        samples.add("warning", 1, labels | {"code": code})
    samples.add("lag_messages", status.lag, labels)
    samples.add("stale", status.stale, labels)
    if status.newest_event:
        samples.add("newest_event_timestamp_seconds", status.newest_event.timestamp(), labels)


def _windows(definition: Definition, windows: Sequence[str]) -> list[str | None]:
    """None means all time. Of equal windows, such as "1h" and "60m", the first is kept."""
    if set(definition.retention.model_dump().values()) == {"0"}:
        return [None]
    return [None, *{seconds(window): window for window in reversed(windows)}.values()]


def _stats(definition: Definition, last: str | None) -> list[str]:
    # Quantiles first: their cached read also has the sums for the mean.
    stats = ["median", "p95"] if definition.quantiles else []
    stats += ["mean" if definition.value else "count"]
    stats += ["ratio"] if definition.denominator else []
    stats += _ALL_TIME_STATS if definition.distinct and definition.value else []
    stats += [definition.stat] if definition.stat and definition.stat not in stats else []
    return [stat for stat in stats if last is None or stat not in _ALL_TIME_STATS]


def _add_estimates(samples: _Samples, metric: LiveMetric, last: str | None) -> None:
    fields = metric.definition.group_by
    # Bounds cannot be added up in PromQL, so the total and each field get their own.
    groupings = dict.fromkeys([(), *((field,) for field in fields), fields])
    shared, names = CachedMetric(metric, fields), label_names(fields)
    for stat, by in product(_stats(metric.definition, last), groupings):
        for row in shared.estimate(stat, by=by, last=last):
            labels = {
                "metric": metric.name,
                "stat": stat,
                "window": last or "all",
                "by": ",".join(by),
                "group": ", ".join(value or "(missing)" for value in row.group.values()),
                **{names[field]: value for field, value in row.group.items()},
            }
            samples.add("estimate", row.estimate, labels)
            for part in ("low", "high", "se", "n"):
                samples.add(f"estimate_{part}", getattr(row, part), labels)
