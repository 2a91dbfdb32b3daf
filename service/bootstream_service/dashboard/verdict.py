"""Comparisons in plain words. They use anytime-valid intervals, so repeated looks are safe."""

from typing import Literal

from bootstream.results import Answer, Comparison, Result
from bootstream.schema import Caveat

Outcome = Literal["higher", "lower", "undecided", "withheld"]

# These warnings invalidate the comparison, whatever its interval is.
_INVALIDATING = {
    "sample_ratio": "The arms are not the size that was planned, so they may be biased.",
    "sliding_window": "No verdict holds for a sliding window. Choose all time, or a fixed start.",
}


class Verdict(Result):
    """The outcome of one comparison. With any `cautions`, a difference is only provisional."""

    outcome: Outcome
    reason: str
    cautions: list[Caveat]
    comparison: Comparison


def verdicts(answer: Answer[Comparison]) -> list[Verdict]:
    """One for each row of an `anytime` comparison, with the significant differences first."""
    tested = sum(row.p_adjusted is not None for row in answer)
    found = []
    for row in answer:
        cautions = [*answer.warnings, *row.warnings]
        outcome, reason = _judge(row, cautions, tested)
        found.append(Verdict(outcome=outcome, reason=reason, cautions=cautions, comparison=row))
    return sorted(found, key=lambda verdict: verdict.outcome not in ("higher", "lower"))


def _judge(row: Comparison, cautions: list[Caveat], tested: int) -> tuple[Outcome, str]:
    codes = {caution.code for caution in cautions}
    for code, reason in _INVALIDATING.items():
        if code in codes:
            return "withheld", reason
    if row.low is None or row.high is None or row.p_adjusted is None or row.method != "anytime":
        return "withheld", "The data cannot support an interval yet."
    if row.low <= 0 <= row.high:
        return "undecided", "It could still be higher, lower or the same."
    if row.p_adjusted >= 1 - row.level:
        return "undecided", f"It is significant alone, but not among {tested} comparisons."
    outcome: Outcome = "higher" if row.low > 0 else "lower"
    if cautions:
        return outcome, "Provisional: read the warnings before you act on it."
    return outcome, "This holds however often you look."
