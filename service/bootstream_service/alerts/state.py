"""An alert's state, and how an evaluation changes it. Nothing here does I/O.

A row is pending once its interval lies beyond the threshold, and fires when it has for `for`. It
resolves when it has not for as long, so that a row near the threshold does not flap between the
two. Times are epoch seconds on the store's clock.
"""

import json
import uuid
from collections.abc import Iterator
from typing import Any, Literal, Self

from bootstream.results import Result
from bootstream.schema import DAY, MINUTE, Caveat, seconds
from bootstream_service.alerts.evaluation import Finding, Row
from bootstream_service.config.alerts import Alert

# An alert says that it cannot be evaluated only after this long, as most restarts are shorter.
UNKNOWN_SECONDS = 5 * MINUTE
# These bound the notices that wait through a long outage of the webhook.
_MAX_NOTICES, _MAX_AGE = 100, DAY

Change = Literal["firing", "resolved", "unknown", "evaluated"]


class TrackedRow(Row):
    state: Literal["ok", "pending", "firing"] = "ok"
    since: int | None = None
    """When its interval first lay beyond the threshold."""
    clear_since: int | None = None
    """For a firing row, when its interval stopped lying beyond the threshold."""


class Notice(Result):
    """A change of state, to be sent to the webhook."""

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

    def plus(self, notices: list[Notice], now: int) -> Self:
        """With these notices, and without those that have waited too long."""
        every = (*self.notices, *notices)
        kept = tuple(each for each in every if now - each.at < _MAX_AGE)[-_MAX_NOTICES:]
        changes = {"notices": kept, "dropped": self.dropped + len(every) - len(kept)}
        is_due = bool(notices) and not self.failures
        return self.model_copy(update=changes | {"next_at": 0 if is_due else self.next_at})


class State(Result):
    """All that is stored for one alert. docs/format.md describes it."""

    evaluated_at: int | None = None
    rule: str = ""
    """What the rows were tested by. If that changes, those that are firing are announced again."""
    stat: str | None = None
    effect: str | None = None
    level: float | None = None
    rows: tuple[TrackedRow, ...] = ()
    """The worst first. After an evaluation that failed, only those that were firing."""
    has_failed: bool = False
    warnings: tuple[Caveat, ...] = ()
    reason: str | None = None
    """Why the last evaluation failed, or left a row in doubt."""
    unknown_since: int | None = None
    is_unknown_noticed: bool = False
    outbox: Outbox | None = None
    """None until a process has had a webhook. From then on, every process adds its notices."""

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


def rule_of(alert: Alert) -> str:
    """The settings that determine what a notice means, as text that can be compared."""
    keys = alert.model_dump(include={"metric", "above", "below", "format"})
    asked = alert.ask.model_dump(mode="json", exclude_unset=True)
    return json.dumps(keys | {"ask": asked}, sort_keys=True)


def after_finding(
    state: State, alert: Alert, finding: Finding, now: int
) -> tuple[State, list[Notice]]:
    """The state after an evaluation, and the notices of what has changed."""
    is_same_rule = state.rule == rule_of(alert)
    # What happened while nothing was evaluated is not known, so it does not count towards `for`.
    is_continued = is_same_rule and not state.is_overdue(alert, now)
    before = {_key(row): row for row in (state.rows if is_continued else _interrupted(state))}
    rows = [_next(before.get(_key(row)), row, alert, now) for row in _with_gone(finding, state)]
    rows.sort(key=lambda row: (row.state != "firing", -row.excess(alert)))
    found = finding.model_dump(include={"stat", "effect", "level"})
    found |= {"rows": tuple(rows), "warnings": tuple(finding.warnings)}
    found |= {"rule": rule_of(alert), "has_failed": False}
    new, notices = _evaluated(state, alert, found, finding.doubt, now)

    was_firing = {_key(row) for row in state.firing}
    is_announced = is_same_rule and bool(state.outbox or not alert.webhook)
    started = [
        row
        for row in new.firing
        if _key(row) not in was_firing or (not is_announced and row.clear_since is None)
    ]
    resolved = [row for row in rows if row.state != "firing" and _key(row) in was_firing]
    notices += [new.notice("firing", started, now)] if started else []
    notices += [new.notice("resolved", resolved, now)] if resolved else []
    outbox = new.outbox or (Outbox() if alert.webhook else None)
    return new.model_copy(update={"outbox": outbox and outbox.plus(notices, now)}), notices


def after_failure(state: State, alert: Alert, reason: str, now: int) -> tuple[State, list[Notice]]:
    """Firing rows go on firing, as nothing shows that they have recovered."""
    changes = {"rows": _interrupted(state), "warnings": (), "has_failed": True}
    new, notices = _evaluated(state, alert, changes, reason, now)
    outbox = new.outbox or (Outbox() if alert.webhook and notices else None)
    return new.model_copy(update={"outbox": outbox and outbox.plus(notices, now)}), notices


def _evaluated(
    state: State, alert: Alert, changes: dict[str, Any], reason: str | None, now: int
) -> tuple[State, list[Notice]]:
    """The new state, with a notice if the alert has now been unknown for long, or recovers."""
    since = (state.unknown_since or now) if reason else None
    is_due = since is not None and now - since >= max(seconds(alert.for_), UNKNOWN_SECONDS)
    unknown = {"reason": reason, "unknown_since": since, "is_unknown_noticed": is_due}
    new = state.model_copy(update=changes | unknown | {"evaluated_at": now})
    if is_due == state.is_unknown_noticed:
        return new, []
    return new, [new.notice("unknown" if is_due else "evaluated", [], now)]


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
            yield Row(
                group=row.group, baseline=row.baseline, estimate=None, low=None, high=None, n=0
            )


def _next(before: TrackedRow | None, row: Row, alert: Alert, now: int) -> TrackedRow:
    wait, is_beyond = seconds(alert.for_), row.excess(alert) > 0
    if before and before.state == "firing":
        # Losing its interval, as when traffic falls, is no sign that a row has recovered.
        if is_beyond or row.may_be_beyond:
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
