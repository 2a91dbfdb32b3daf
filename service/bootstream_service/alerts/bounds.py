"""Bounds for rows that have no bootstrap interval because a side has hardly any events, or is 0.

These are the worst incidents: traffic that stops, or errors where there were none. Each side gets
an interval of its own, and an effect is bounded by their extremes, which is conservative.
"""

from collections.abc import Iterator
from datetime import datetime

from scipy.special import gammainccinv

from bootstream.metrics.base import Questions
from bootstream.results import Answer, Comparison, Estimate, is_invalidated
from bootstream.schema import EstimateQuery, GroupValues, Query

Bounds = tuple[float | None, float | None]
_FEW_ENTITIES = 5  # a row with fewer has no bootstrap interval


def bounds_of(answer: Answer[Estimate], asked: Query, metric: Questions) -> Iterator[Bounds]:
    """The bounds of each row, in order. It may ask the metric for each side's estimates."""
    sides: list[dict[frozenset[object], Estimate]] = []
    for row in answer:
        if is_invalidated(row):
            yield None, None
        elif not _can_be_bounded(row):
            yield row.low, row.high
        elif isinstance(row, Comparison):
            sides = sides or _sides(answer, asked, metric)
            ours, theirs = (
                sides[0].get(_key(row.group)),
                sides[-1].get(_key(row.baseline or row.group)),
            )
            yield _of_effect(ours, theirs, row.effect) if ours and theirs else (None, None)
        else:
            yield _of_side(row, _events_per_entity(row))


def _can_be_bounded(row: Estimate) -> bool:
    if row.low is not None or row.high is not None:
        return False
    return row.stat == "count" or any(each.code == "baseline_near_zero" for each in row.warnings)


def _key(group: GroupValues) -> frozenset[object]:
    return frozenset(group.items())


def _sides(
    answer: Answer[Estimate], asked: Query, metric: Questions
) -> list[dict[frozenset[object], Estimate]]:
    """The estimates of the window, and then those of the baseline window if there is one."""
    windows: list[tuple[datetime | None, datetime | None]] = [(answer.since, answer.until)]
    windows += [(answer.baseline_since, answer.baseline_until)] if answer.baseline_since else []
    shared = asked.model_dump(include={"where", "method", "horizon"}, exclude_unset=True)
    shared |= {"stat": answer[0].stat, "by": list(answer[0].group), "level": answer[0].level}
    queries = (EstimateQuery.parse(shared | {"since": a, "until": b}) for a, b in windows)
    return [{_key(row.group): row for row in metric.ask("estimate", query)} for query in queries]


def _events_per_entity(*rows: Estimate) -> float:
    return max((row.n / row.effective_n for row in rows if row.effective_n), default=1)


def _of_side(row: Estimate, events_per_entity: float) -> Bounds:
    """A count of few entities is at most Poisson's bound on the entities that were missed."""
    if row.stat != "count" or row.high is not None or (row.effective_n or 0) >= _FEW_ENTITIES:
        return row.low, row.high
    missed = float(gammainccinv(min(row.n, _FEW_ENTITIES) + 1, (1 - row.level) / 2))
    return 0, row.n + missed * events_per_entity


def _of_effect(ours: Estimate, theirs: Estimate, effect: str) -> Bounds:
    size = _events_per_entity(ours, theirs)
    (low, high), (least, most) = _of_side(ours, size), _of_side(theirs, size)
    if low is None or high is None or least is None or most is None:
        return None, None
    if effect == "difference":
        return low - most, high - least
    if min(low, least) < 0 or not most:  # the ratio may have either sign
        return None, None
    return low / most - 1, high / least - 1 if least else None
