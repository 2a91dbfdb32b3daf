"""Every alert's status: the document of `GET /v1/alerts`."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Literal
from urllib.parse import urlencode

from bootstream.errors import DataError
from bootstream.results import Result
from bootstream.schema import Caveat, instant, iso
from bootstream.store import Store
from bootstream_service.alerts.evaluation import Row, Tested
from bootstream_service.alerts.state import Outbox, State, TrackedRow
from bootstream_service.alerts.stored import StoredState
from bootstream_service.config.alerts import Alert

AlertState = Literal["ok", "pending", "firing", "unknown"]


class AlertRow(Tested):
    state: Literal["ok", "pending", "firing"]
    since: datetime | None
    """When its interval first lay beyond the threshold."""


class Delivery(Result):
    """What has become of an alert's notices."""

    delivered: int
    waiting: int
    dropped: int
    error: str | None
    """Why the last attempt failed, until one succeeds."""


class AlertStatus(Result):
    name: str
    metric: str
    state: AlertState
    """`unknown` if it cannot be evaluated; `reason` then says why."""
    reason: str | None
    stat: str | None
    effect: str | None
    """Null if the alert is on an estimate."""
    above: float | None
    below: float | None
    level: float | None
    """Of each row's interval. It is higher than the level that was asked for if there are many."""
    evaluated_at: datetime | None
    checked: int
    unchecked: int
    """Rows with no interval, which cannot start to fire."""
    rows: list[AlertRow]
    """Those that are pending or firing, the worst first."""
    warnings: list[Caveat]
    view: str
    """The dashboard's query string for this question."""
    delivery: Delivery | None
    """Null with no webhook."""


class AlertList(Result):
    alerts: list[AlertStatus]


def alert_list(store: Store, alerts: Mapping[str, Alert]) -> AlertList:
    """Blocks, and may raise `StoreError`."""
    return AlertList(alerts=[status for status, _ in statuses(store, alerts)])


def statuses(store: Store, alerts: Mapping[str, Alert]) -> Iterator[tuple[AlertStatus, State]]:
    """Each alert's status, with the state that it was made from."""
    for name, alert in alerts.items():
        stored = StoredState(store, name)
        try:
            state = stored.read()
            failure = _overdue(state) if state.is_overdue(alert, stored.now()) else None
        except DataError as error:
            state, failure = State(), str(error)
        if failure:
            changes = {"reason": failure, "has_failed": True, "rows": tuple(state.firing)}
            state = state.model_copy(update=changes)
        yield _status(name, alert, state), state


def shown_rows(rows: Sequence[TrackedRow]) -> list[AlertRow]:
    return [AlertRow(**dict(row) | {"since": row.since and instant(row.since)}) for row in rows]


def view_of(alert: Alert, rows: Sequence[Row]) -> str:
    """The alert's question on the dashboard, with the first row's group charted."""
    asked = alert.ask.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    asked = {key: str(it).lower() if isinstance(it, bool) else it for key, it in asked.items()}
    charted = [f"{field}:{value or ''}" for row in rows[:1] for field, value in row.group.items()]
    return "?" + urlencode({"metric": alert.metric, **asked, "chart": charted}, doseq=True)


def _overdue(state: State) -> str:
    if state.evaluated_at is None:
        return "it has not been evaluated yet"
    return f"it has not been evaluated since {iso(state.evaluated_at)}; see the server's log"


def _status(name: str, alert: Alert, state: State) -> AlertStatus:
    active, outbox = [row for row in state.rows if row.state != "ok"], state.outbox or Outbox()
    current = () if state.has_failed else state.rows
    is_unknown = state.has_failed or (state.reason and not state.firing)
    checked = sum(row.is_checked for row in current)
    delivery = Delivery(
        delivered=outbox.delivered,
        waiting=len(outbox.notices),
        dropped=outbox.dropped,
        error=outbox.error,
    )
    return AlertStatus(
        name=name,
        metric=alert.metric,
        state="unknown" if is_unknown else active[0].state if active else "ok",
        reason=state.reason,
        stat=state.stat,
        effect=state.effect,
        above=alert.above,
        below=alert.below,
        level=state.level,
        evaluated_at=None if state.evaluated_at is None else instant(state.evaluated_at),
        checked=checked,
        unchecked=len(current) - checked,
        rows=shown_rows(active),
        warnings=list(state.warnings),
        view=view_of(alert, active),
        delivery=delivery if alert.webhook else None,
    )
