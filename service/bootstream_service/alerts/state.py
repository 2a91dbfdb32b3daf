"""An alert's state, and how an evaluation changes it. Nothing here does I/O.

A row is pending once its interval lies beyond the threshold, and fires when it has for `for`. It
resolves when it has not for as long, so that a row near the threshold does not send notice upon
notice. Times are epoch seconds on the store's clock.
"""

import uuid
from collections.abc import Iterator
from typing import Literal, Self

from bootstream.results import Result
from bootstream.schema import MINUTE, Caveat, seconds
from bootstream_service.alerts.evaluation import Finding, Row
from bootstream_service.config.alerts import Alert

# An alert says that it cannot be evaluated only after this long, as most restarts are shorter.
UNKNOWN_SECONDS = 5 * MINUTE
_MAX_NOTICES = 100  # waiting for a webhook; this bounds the state through a long outage

Change = Literal["firing", "resolved", "unknown", "evaluated"]


class TrackedRow(Row):
    state: Literal["ok", "pending", "firing"] = "ok"
    since: int | None = None
    """When its interval first lay beyond the threshold."""
    clear_since: int | None = None
    """For a firing row, since when it has not."""


class Notice(Result):
    """A change that the webhook has yet to hear of."""

    id: str
    change: Change
    at: int
    stat: str | None
    effect: str | None
    level: float | None
    rows: list[TrackedRow]
    reason: str | None
    warnings: list[Caveat]


class Outbox(Result):
    """Notices are sent in order, and each stays until the webhook has accepted it."""

    notices: tuple[Notice, ...] = ()
    failures: int = 0
    """Attempts that have failed since the last success."""
    error: str | None = None
    next_at: int = 0
    """When the next attempt is due, or, with no notices, the next refresh of Alertmanager."""
    delivered: int = 0
    dropped: int = 0

    def plus(self, notices: list[Notice]) -> Self:
        if not notices:
            return self
        waiting = (*self.notices, *notices)
        changes = {
            "notices": waiting[-_MAX_NOTICES:],
            "dropped": self.dropped + len(waiting[:-_MAX_NOTICES]),
            "next_at": self.next_at if self.failures else 0,
        }
        return self.model_copy(update=changes)


class State(Result):
    """All that is stored for one alert. docs/format.md describes it."""

    evaluated_at: int | None = None
    stat: str | None = None
    effect: str | None = None
    level: float | None = None
    rows: tuple[TrackedRow, ...] = ()
    """The worst first. While the alert cannot be evaluated, only those that were firing."""
    warnings: tuple[Caveat, ...] = ()
    reason: str | None = None
    """Why the last evaluation failed."""
    unknown_since: int | None = None
    is_unknown_noticed: bool = False
    outbox: Outbox = Outbox()

    @property
    def firing(self) -> list[TrackedRow]:
        return [row for row in self.rows if row.state == "firing"]

    def is_overdue(self, alert: Alert, now: int) -> bool:
        """Whether evaluations have stopped. A slow one may take a minute or two."""
        period = seconds(alert.every)
        return self.evaluated_at is None or now - self.evaluated_at > 2 * period + 2 * MINUTE

    def notice(self, change: Change, rows: list[TrackedRow], now: int) -> Notice:
        return Notice(
            id=uuid.uuid4().hex,
            change=change,
            at=now,
            stat=self.stat,
            effect=self.effect,
            level=self.level,
            rows=rows,
            reason=self.reason,
            warnings=list(self.warnings),
        )


def after_finding(
    state: State, alert: Alert, finding: Finding, now: int
) -> tuple[State, list[Notice]]:
    """The state after an evaluation, and the notices of what has changed."""
    # What happened while nothing was evaluated is not known, so it does not count towards `for`.
    known = _interrupted(state) if state.is_overdue(alert, now) else state.rows
    before = {_key(row): row for row in known}
    rows = [_next(before.get(_key(row)), row, alert, now) for row in _with_gone(finding, state)]
    rows.sort(key=lambda row: (row.state != "firing", -row.excess(alert)))
    was_firing = {_key(row) for row in state.firing}
    started = [row for row in rows if row.state == "firing" and _key(row) not in was_firing]
    resolved = [row for row in rows if row.state != "firing" and _key(row) in was_firing]
    new = State(
        evaluated_at=now,
        stat=finding.stat,
        effect=finding.effect,
        level=finding.level,
        rows=tuple(rows),
        warnings=tuple(finding.warnings),
        outbox=state.outbox,
    )
    notices = [new.notice("evaluated", [], now)] if state.is_unknown_noticed else []
    notices += [new.notice("firing", started, now)] if started else []
    notices += [new.notice("resolved", resolved, now)] if resolved else []
    return new, notices


def after_failure(state: State, alert: Alert, reason: str, now: int) -> tuple[State, list[Notice]]:
    """Firing rows go on firing, as nothing shows that they have recovered."""
    since = now if state.unknown_since is None else state.unknown_since
    is_due = now - since >= max(seconds(alert.for_), UNKNOWN_SECONDS)
    changes = {"evaluated_at": now, "rows": _interrupted(state), "warnings": (), "reason": reason}
    new = state.model_copy(update=changes | {"unknown_since": since, "is_unknown_noticed": is_due})
    return new, [new.notice("unknown", [], now)] if is_due and not state.is_unknown_noticed else []


def _key(row: Row) -> tuple[tuple[str, str | None], ...]:
    return tuple(sorted(row.group.items()))


def _interrupted(state: State) -> tuple[TrackedRow, ...]:
    return tuple(row.model_copy(update={"clear_since": None}) for row in state.firing)


def _with_gone(finding: Finding, state: State) -> Iterator[Row]:
    """The rows, and an empty one for each firing group that the answer no longer has."""
    present = set(map(_key, finding.rows))
    yield from finding.rows
    for row in state.firing:
        if _key(row) not in present:
            yield Row(group=row.group, baseline=row.baseline, estimate=None, low=None, high=None)


def _next(before: TrackedRow | None, row: Row, alert: Alert, now: int) -> TrackedRow:
    wait, is_beyond = seconds(alert.for_), row.excess(alert) > 0
    if before and before.state == "firing":
        # Losing its interval, as when traffic falls, is no sign that a row has recovered.
        if is_beyond or (not row.is_checked and row.looks_beyond(alert)):
            return TrackedRow(**dict(row), state="firing", since=before.since)
        clear_since = now if before.clear_since is None else before.clear_since
        state = "ok" if now - clear_since >= wait else "firing"
        return TrackedRow(**dict(row), state=state, since=before.since, clear_since=clear_since)
    if not is_beyond:
        return TrackedRow(**dict(row))
    since = before.since if before and before.state == "pending" and before.since else now
    return TrackedRow(
        **dict(row), state="firing" if now - since >= wait else "pending", since=since
    )
