"""Checks of an experiment's assignment: the sample ratio (SRM), and entities in several arms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from scipy.special import chdtrc

from bootstream.cells import Request, Selection
from bootstream.errors import UsageError, quoted
from bootstream.inference.methods import MIN_ALPHA
from bootstream.questions.scope import Scope
from bootstream.schema import OTHER, Caveat, Join, spelled_as
from bootstream.sums import Distinct, Kind, Moments

_ALPHA = 0.001  # strict, because every answer repeats the test and a mismatch voids the experiment
_ARMS_SHOWN = 10  # keeps a warning readable
_MIN_SHARED = 0.01  # a few users always switch arms, as when they sign in on another device


class SplitCheck(NamedTuple):
    """The sizes of the arms of one group field, and their test against the planned shares."""

    field: str
    sizes: dict[str | None, int]
    p_value: float | None = None
    """None if there is nothing to test."""
    warnings: Sequence[Caveat] = ()


def arm_sizes(scope: Scope, field: str) -> dict[str | None, int]:
    """The entities or events in each arm, within `where`. Reads the source.

    An outcome's are those of the query's window. Any other metric's are for all time.
    """
    kind = Distinct if scope.source.definition.distinct else Moments
    return _count(scope, kind, replace(scope.selection, by=(field,)))


def check_split(scope: Scope, field: str, shares: Mapping[str | None, float]) -> SplitCheck:
    """Pearson's χ² test of `arm_sizes`. Empty `shares` mean equal ones. Reads the source."""
    definition = scope.source.definition
    if definition.entities and not (definition.distinct or definition.join):
        raise UsageError(
            "split is checked against distinct entities, which needs a metric with distinct set "
            "and one entity field"
        )
    selection, sizes = replace(scope.selection, by=(field,)), arm_sizes(scope, field)
    shares = shares or _equal_shares(definition.join, field, sizes)
    shares = {spelled_as(arm, sizes): share for arm, share in shares.items()}
    if field in selection.where:
        kept = {spelled_as(arm, [*sizes, *shares]) for arm in selection.where[field]}
        shares = {arm: share for arm, share in shares.items() if arm in kept}
    warnings = _shared_entities(scope, selection, sizes) if definition.distinct else []
    if unplanned := [quoted(arm or "") for arm in sizes if arm not in shares]:
        names = ", ".join(unplanned[:_ARMS_SHOWN])
        message = f"split gives no share for {names}, so it is not checked."
        warnings.append(Caveat(code="unplanned_arm", message=message))
    total = sum(sizes.get(arm, 0) for arm in shares)
    if not total or len(shares) < 2:
        return SplitCheck(field, sizes, None, warnings)
    expected = {arm: total * share / math.fsum(shares.values()) for arm, share in shares.items()}
    chi2 = sum((sizes.get(arm, 0) - n) ** 2 / n for arm, n in expected.items())
    if (p_value := float(chdtrc(len(shares) - 1, chi2))) < _ALPHA:
        warnings.append(_mismatch(sizes, expected, p_value))
    return SplitCheck(field, sizes, p_value, warnings)


def _equal_shares(
    join: Join | None, field: str, sizes: Mapping[str | None, int]
) -> dict[str | None, float]:
    """For each known arm: those with entities, and an experiment's baseline even without any."""
    declared = [join.baseline] if join and join.variant == field else []
    return {arm: 1.0 for arm in (*sizes, *declared) if arm is not None}


def _mismatch(
    sizes: Mapping[str | None, int], expected: Mapping[str | None, float], p_value: float
) -> Caveat:
    found = ", ".join(
        f"{quoted(arm or '')} has {sizes.get(arm, 0):,} for {n:,.0f} planned"
        for arm, n in list(expected.items())[:_ARMS_SHOWN]
    )
    message = (
        f"The arms' sizes do not fit the split (p = {max(p_value, MIN_ALPHA):.1g}): {found}. "
        "Assignment or logging is likely broken, so do not trust this comparison."
    )
    return Caveat(code="sample_ratio", message=message)


def _count(scope: Scope, kind: Kind, selection: Selection) -> dict[str | None, int]:
    # An outcome has each entity in one time bucket, so it can count those of a window.
    plan = scope.request((kind,)).plan if scope.source.definition.join else None
    arms = scope.source.read(Request((kind,), selection, plan)).sums[0]
    return {arm: sums.units for (arm,), sums in arms.items() if sums and arm != OTHER}


def _shared_entities(
    scope: Scope, selection: Selection, arms: dict[str | None, int]
) -> list[Caveat]:
    """Entities in two arms count twice in the arms' sizes, but once in the total."""
    (field,) = selection.by
    if len(arms) < 2:
        return []
    if field in selection.where:  # A store has the total of all arms, but not of some.
        others = {name: kept for name, kept in selection.where.items() if name != field}
        selection = replace(selection, where=others)
        arms = _count(scope, Distinct, selection)
    # The total is read last, so that events which arrive in between cannot look like an overlap.
    total = scope.source.read(Request((Distinct,), replace(selection, by=()))).sums[0][()].units
    if (shared := sum(arms.values()) - total) < _MIN_SHARED * total:
        return []
    finding = f"{shared:,} of {total:,} entities are in both arms"
    if len(arms) > 2:
        finding = f"Up to {min(shared, total):,} of {total:,} entities are in several arms"
    message = (
        f"{finding} of {quoted(field)}. An experiment puts each in one, so assignment or logging "
        "is likely broken, and the effect may look smaller than it is."
    )
    return [Caveat(code="shared_entities", message=message)]
