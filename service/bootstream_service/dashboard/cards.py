"""One metric's card in the overview: its value, its trend, and its change in the last window."""

from datetime import UTC, datetime
from typing import Any, Self

from pydantic import Field, model_validator

from bootstream.metrics.cached import CachedMetric
from bootstream.questions.defaults import default_stat, with_defaults
from bootstream.results import Answer, Comparison, Estimate, Result, Status
from bootstream.schema import (
    DAY,
    MINUTE,
    PER_ENTITY_STATS,
    Caveat,
    Duration,
    EstimateQuery,
    Model,
    seconds,
)
from bootstream.statistics import statistic_for
from bootstream_service.dashboard.listing import Better, better_of
from bootstream_service.dashboard.textbook import Textbook, textbook
from bootstream_service.dashboard.verdict import Outcome, verdicts

_LONGEST_WINDOW = 200 * DAY  # Two of them are all that retention keeps, by default.
# These say why a window is empty, which the card does in fewer words.
_SAID_OTHERWISE = ("no_data", "no_times", "window_after_events")


class OverviewQuery(Model):
    """The parameters of the overview."""

    last: Duration = Field("1h", description="The window, which is compared with the one before.")

    @model_validator(mode="after")
    def _whole_minutes(self) -> Self:
        if not 0 < seconds(self.last) <= _LONGEST_WINDOW or seconds(self.last) % MINUTE:
            raise ValueError('last must be a whole number of minutes, from "1m" to "200d"')
        return self


class Trend(Result):
    """The steps of the window and of the one before it, in columns."""

    at: list[float]
    """The middle of each step, from 0 at the start of the earlier window to 1 now."""
    estimate: list[float | None]
    low: list[float | None]
    high: list[float | None]


class Card(Result):
    """The `card` event. If the metric cannot be read, it has only a `problem`."""

    name: str
    problem: str | None = None
    status: Status | None = None
    read_at: datetime | None = None
    has_control: bool = False
    """Its first group field has a value that is named like an experiment's control."""
    better: Better = None
    value: Estimate | None = None
    textbook: Textbook | None = None
    all_time: bool = False
    """The value is not the window's: that has no events, or the statistic has no windows."""
    has_windows: bool = True
    trend: Trend | None = None
    change: Comparison | None = None
    outcome: Outcome | None = None
    cautions: list[Caveat] = []  # noqa: RUF012  (pydantic copies it)


def read_card(metric: CachedMetric, last: str, among: int) -> Card:
    """The change's p-value is adjusted for `among` metrics. Raises `UsageError` or `StoreError`."""
    definition, stat = metric.definition, default_stat(metric.definition)
    has_windows = stat not in PER_ENTITY_STATS and not definition.retention.is_off
    # An outcome that was imported under another name has a card. It gets no window, as its latest
    # entities have had the least time to convert.
    has_windows = has_windows and definition.join is None
    known: dict[str, Any] = {
        "name": metric.name,
        "read_at": datetime.now(UTC),
        "better": better_of(stat, definition),
        "has_windows": has_windows,
    }
    options = with_defaults(EstimateQuery(), definition).interval(definition)
    recent = metric.estimate(last=last) if has_windows else None
    if recent is None or not recent[0].n:
        value = metric.estimate()
        known |= {"value": value[0], "textbook": textbook(value[0], options)}
        return Card(**known, all_time=True, cautions=_cautions(value))

    compared = metric.compare(last=last, earlier=last, effect="relative")
    if compared[0].low is None:  # a baseline near zero has no relative change
        absolute = metric.compare(last=last, earlier=last)
        compared = compared if absolute[0].low is None else absolute
    (row,) = compared
    # Bonferroni's adjustment, since the other metrics' p-values are computed at other times.
    adjusted = None if row.p_value is None else min(row.p_value * among, 1)
    rows = [row.model_copy(update={"p_adjusted": adjusted})]
    (verdict,) = verdicts(compared.model_copy(update={"results": rows}), one_look=True)
    steps = metric.series(last=f"{2 * seconds(last)}s")
    return Card(
        **known,
        value=recent[0],
        textbook=textbook(recent[0], options),
        trend=_trend(steps, is_total=statistic_for(stat, definition).is_total),
        change=row if row.baseline_n else row.model_copy(update={"estimate": None}),
        outcome=verdict.outcome,
        cautions=_cautions(recent) or (_cautions(compared) if row.baseline_n else []),
    )


def _cautions(answer: Answer[Any]) -> list[Caveat]:
    found = [*answer.warnings, *answer[0].warnings]
    return [each for each in found if each.code not in _SAID_OTHERWISE]


def _trend(answer: Answer[Any], *, is_total: bool) -> Trend | None:
    if answer.since is None or answer.until is None:
        return None
    start, length = answer.since.timestamp(), answer.until.timestamp() - answer.since.timestamp()
    # The first and the last step are cut short. A total would seem to fall there, and any other
    # statistic of a step that has only just begun would be a spike.
    longest = max(step.until - step.since for step in answer)
    steps = [step for step in answer if step.until - step.since >= longest / 2]
    steps = answer.results[1:-1] if is_total else steps
    if not any(step.n and step.estimate is not None for step in steps):
        return None
    # Among steps with intervals, one without is too thin to draw: it would be a spike.
    if not is_total and any(step.low is not None for step in steps):
        steps = [s if s.low is not None else s.model_copy(update={"n": 0}) for s in steps]
    middles = [(step.since.timestamp() + step.until.timestamp()) / 2 for step in steps]
    return Trend(
        at=[round((middle - start) / length, 4) for middle in middles],
        estimate=[step.estimate if step.n or is_total else None for step in steps],
        low=[step.low for step in steps],
        high=[step.high for step in steps],
    )
