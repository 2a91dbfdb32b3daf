"""One evaluation of an alert: each row's interval, and whether it lies beyond the threshold."""

import math
from collections.abc import Iterator

from bootstream.errors import BootstreamError, quoted
from bootstream.metrics.base import Questions
from bootstream.results import INVALIDATING, WHY_EMPTY, Answer, Comparison, Estimate, Result, Status
from bootstream.schema import MINUTE, Caveat, GroupValues, group_name
from bootstream.statistics import statistic_for
from bootstream_service.alerts.bounds import bounds_of
from bootstream_service.config.alerts import Alert

# With these, more events would not give a row an interval.
_DEGENERATE = ("no_variation", "baseline_near_zero")
_BUSY_ENTITIES = 30  # the textbook rule of thumb for a large sample


class NotEvaluable(BootstreamError):
    """The alert cannot say whether anything is wrong. The message says why."""


class Tested(Result):
    """One group's estimate, or its effect, with the interval that the alert tests."""

    group: GroupValues
    baseline: GroupValues | None
    estimate: float | None
    low: float | None
    high: float | None
    n: int


class Row(Tested):
    """A tested row, with what decides whether it fires."""

    may_be_beyond: bool = False
    """It has no interval, and nothing else says that it is within the threshold."""

    @property
    def is_checked(self) -> bool:
        return self.low is not None or self.high is not None

    def excess(self, alert: Alert) -> float:
        """How far the whole interval lies beyond the threshold; not above 0 if it does not."""
        return _excess(alert, self.low, self.high)


class Finding(Result):
    """What one evaluation found."""

    stat: str
    effect: str | None
    level: float
    """Of each row's interval."""
    rows: list[Row]
    warnings: list[Caveat]
    doubt: str | None = None
    """Why a busy row that may be beyond the threshold cannot be tested."""


def evaluate(alert: Alert, metric: Questions, expected_rows: int = 1) -> Finding:
    """Ask the alert's question. Blocks, and raises `NotEvaluable` or the question's error.

    The rows share the error rate 1 − `level` equally (Bonferroni). It asks once more if their
    number is not the one that is expected.
    """

    def ask(rows: int) -> Answer[Estimate]:
        level = 1 - (1 - alert.ask.level) / max(rows, 1)
        return metric.ask(alert.question, alert.ask.model_copy(update={"level": level}))

    answer = ask(expected_rows)
    if len(answer) != expected_rows:
        answer = ask(len(answer))
    bounds = bounds_of(answer, alert.ask, metric)
    rows = [_row(found, *ends, alert) for found, ends in zip(answer, bounds, strict=True)]
    is_misspelt = any(each.code == "no_such_group" for each in answer.warnings)
    if not any(row.is_checked and (row.n or not is_misspelt) for row in rows):
        raise NotEvaluable(_reason(answer))
    first = answer[0]
    return Finding(
        stat=first.stat,
        effect=getattr(first, "effect", None),
        level=first.level,
        rows=rows,
        warnings=answer.warnings,
        doubt=next(_doubts(answer, rows), None),
    )


def check_current(alert: Alert, stat: str, status: Status, now: float) -> None:
    """Raises `NotEvaluable` if unread events would make a total over a window look too low."""
    if not (alert.ask.windowed and statistic_for(stat, status.definition).is_total):
        return
    if status.stale:
        raise NotEvaluable("no consumer is reading the metric's source, so its totals are too low")
    newest = status.newest_event.timestamp() if status.newest_event else -math.inf
    if status.lag and newest < now - MINUTE:
        raise NotEvaluable("the metric's consumers are behind, so its totals are too low")


def _excess(alert: Alert, low: float | None, high: float | None) -> float:
    over = -math.inf if low is None or alert.above is None else low - alert.above
    under = -math.inf if high is None or alert.below is None else alert.below - high
    return max(over, under)


def _row(found: Estimate, low: float | None, high: float | None, alert: Alert) -> Row:
    looks_beyond = _excess(alert, found.estimate, found.estimate) > 0
    if found.estimate is None and isinstance(found, Comparison):
        looks_beyond = found.n > 0 and found.group_estimate != found.baseline_estimate
    return Row(
        group=found.group,
        baseline=getattr(found, "baseline", None),
        estimate=found.estimate,
        low=low,
        high=high,
        n=found.n,
        may_be_beyond=looks_beyond and low is None and high is None,
    )


def _doubts(answer: Answer[Estimate], rows: list[Row]) -> Iterator[str]:
    for found, row in zip(answer, rows, strict=True):
        if row.may_be_beyond and (found.effective_n or 0) >= _BUSY_ENTITIES:
            for cause in (each for each in found.warnings if each.code in _DEGENERATE):
                yield (
                    f"{quoted(group_name(row.group) or 'all events')} may be beyond the threshold, "
                    f"but has no interval. {cause.message} If the values are 0 and 1, set binary, "
                    'or on an outcome aggregate = "any".'
                )


def _reason(answer: Answer[Estimate]) -> str:
    own = [each for row in answer for each in row.warnings]
    invalidating = [each for each in own if each.code in INVALIDATING]
    empty = [each for each in answer.warnings if each.code in WHY_EMPTY]
    causes = invalidating[:1] or empty or [*answer.warnings, *own[:1]]
    return " ".join(["No row has an interval.", *dict.fromkeys(each.message for each in causes)])
