"""The planned share of each arm of an experiment, as `split` gives it."""

from collections.abc import Sequence

from bootstream.errors import UsageError, quoted
from bootstream.schema.groups import as_text

_MIN_SHARE, _MAX_SHARE = 1e-12, 1e12  # wide enough for any plan; ratios of shares stay finite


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
    return (as_text(arm), share) if colon and _MIN_SHARE < share < _MAX_SHARE else None
