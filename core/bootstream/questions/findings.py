"""The verdict of `diagnose`: which entity fields matter, and how conservative the interval is."""

import json
import math
import shlex
from collections.abc import Mapping
from typing import NamedTuple

from bootstream.errors import quoted
from bootstream.schema import Definition
from bootstream.statistics.duplication import Duplication, Subset, true_variance
from bootstream.statistics.outliers import Outliers
from bootstream.statistics.overcount import true_design_effect

_LARGE_SHARE = 0.1  # the product bootstrap's theory needs every entity's share to be small
_NOTICEABLE = 1.1  # a ratio of standard errors; Monte Carlo error is 2.2% with 1,000 replicates
_ENOUGH_REPLICATES = 500  # with fewer, three Monte Carlo errors are more than `_NOTICEABLE` allows


class Findings(NamedTuple):
    """The fields of these names in a `Diagnosis`."""

    verdict: list[str]
    needed: list[str] | None = None
    overstatement: float | None = None
    total_gain: float | None = None
    level_duplication: float | None = None
    variable_duplication: float | None = None


NO_VERDICT = Findings(["There is no verdict, as these events do not give every standard error."])
PER_ENTITY = Findings(
    ["There is no verdict, as this statistic counts entities and has no error without them."]
)


def from_events(definition: Definition, joint: Mapping[Subset, float]) -> Findings:
    """`joint` is as for `true_variance`, in units of the variance with every field."""
    names = definition.entities
    fields = tuple(range(len(names)))

    def gain(field: int, among: Subset) -> float:
        without = tuple(other for other in among if other != field)
        return math.sqrt(true_variance(joint, among) / true_variance(joint, without))

    # Drop the least useful first, so that one of two equivalent fields is kept.
    needed = fields
    while needed:
        _, field = min((gain(field, needed), field) for field in needed)
        rest = tuple(other for other in needed if other != field)
        if true_variance(joint, fields) >= _NOTICEABLE**2 * true_variance(joint, rest):
            break
        needed = rest

    verdict = []
    for field, name in enumerate(map(quoted, names)):
        alone = gain(field, (field,))
        if field in needed:
            verdict.append(f"{name} matters: {_too_narrow(gain(field, needed))}")
        elif alone >= _NOTICEABLE:
            verdict.append(
                f"{name} adds little beside the other fields, though alone it widens the "
                f"interval {alone:.1f} times."
            )
        else:
            verdict.append(f"{name} does not matter: even alone, it barely widens the interval.")
    overstatement = max(1 / math.sqrt(true_variance(joint, fields)), 1.0)
    verdict += _excess_width(definition, overstatement, "about")
    if overstatement >= _NOTICEABLE and needed != fields:
        kept = " and ".join(quoted(names[field]) for field in needed)
        fix = f"name only {kept}" if kept else "name no entity"
        verdict.append(f"For a narrower interval that still holds, {fix}.")
    if definition.replicates < _ENOUGH_REPLICATES:
        verdict.append(f"With only {definition.replicates} replicates, this verdict is rough.")
    return Findings(verdict, [names[at] for at in needed], overstatement)


def from_sums(definition: Definition, se: float, textbook: float | None) -> Findings:
    """Compare the bootstrap's standard error with the textbook one, if there is one."""
    names = definition.entities
    if textbook is None:
        return Findings(["There is no verdict, as this statistic has no textbook formula."])
    true = textbook * math.sqrt(true_design_effect((se / textbook) ** 2, len(names)))
    subject = quoted(names[0]) if len(names) == 1 else "The set of entity fields"
    # The difference keeps all the Monte Carlo error of the variance that it came from.
    error = (se / true) ** 2 / math.sqrt(2 * definition.replicates)
    needed: list[str] | None = None
    if true / textbook < _NOTICEABLE:
        verdict, needed = [f"{subject} makes no clear difference."], []
    elif textbook / true > 1 - 3 * error:
        verdict = [f"{subject} may matter, but there are too few replicates to be sure."]
    else:
        verdict = [f"{subject} matters: {_too_narrow(true / textbook)}"]
        if len(names) == 1:
            needed = list(names)
        else:
            verdict.append("Sums cannot show which field matters; diagnose a file of the events.")
    verdict += _excess_width(definition, se / true, "at least")
    return Findings(verdict, needed, se / true)


def with_duplication(findings: Findings, duplication: Duplication) -> Findings:
    """Add the duplication indices, and sentences that explain them."""
    indices = f"ε = {duplication.level:.3g} (the largest entity's share of the events)"
    if (variable := duplication.variable) is not None:
        indices += f", η = {variable:.3g} (near 1 if some fields almost determine another)"
    lines = [f"Duplication: {indices}."]
    if duplication.level > _LARGE_SHARE:
        lines.append("One entity has so large a share that any interval is rough.")
    return findings._replace(
        verdict=findings.verdict + lines,
        total_gain=sum(duplication.gains.values()),
        level_duplication=duplication.level,
        variable_duplication=variable,
    )


def with_outliers(findings: Findings, definition: Definition, found: Outliers | None) -> Findings:
    """Add a sentence on a few values that carry the variance, with the settings that cap them."""
    if found is None or definition.value is None or (definition.join and not found.is_upper):
        return findings
    side, cap = "above" if found.is_upper else "below", f"{found.cap:.15g}"
    values = "1 value" if found.events == 1 else f"{found.events:,} values"
    fix = f"cap = {cap}"
    if not definition.join:
        fix = _capped_field(definition, "LEAST" if found.is_upper else "GREATEST", cap)
    lines = [
        f"{values} {side} {cap} {'carries' if found.events == 1 else 'carry'} "
        f"{min(found.share, 0.99):.0%} of the variance, so the interval is wide and unsteady. "
        "A cap narrows it, but the result is then the mean of the capped values. To apply one: "
        f"{fix}"
    ]
    if found.is_rough and not definition.join:
        lines.append("Sums show only the most extreme value; for a better cap, diagnose a file.")
    return findings._replace(verdict=findings.verdict + lines)


def _capped_field(definition: Definition, function: str, cap: str) -> str:
    from bootstream.schema.expressions.syntax import in_sql  # late, as sqlglot is slow to import

    name, expression = "capped", f"{function}({in_sql(definition.value or '')}, {cap})"
    while name in (*definition.fields, *definition.inputs):
        name += "_"
    return (
        f"fields = {{ {name} = {json.dumps(expression, ensure_ascii=False)} }} with "
        f'value = "{name}", or for a file --field {shlex.quote(f"{name}={expression}")} '
        f"--value {name}"
    )


def _too_narrow(factor: float) -> str:
    return f"without it, the interval would be {factor:.1f} times too narrow."


def _excess_width(definition: Definition, overstatement: float, bound: str) -> list[str]:
    if len(definition.entities) == 1:
        return []
    if overstatement < 1.005:  # it would print as 0%
        return ["With every field, the interval is no wider than needed."]
    return [f"With every field, the interval is {bound} {overstatement - 1:.0%} wider than needed."]
