"""The samples of alerts in `/metrics`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import get_args

from bootstream.errors import StoreError
from bootstream.store import Store
from bootstream_service.alerts.status import AlertState, statuses
from bootstream_service.config.alerts import Alert
from bootstream_service.monitoring.estimates import group_labels
from bootstream_service.monitoring.samples import Samples, Text


def alert_samples(store: Store, alerts: Mapping[str, Alert]) -> Text:
    """Blocks. While the store cannot be read, every alert is `unknown`."""
    samples, states = Samples(), dict.fromkeys(alerts, "unknown")
    with suppress(StoreError):
        for status, state in statuses(store, alerts):
            states[status.name], labels = status.state, {"alert": status.name}
            labels["metric"] = status.metric
            samples.add("alert_unchecked_rows", status.unchecked, labels)
            if delivery := status.delivery:
                samples.add("alert_notices_waiting", delivery.waiting, labels)
                for outcome in ("delivered", "dropped"):
                    count = getattr(delivery, outcome)
                    samples.add("alert_notices_total", count, labels | {"outcome": outcome})
            for row in state.rows:
                own = labels | group_labels(row.group)
                samples.add("alert_firing", row.state == "firing", own)
                for part in () if state.has_failed else ("estimate", "low", "high"):
                    samples.add(f"alert_{part}", getattr(row, part), own)
    for name, alert in alerts.items():
        for each in get_args(AlertState):
            own = {"alert": name, "metric": alert.metric, "state": each}
            samples.add("alert_state", each == states[name], own)
    return samples.text()
