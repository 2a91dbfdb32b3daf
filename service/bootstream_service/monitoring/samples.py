"""The sample families of `/metrics`, and their text."""

from collections.abc import Iterable, Mapping

from prometheus_client import generate_latest
from prometheus_client.core import Metric

_FAMILIES = {
    "estimate": "A statistic of a metric, for one group and window.",
    "estimate_low": "The lower bound of its 95% interval; absent if there is no valid interval.",
    "estimate_high": "The upper bound of its 95% interval; absent if there is no valid interval.",
    "estimate_se": "Its bootstrap standard error.",
    "estimate_n": "The number of events in it.",
    "estimate_age_seconds": "How long ago a metric's estimates were read from the store.",
    "events_total": "Events read for a metric, by outcome: counted, filtered or rejected.",
    "duplicates_total": "Of the filtered events, those with the event_id of one that was counted.",
    "rejects_total": "Events rejected, by reason.",
    "rejected_events_ratio": "The share of unfiltered events that were rejected, if 1% or more.",
    "lag_messages": "Messages that a metric's consumers have yet to read.",
    "stale": "1 if a metric has a source and no consumer is reading it.",
    "newest_event_timestamp_seconds": "The time of a metric's newest event.",
    "memory_bytes": "The memory that a metric takes in the store.",
    "warning": "1 for each active warning of a metric.",
    "scrape_complete": "0 if some of a metric's samples are missing from this scrape.",
    "store_up": "1 if the store responded throughout this scrape.",
    "alert_state": "1 for the state that an alert is in: ok, pending, firing or unknown.",
    "alert_firing": "1 if the alert is firing for this group.",
    "alert_estimate": "The estimate, or the effect, that an alert tests for this group.",
    "alert_low": "The lower bound of its interval, which allows for the number of groups.",
    "alert_high": "The upper bound of its interval, which allows for the number of groups.",
    "alert_unchecked_rows": "An alert's groups that have no interval, and so cannot start to fire.",
    "alert_notices_waiting": "Notices that an alert's webhook has yet to accept.",
    "alert_notices_total": "An alert's notices, by outcome: delivered or dropped.",
    "consumer_ready": "1 if this process's consumer of a source is ready.",
    "consumer_state": "1 for the state that the consumer is in.",
    "consumer_lag_messages": "Messages that the consumer has yet to read.",
    "consumer_events_read_total": "Events that the consumer has read since it started.",
    "consumer_commits_total": "Commits that the consumer has made since it started.",
}

_MAX_UNRENDERED = 100  # samples of a family; as objects they take several times their text

Text = Mapping[str, tuple[bytes, bytes]]
"""For each family that has samples, its two comment lines and its samples' lines."""


class Samples:
    """Collects samples."""

    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}
        self._rendered: dict[str, list[bytes]] = {}

    def add(self, name: str, value: float | None, labels: Mapping[str, str | None]) -> None:
        """A value of None is no sample, and an empty label is left out."""
        if value is None:
            return
        if name not in self._families:
            kind = "counter" if name.endswith("_total") else "gauge"
            family = Metric(f"bootstream_{name.removesuffix('_total')}", _FAMILIES[name], kind)
            self._families[name] = family
        present = {label: text for label, text in labels.items() if text}
        self._families[name].add_sample(f"bootstream_{name}", present, float(value))
        if len(self._families[name].samples) >= _MAX_UNRENDERED:
            self._render(name)

    def text(self) -> Text:
        return {
            name: (self._render(name), b"".join(self._rendered[name])) for name in self._families
        }

    def _render(self, name: str) -> bytes:
        """Turn a family's samples into lines, and return its comments."""
        family = self._families[name]
        description, kind, lines = generate_latest(_Collector(family)).split(b"\n", 2)
        self._rendered.setdefault(name, []).append(lines)
        family.samples.clear()
        return b"%b\n%b\n" % (description, kind)


def joined(texts: Iterable[Text]) -> bytes:
    """One document in the text format, which needs each family's samples to be together."""
    families: dict[str, list[bytes]] = {name: [] for name in _FAMILIES}
    for text in texts:
        for name, (comments, lines) in text.items():
            families[name] += [lines] if families[name] else [comments, lines]
    return b"".join(part for parts in families.values() for part in parts)


class _Collector:
    def __init__(self, family: Metric) -> None:
        self._family = family

    def collect(self) -> list[Metric]:
        return [self._family]
