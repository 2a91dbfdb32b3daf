"""A notice as each kind of webhook takes it. Group values are only ever JSON text in it."""

import html
from dataclasses import dataclass
from typing import Any

from bootstream.errors import printable
from bootstream.schema import HOUR, group_name, iso
from bootstream_service.alerts.state import Notice, TrackedRow
from bootstream_service.alerts.status import shown_rows, view_of
from bootstream_service.config.alerts import Alert
from bootstream_service.monitoring.estimates import group_labels

# Slack takes 3,000 characters in a section. Ten rows with names of 100 characters fit in that.
_MAX_LINES, _MAX_NAME, _MAX_SECTION = 10, 100, 3000
# Alertmanager resolves an alert that is not sent again within this time. It outlasts a restart.
_VALID_SECONDS = HOUR


@dataclass(frozen=True)
class Message:
    """One notice of one alert."""

    name: str
    alert: Alert
    notice: Notice
    dashboard: str
    """Its URL, with no final slash."""

    def body(self, now: int) -> Any:
        """The JSON document to post."""
        if self.alert.format == "alertmanager":
            return self._for_alertmanager(now)
        return self._for_slack() if self.alert.format == "slack" else self._as_json()

    def headline(self) -> str:
        notice, subject = self.notice, f"Alert {self.name}"
        if notice.change == "unknown":
            return f"{subject} cannot be evaluated: {printable(notice.reason or '')}"
        if notice.change == "evaluated":
            return f"{subject} can be evaluated again"
        what = f"{notice.stat} of {self.alert.metric}"
        what += " against its baseline" if notice.effect else ""
        limits = {"above": self.alert.above, "below": self.alert.below}
        beyond = " or ".join(f"{k} {self._number(v)}" for k, v in limits.items() if v is not None)
        if notice.change == "firing":
            return f"{subject} is firing: {what} is {beyond}"
        return f"{subject} has resolved: {what} is no longer clearly {beyond}"

    def lines(self) -> list[str]:
        """The first rows in words, and the answer's warnings."""
        rows = self.notice.rows
        more = [f"and {len(rows) - _MAX_LINES:,} more"] if rows[_MAX_LINES:] else []
        warnings = [f"Warning: {printable(each.message)}" for each in self.notice.warnings]
        return [*map(self._line, rows[:_MAX_LINES]), *more, *(warnings if rows else [])]

    def _line(self, row: TrackedRow) -> str:
        name = printable(group_name(row.group) or "all events")
        name = name if len(name) <= _MAX_NAME else name[: _MAX_NAME - 1] + "…"
        low, high = (None if end is None else self._number(end) for end in (row.low, row.high))
        interval = f"{low} to {high}" if low and high else "no interval"
        if bool(low) != bool(high):
            interval = f"at least {low}" if low else f"at most {high}"
        undefined = "undefined" if row.n else "no events"
        estimate = undefined if row.estimate is None else self._number(row.estimate)
        return f"{name}: {estimate} ({interval})"

    def _number(self, value: float) -> str:
        if self.notice.effect == "relative":
            return f"{100 * value:+.3g}%" if abs(value) < 9.995 else f"{value:+,.0%}"
        sign = "+" if self.notice.effect else ""
        return f"{value:{sign},.0f}" if 1000 <= abs(value) < 1e15 else f"{value:{sign}.4g}"

    def _link(self, rows: list[TrackedRow]) -> str:
        return f"{self.dashboard}/{view_of(self.alert, rows)}"

    def _as_json(self) -> dict[str, Any]:
        notice = self.notice
        return {
            "id": notice.id,
            "alert": self.name,
            "metric": self.alert.metric,
            "state": notice.change,
            "at": iso(notice.at),
            "summary": self.headline(),
            "above": self.alert.above,
            "below": self.alert.below,
            **notice.model_dump(include={"stat", "effect", "level", "reason", "warnings"}),
            "rows": [row.model_dump(mode="json") for row in shown_rows(notice.rows)],
            "url": self._link(notice.rows),
        }

    def _for_slack(self) -> dict[str, Any]:
        """Slack reads no markup in `plain_text`. `text` is the fallback for notifications."""
        words, link = "\n".join([self.headline(), *self.lines()]), self._link(self.notice.rows)
        plain = {"type": "plain_text", "text": words[:_MAX_SECTION], "emoji": False}
        anchor = f"<{html.escape(link, quote=False)}|Open the dashboard>"
        if len(anchor) > _MAX_SECTION:
            anchor = f"<{html.escape(self._link([]), quote=False)}|Open the dashboard>"
        linked = {"type": "mrkdwn", "text": anchor, "verbatim": True}
        return {
            "text": f"{html.escape(words, quote=False)}\n{anchor}",
            "mrkdwn": False,
            "parse": "none",
            "unfurl_links": False,
            "blocks": [{"type": "section", "text": text} for text in (plain, linked)],
        }

    def _for_alertmanager(self, now: int) -> list[dict[str, Any]]:
        notice, labels = self.notice, {"alertname": self.name, "metric": self.alert.metric}
        is_over = notice.change in ("resolved", "evaluated")
        ends = iso(notice.at if is_over else now + _VALID_SECONDS)
        if notice.change in ("unknown", "evaluated"):
            problem = {"labels": labels | {"problem": "cannot_evaluate"}, "endsAt": ends}
            problem |= {"startsAt": iso(notice.at), "generatorURL": self._link([])}
            return [problem | {"annotations": {"summary": self.headline()}}]
        return [
            {
                "labels": labels | {k: v for k, v in group_labels(row.group).items() if v},
                "annotations": {"summary": self.headline(), "description": self._line(row)}
                | {
                    part: repr(value)
                    for part in ("estimate", "low", "high")
                    if (value := getattr(row, part)) is not None
                },
                "startsAt": iso(row.since or notice.at),
                "endsAt": ends,
                "generatorURL": self._link([row]),
            }
            for row in notice.rows
        ]
