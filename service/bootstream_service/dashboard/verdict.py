"""Comparisons in plain words.

Those of an experiment use anytime-valid intervals, so repeated looks are safe. Where a window
slides or is compared with another, no interval allows for that, and a verdict says so.
"""

from typing import Literal

from bootstream.results import (
    INVALIDATING,
    Answer,
    Comparison,
    OutcomeComparison,
    Result,
    Scorecard,
)
from bootstream.schema import Caveat

Outcome = Literal["higher", "lower", "undecided", "withheld"]
Confidence = Literal["firm", "provisional", "withheld"]

# For each of the `INVALIDATING` warnings.
_WHY_INVALID = {
    "sample_ratio": "The arms are not the size that was planned, so they may be biased.",
    "unequal_windows": "Totals over windows of different lengths cannot be compared.",
}


class Verdict(Result):
    """The outcome of one comparison. With any `cautions`, a difference is only provisional."""

    outcome: Outcome
    reason: str
    cautions: list[Caveat]
    comparison: Comparison

    @property
    def differs(self) -> bool:
        return self.outcome in ("higher", "lower")


def verdicts(answer: Answer[Comparison], *, one_look: bool) -> list[Verdict]:
    """One for each row, in order. Without `one_look`, the answer must be by `anytime`."""
    tested = sum(row.p_adjusted is not None for row in answer)
    found = []
    for row in answer:
        cautions = [*answer.warnings, *row.warnings]
        if one_look:  # its reason says what this warning does
            cautions = [each for each in cautions if each.code != "sliding_window"]
        if row.baseline is not None:  # every arm has as many open windows, but no earlier period
            cautions = [each for each in cautions if each.code != "open_windows"]
        outcome, reason = _judge(row, cautions, tested, one_look)
        found.append(Verdict(outcome=outcome, reason=reason, cautions=cautions, comparison=row))
    return found


def confidence_in(row: OutcomeComparison, scorecard: Scorecard) -> Confidence:
    """How far the verdict of a scorecard's row can be trusted."""
    if row.low is None or any(each.code in INVALIDATING for each in row.warnings):
        return "withheld"
    outcomes = {each.outcome for each in scorecard}
    general = [each for each in scorecard.warnings if row.outcome in _concerned(each, outcomes)]
    # Every arm has as many open windows, so they cast no doubt.
    is_doubtful = any(each.code != "open_windows" for each in (*general, *row.warnings))
    return "provisional" if is_doubtful else "firm"


def _concerned(warning: Caveat, outcomes: set[str]) -> set[str]:
    """A scorecard's warning is about all outcomes, unless it begins with the names of some."""
    return outcomes & set(warning.message.partition(": ")[0].split(", ")) or outcomes


def _judge(
    row: Comparison, cautions: list[Caveat], tested: int, one_look: bool
) -> tuple[Outcome, str]:
    for caution in cautions:
        if caution.code in INVALIDATING:
            return "withheld", _WHY_INVALID.get(caution.code, caution.message)
    is_valid = one_look or row.method == "anytime"
    if row.low is None or row.high is None or row.p_adjusted is None or not is_valid:
        return "withheld", "The data cannot support an interval."
    if row.low <= 0 <= row.high:
        return "undecided", "It could still be higher, lower or the same."
    if row.p_adjusted >= 1 - row.level:
        return "undecided", f"It is significant alone, but not among {tested:,} comparisons."
    outcome: Outcome = "higher" if row.low > 0 else "lower"
    if cautions:
        return outcome, "Provisional: read the warnings before you act on it."
    if not one_look:
        return outcome, "This holds however often you look."
    clear = f"Clear even among {tested:,} groups. " if tested > 1 else ""
    return outcome, f"{clear}This is one look; repeated looks can raise false alarms."
