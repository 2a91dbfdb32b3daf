"""What `scorecard` returns."""

from collections.abc import Sequence
from typing import Literal

from bootstream.results.answer import Answer
from bootstream.results.rows import Comparison, Result, Verdict, if_asked_for


class OutcomeComparison(Comparison):
    """One outcome in one arm, against the baseline. `n` and `baseline_n` count entities."""

    _hidden = ("se", "effective_n", "design_effect", "p_value", "better", "adjusted", "open_share")

    outcome: str
    verdict: Literal["better", "worse", Verdict]  # type: ignore[assignment]
    """By `p_adjusted`. It is `higher` or `lower` only for an outcome that sets no `better`."""
    better: Literal["higher", "lower"] | None
    """The direction that the outcome calls an improvement."""
    adjusted: bool
    """Whether the variance was reduced with the outcome's `before` (CUPED)."""
    open_share: float | None
    """The share of the outcome's entities whose window is still open."""
    detectable_effect: float | None
    """The smallest true effect that would now get a verdict four times in five."""
    more_entities: int | None = if_asked_for()
    more_days: float | None = if_asked_for()
    """With `effect_size`: about how many more, in all arms, until that effect is detectable."""


class Arm(Result):
    variant: str
    entities: int


class Scorecard(Answer[OutcomeComparison]):
    """Every outcome of an experiment. `metric` is the experiment's name."""

    tables = ("results", "arms")

    arms: list[Arm]
    sample_ratio_p_value: float | None
    """Of the arms' sizes, given the `split`. It is null if there is none to check."""

    def _sections(self) -> list[tuple[str, Sequence[Result]]]:
        return [("", self.results), ("entities in each arm", self.arms)]

    def _remarks(self) -> list[str]:
        if self.sample_ratio_p_value is None:
            return ["The sample ratio is not checked; that needs a split."] * (len(self.arms) > 1)
        return [f"The sample ratio test gives p = {max(self.sample_ratio_p_value, 1e-100):.2g}."]
