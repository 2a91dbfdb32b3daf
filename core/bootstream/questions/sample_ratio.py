"""The sample-ratio check: did each arm get the share of entities that was planned?"""

import math
from collections.abc import Sequence
from dataclasses import replace

from scipy.special import chdtrc

from bootstream.cells import Request
from bootstream.errors import UsageError, quoted
from bootstream.questions.scope import Scope
from bootstream.schema import OTHER, Caveat, as_text
from bootstream.sums import Distinct, Moments

# Strict, because the check runs at every look and a finding voids the experiment.
ALARM = 0.001


def planned_shares(split: Sequence[str]) -> dict[str | None, float]:
    """`["A:50", "B:50"]` or `["A:50,B:50"]`. It is empty for "equal", which names no arm."""
    shares: dict[str | None, float] = {}
    for item in () if tuple(split) == ("equal",) else split:
        pieces = [_share(piece) for piece in item.split(",")]
        for piece in pieces if all(pieces) else [_share(item)]:
            if piece is None:
                raise UsageError(
                    f"split: write {quoted(item)} as arm:share with a share above zero, such as "
                    f'"A:50,B:50", or as "equal"'
                )
            shares[piece[0]] = piece[1]
    return shares


def _share(text: str) -> tuple[str | None, float] | None:
    arm, colon, number = text.rpartition(":")
    try:
        share = float(number.removesuffix("%"))
    except ValueError:
        return None
    return (as_text(arm), share) if colon and 1e-12 < share < 1e12 else None


def check_split(scope: Scope, field: str, shares: dict[str | None, float]) -> list[Caveat]:
    """Pearson's test of the entities in each arm, over all time, within `where`."""
    definition = scope.source.definition
    if definition.entities and not definition.distinct:
        raise UsageError(
            "split is checked against distinct entities, which needs a metric with distinct set "
            "and one entity field"
        )
    selection = replace(scope.selection, by=(field,))
    kind = Distinct if definition.distinct else Moments
    counts = {
        arm: sums.units
        for (arm,), sums in scope.source.read(Request((kind,), selection)).sums[0].items()
        if sums and arm != OTHER
    }
    shares = shares or {arm: 1.0 for arm in counts if arm is not None}
    if field in selection.where:
        shares = {arm: share for arm, share in shares.items() if arm in selection.where[field]}
    warnings = []
    if unplanned := [quoted(arm or "") for arm in counts if arm not in shares]:
        message = f"split gives no share for {', '.join(unplanned[:10])}, so it is not checked."
        warnings.append(Caveat(code="unplanned_arm", message=message))
    total = sum(counts.get(arm, 0) for arm in shares)
    if total and len(shares) > 1:
        expected = {
            arm: total * share / math.fsum(shares.values()) for arm, share in shares.items()
        }
        distance = sum((counts.get(arm, 0) - due) ** 2 / due for arm, due in expected.items())
        if (p := chdtrc(len(shares) - 1, distance)) < ALARM:
            found = ", ".join(
                f"{quoted(arm or '')} has {counts.get(arm, 0):,} for {due:,.0f} planned"
                for arm, due in list(expected.items())[:10]
            )
            message = (
                f"The arms' sizes do not fit the split (p = {max(p, 1e-100):.1g}): {found}. "
                "Assignment or logging is likely broken, so do not trust this comparison."
            )
            warnings.append(Caveat(code="sample_ratio", message=message))
    return warnings
