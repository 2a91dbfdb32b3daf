"""`/metrics`: estimates with their bounds, and the health of metrics and consumers."""

import logging
import time
from collections.abc import Sequence

from bootstream.errors import StoreError
from bootstream.results import Status
from bootstream_consumers.health import Health
from bootstream_service.monitoring.background import BackgroundEstimates, log_skipped
from bootstream_service.monitoring.samples import Samples, Text, joined

log = logging.getLogger(__name__)


def exposition(
    estimates: BackgroundEstimates | None, health: Sequence[Health], alerts: Text
) -> bytes:
    """One scrape in the text format. What cannot be read is left out and flagged, never raised."""
    samples = Samples()
    for consumer in health:
        _add_health(samples, consumer)
    texts = _add_store(samples, estimates) if estimates else []
    return joined([*texts, alerts, samples.text()])


def _add_health(samples: Samples, health: Health) -> None:
    labels = {"source": health.source}
    samples.add("consumer_ready", health.ready, labels)
    samples.add("consumer_state", 1, labels | {"state": health.state})
    samples.add("consumer_lag_messages", health.lag, labels)
    samples.add("consumer_events_read_total", health.events_read, labels)
    samples.add("consumer_commits_total", health.commits, labels)


def _add_store(samples: Samples, estimates: BackgroundEstimates) -> list[Text]:
    """Add each metric's status, and return the text of its estimates."""
    store, names, statuses, texts = estimates.store, [], [], {}
    try:
        for name in (names := store.names()):
            try:
                statuses.append(store.status(name))
            except Exception as error:
                if isinstance(error, StoreError):
                    store.names()  # A damaged key raises that too. Only an outage fails here.
                log_skipped(name, error)
    except StoreError as error:
        log.warning("/metrics cannot read the store: %s", error)
        samples.add("store_up", False, {})
    else:
        samples.add("store_up", True, {})
        for name, computed in estimates.latest(statuses).items():
            if computed.text is not None:
                texts[name], age = computed.text, time.monotonic() - computed.read_at
                samples.add("estimate_age_seconds", round(age, 3), {"metric": name})
    for status in statuses:
        _add_status(samples, status)
    for name in names:
        samples.add("scrape_complete", name in texts, {"metric": name})
    return list(texts.values())


def _add_status(samples: Samples, status: Status) -> None:
    labels = {"metric": status.name}
    for outcome in ("counted", "filtered", "rejected"):
        samples.add("events_total", getattr(status, outcome), labels | {"outcome": outcome})
    if status.definition.event_id:
        samples.add("duplicates_total", status.duplicates, labels)
    for reason, events in status.rejects.items():
        samples.add("rejects_total", events, labels | {"reason": reason})
    if found := status.rejected_events:
        cause = {"reason": found.reason, "remedy": found.remedy}
        samples.add("rejected_events_ratio", found.share, labels | cause)
    for code in sorted({warning.code.partition(":")[0] for warning in status.warnings}):
        samples.add("warning", 1, labels | {"code": code})
    samples.add("lag_messages", status.lag, labels)
    samples.add("memory_bytes", status.memory_bytes, labels)
    samples.add("stale", status.stale, labels)
    if status.newest_event:
        samples.add("newest_event_timestamp_seconds", status.newest_event.timestamp(), labels)
