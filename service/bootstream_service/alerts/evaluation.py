"""One evaluation of an alert: each row's interval, and whether it lies beyond the threshold."""

import math
from typing import Any

from scipy.special import gammainccinv

from bootstream.errors import BootstreamError
from bootstream.metrics.base import Questions
from bootstream.results import Answer, Comparison, Estimate, Result, Status
from bootstream.schema import MINUTE, Caveat, EstimateQuery, GroupValues
from bootstream.statistics import statistic_for
from bootstream_service.config.alerts import Alert

# With one of these warnings, a row's interval is not one of the effect that the alert is about.
_INVALIDATING = ("sample_ratio", "unequal_windows")
_FEW_ENTITIES = 5  # a row with fewer has no bootstrap interval


class NotEvaluable(BootstreamError):
    """The alert cannot say whether anything is wrong. The message says why."""


class Row(Result):
    """One group's estimate, or its effect, with the interval that the alert tests."""

    group: GroupValues
    baseline: GroupValues | None
    estimate: float | None
    low: float | None
    high: float | None

    @property
    def is_checked(self) -> bool:
        return self.low is not None or self.high is not None

    def excess(self, alert: Alert) -> float:
        """How far the whole interval lies beyond the threshold; not above 0 if it does not."""
        return _excess(alert, self.low, self.high)

    def looks_beyond(self, alert: Alert) -> bool:
        """Whether the estimate alone lies beyond the threshold."""
        return _excess(alert, self.estimate, self.estimate) > 0


class Finding(Result):
    """What one evaluation found."""

    stat: str
    effect: str | None
    level: float
    """Of each row's interval."""
    rows: list[Row]
    warnings: list[Caveat]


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
    rows = [_row(each) for each in answer]
    if alert.below is not None and any(each.stat == "count" for each in answer):
        rows = _with_quiet_groups(rows, answer, alert, metric)
    if not any(row.is_checked for row in rows):
        raise NotEvaluable(_reason(answer))
    first = answer[0]
    return Finding(
        stat=first.stat,
        effect=getattr(first, "effect", None),
        level=first.level,
        rows=rows,
        warnings=answer.warnings,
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


def _is_valid(found: Estimate) -> bool:
    return all(each.code not in _INVALIDATING for each in found.warnings)


def _row(found: Estimate) -> Row:
    low, high = (found.low, found.high) if _is_valid(found) else (None, None)
    baseline = getattr(found, "baseline", None)
    return Row(group=found.group, baseline=baseline, estimate=found.estimate, low=low, high=high)


def _with_quiet_groups(
    rows: list[Row], answer: Answer[Estimate], alert: Alert, metric: Questions
) -> list[Row]:
    """Give an upper bound to each count that has too few entities for a bootstrap interval.

    Otherwise a group whose traffic stops would not fire. The bound is Poisson's for the entities
    that may have been missed, each with as many events as one of the baseline has.
    """
    baselines: dict[Any, Estimate] | None = None
    bounded = []
    for row, found in zip(rows, answer, strict=True):
        is_quiet = (found.effective_n or 0) < _FEW_ENTITIES
        if not row.is_checked and is_quiet and _is_valid(found):
            tail = (1 - found.level) / 2
            missed = float(gammainccinv(min(found.n, _FEW_ENTITIES) + 1, tail))
            high: float | None = found.n + missed
            if isinstance(found, Comparison):
                baselines = baselines or _baseline_counts(answer, alert, metric)
                base = baselines.get(tuple((found.baseline or found.group).items()))
                high = _highest_effect(found, missed, base)
            row = row.model_copy(update={"high": high})
        bounded.append(row)
    return bounded


def _baseline_counts(
    answer: Answer[Estimate], alert: Alert, metric: Questions
) -> dict[Any, Estimate]:
    window = {
        "since": answer.baseline_since or answer.since,
        "until": answer.baseline_until or answer.until,
    }
    asked = {"stat": "count", "by": list(answer[0].group), "where": alert.ask.where}
    query = EstimateQuery.parse(asked | window | {"level": answer[0].level})
    return {tuple(row.group.items()): row for row in metric.ask("estimate", query)}


def _highest_effect(found: Comparison, missed: float, base: Estimate | None) -> float | None:
    if base is None or not base.effective_n or base.low is None or base.low <= 0:
        return None
    most = found.n + missed * base.n / base.effective_n
    return most / base.low - 1 if found.effect == "relative" else most - base.low


def _reason(answer: Answer[Estimate]) -> str:
    own = [each for row in answer for each in row.warnings]
    invalidating = [each for each in own if each.code in _INVALIDATING]
    empty = [each for each in answer.warnings if each.code == "no_data"]
    causes = invalidating[:1] or empty[:1] or [*answer.warnings, *own[:1]]
    return " ".join(["No row has an interval.", *dict.fromkeys(each.message for each in causes)])
