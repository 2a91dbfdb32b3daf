"""The sample ratio mismatch (SRM) check: did each arm get its planned share of entities?"""

import math
from collections.abc import Sequence
from dataclasses import replace

from scipy.special import chdtrc

from bootstream.cells import Request
from bootstream.errors import UsageError, quoted
from bootstream.questions.scope import Scope
from bootstream.schema import OTHER, Caveat, as_text
from bootstream.sums import Distinct, Moments

_ALPHA = 0.001  # strict, because every answer repeats the test and a mismatch voids the experiment
_ARMS_SHOWN = 10  # keeps a warning readable


def planned_shares(split: Sequence[str]) -> dict[str | None, float]:
    """Parse `["A:50", "B:50"]` or `["A:50,B:50"]`; "equal" gives {}. Raises `UsageError`."""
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
    """Pearson's χ² test of the entities per arm, for all time, within `where`. Reads the source."""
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
        names = ", ".join(unplanned[:_ARMS_SHOWN])
        message = f"split gives no share for {names}, so it is not checked."
        warnings.append(Caveat(code="unplanned_arm", message=message))
    total = sum(counts.get(arm, 0) for arm in shares)
    if total and len(shares) > 1:
        expected = {
            arm: total * share / math.fsum(shares.values()) for arm, share in shares.items()
        }
        chi2 = sum((counts.get(arm, 0) - n) ** 2 / n for arm, n in expected.items())
        if (p := chdtrc(len(shares) - 1, chi2)) < _ALPHA:
            found = ", ".join(
                f"{quoted(arm or '')} has {counts.get(arm, 0):,} for {n:,.0f} planned"
                for arm, n in list(expected.items())[:_ARMS_SHOWN]
            )
            message = (
                f"The arms' sizes do not fit the split (p = {max(p, 1e-100):.1g}): {found}. "
                "Assignment or logging is likely broken, so do not trust this comparison."
            )
            warnings.append(Caveat(code="sample_ratio", message=message))
    return warnings
