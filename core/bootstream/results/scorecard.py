"""What `scorecard` returns."""

from collections.abc import Sequence
from typing import Literal

from bootstream.results.answer import Answer
from bootstream.results.rows import Comparison, Result, Verdict, if_asked_for


class OutcomeComparison(Comparison):
    """One outcome in one arm against the baseline, with all the fields of a `Comparison`.

    `n` and `baseline_n` count entities, and `p_adjusted` allows for all outcomes and arms.
    """

    _hidden = ("se", "effective_n", "design_effect", "p_value", "better", "adjusted", "open_share")

    outcome: str
    """The outcome's name."""
    verdict: Literal["better", "worse", Verdict]  # type: ignore[assignment]
    """`better`, `worse`, `equivalent` or `undecided`. A direction must hold by `p_adjusted`, and is
    `higher` or `lower` for an outcome that sets no `better`."""
    better: Literal["higher", "lower"] | None
    """The direction that the outcome calls an improvement."""
    adjusted: bool
    """Whether the variance was reduced with the outcome's `before` (CUPED)."""
    open_share: float | None
    """The share of the outcome's entities whose window is still open."""
    detectable_effect: float | None
    """The smallest true effect that would now get a verdict four times in five."""
    more_entities: int | None = if_asked_for()
    """With `effect_size`: about how many more entities, in all arms, make that effect
    detectable."""
    more_days: float | None = if_asked_for()
    """How many days those would take, at the last week's rate of new entities."""


class Arm(Result):
    """The size of one arm of an experiment."""

    variant: str
    """The variant's name."""
    entities: int
    """How many entities were exposed to it and to no other, within the window and `where`."""


class Scorecard(Answer[OutcomeComparison]):
    """Every outcome of an experiment: an `Answer` whose rows are `OutcomeComparison`s.

    Its `metric` is the experiment's name.
    """

    tables = ("results", "arms")
    """The names that `to_polars`, `to_pandas` and `to_csv` take."""

    arms: list[Arm]
    """The size of each arm that has entities."""
    sample_ratio_p_value: float | None
    """Of the arms' sizes, given the `split`, or `None` if there is nothing to test. Below 0.001,
    the rows get the warning `sample_ratio`, and are `undecided`."""

    def _sections(self) -> list[tuple[str, Sequence[Result]]]:
        return [("", self.results), ("entities in each arm", self.arms)]

    def _remarks(self) -> list[str]:
        if self.sample_ratio_p_value is None:
            return ["The sample ratio is not checked; that needs a split."] * (len(self.arms) > 1)
        return [f"The sample ratio test gives p = {max(self.sample_ratio_p_value, 1e-100):.2g}."]
