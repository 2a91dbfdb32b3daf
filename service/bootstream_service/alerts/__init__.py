"""Alerts on estimates and comparisons: their evaluation, their state in the store, and notices."""

from bootstream_service.alerts.runner import watching
from bootstream_service.alerts.samples import alert_samples
from bootstream_service.alerts.status import AlertList, alert_list

__all__ = ["AlertList", "alert_list", "alert_samples", "watching"]
