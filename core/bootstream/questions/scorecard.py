"""Every outcome of an experiment, in each arm against the baseline."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from bootstream.cells import SumsSource
from bootstream.errors import UsageError
from bootstream.inference import holm
from bootstream.inference.power import detectable_effect, growth_needed
from bootstream.questions import compare
from bootstream.questions.cohorts import entities_per_day
from bootstream.questions.defaults import with_defaults
from bootstream.questions.sample_ratio import SplitCheck, arm_sizes
from bootstream.questions.scope import Scope
from bootstream.questions.uneven_outcomes import uneven_warnings
from bootstream.results import Answer, Arm, Comparison, OutcomeComparison, Scorecard, Status
from bootstream.schema import Caveat, CompareQuery, Join, ScorecardQuery
from bootstream.statistics.adjustment import check_adjustable


class _Outcome(NamedTuple):
    """One outcome's own `compare`."""

    name: str
    scope: Scope
    query: CompareQuery
    answer: Answer[Comparison]
    arms: SplitCheck

    @property
    def entities(self) -> int:
        return sum(self.arms.sizes.values())


def answer(
    name: str, sources: Sequence[SumsSource], query: ScorecardQuery, statuses: Sequence[Status] = ()
) -> Scorecard:
    """`sources` are the experiment's outcomes, and `statuses` theirs if they are live.

    Blocks while they read. Raises `UsageError`.
    """
    if query.margin and query.effect == "difference" and len(sources) > 1:
        raise UsageError(
            "a difference is in each outcome's own units, so one margin cannot suit them all; "
            "ask for a relative effect, or compare one outcome"
        )
    ordered = sorted(sources, key=lambda source: _join(source).order)
    if query.adjust and not any(source.definition.covariates for source in sources):
        check_adjustable("mean", sources[0].definition)
    outcomes = [_compared(source, query) for source in ordered]

    # 1. The arms are those of the outcome that has read furthest.
    fullest = max(outcomes, key=lambda outcome: outcome.entities)
    scope, arms = fullest.scope, fullest.arms
    # Outcomes are read at different moments. A mismatch that any of them finds voids every row.
    found = (each for outcome in (fullest, *outcomes) for each in outcome.answer.warnings)
    if mismatch := next((each for each in found if each.code == "sample_ratio"), None):
        outcomes = [_voided(outcome, mismatch) for outcome in outcomes]
    rate = entities_per_day(scope.source, scope.selection) if query.effect_size else None

    # 2. A row with no interval still counts among the tests, as it will have one at a later look.
    pairs = [(outcome, row) for outcome in outcomes for row in outcome.answer]
    adjusted = holm([1.0 if row.p_value is None else row.p_value for _, row in pairs])
    rows = []
    for (outcome, row), p_adjusted in zip(pairs, adjusted, strict=True):
        fields = vars(row) | {"p_adjusted": None if row.p_value is None else p_adjusted}
        fields |= {"verdict": _verdict(outcome, row, p_adjusted or 0), "outcome": outcome.name}
        fields |= {"adjusted": outcome.query.adjust, "open_share": outcome.answer.open_share}
        fields |= {"better": outcome.scope.source.definition.better}
        fields |= _power(outcome, row, len(pairs), query.effect_size, rate)
        rows.append(OutcomeComparison(**fields))
    sizes = {outcome.name: outcome.entities for outcome in outcomes}
    unevenness = uneven_warnings(sources, sizes, statuses)
    return Scorecard(
        metric=name,
        results=rows,
        since=fullest.answer.since,
        until=fullest.answer.until,
        warnings=[*_warnings(outcomes), *unevenness],
        arms=[Arm(variant=arm or "", entities=size) for arm, size in arms.sizes.items()],
        sample_ratio_p_value=arms.p_value,
    )


def _join(source: SumsSource) -> Join:
    assert source.definition.join
    return source.definition.join


def _compared(source: SumsSource, query: ScorecardQuery) -> _Outcome:
    definition, variant = source.definition, _join(source).variant
    given = {key: getattr(query, key) for key in query.model_fields_set - {"effect_size"}}
    given |= {
        "stat": "mean",
        "method": query.method,
        "margin": query.margin,
        "by": [variant, *(field for field in query.by if field != variant)],
        "adjust": query.adjust and bool(definition.covariates),
    }
    asked = with_defaults(CompareQuery.parse(given), definition)
    scope = Scope.of(source, asked, asked.by)
    found, arms = compare.answer_and_split(source, asked)
    if arms is None or arms.field != variant:
        arms = SplitCheck(variant, arm_sizes(scope, variant))
    return _Outcome(definition.value or "", scope, asked, found, arms)


def _voided(outcome: _Outcome, mismatch: Caveat) -> _Outcome:
    """With this sample-ratio warning in place of its own, and no verdict."""

    def warned(own: list[Caveat]) -> dict[str, Any]:
        return {"warnings": [mismatch, *(each for each in own if each.code != mismatch.code)]}

    answer = outcome.answer
    rows = [
        row.model_copy(update=warned(row.warnings) | {"verdict": "undecided"}) for row in answer
    ]
    return outcome._replace(
        answer=answer.model_copy(update=warned(answer.warnings) | {"results": rows})
    )


def _verdict(outcome: _Outcome, row: Comparison, p_adjusted: float) -> str | None:
    """A direction must also hold among all the rows."""
    if row.verdict not in ("higher", "lower"):
        return row.verdict
    if p_adjusted >= 1 - row.level:
        return "undecided"
    if (better := outcome.scope.source.definition.better) is None:
        return row.verdict
    return "better" if row.verdict == better else "worse"


def _power(
    outcome: _Outcome, row: Comparison, tests: int, effect: float | None, rate: float | None
) -> dict[str, Any]:
    """At Holm's first and strictest level, which a lone true effect must pass."""
    if not row.se:
        return {"detectable_effect": None}
    sizes = row.se, row.n + row.baseline_n, (1 - row.level) / tests, outcome.scope.interval
    fields: dict[str, Any] = {"detectable_effect": detectable_effect(*sizes)}
    if effect and (growth := growth_needed(effect, *sizes)):
        more = math.ceil((growth - 1) * outcome.entities)
        fields |= {"more_entities": more, "more_days": more / rate if rate else None}
    return fields


def _warnings(outcomes: Sequence[_Outcome]) -> list[Caveat]:
    """Each of the outcomes' warnings once, with their names unless all have it."""
    owners: dict[Caveat, list[str]] = {}
    for outcome in outcomes:
        for caveat in dict.fromkeys(outcome.answer.warnings):
            owners.setdefault(caveat, []).append(outcome.name)
    return [
        caveat
        if len(names) == len(outcomes)
        else Caveat(code=caveat.code, message=f"{', '.join(names)}: {caveat.message}")
        for caveat, names in owners.items()
    ]
