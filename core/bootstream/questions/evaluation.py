"""The statistic that a query names, on one group's sums or on a group's and its baseline's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bootstream.cells import Snapshot
from bootstream.inference import check_method
from bootstream.questions.baseline_windows import Lengths
from bootstream.schema import Caveat, Definition, EffectQuery
from bootstream.statistics import BootstrapDistribution, parametric, statistic_for
from bootstream.statistics.adjustment import adjusted, check_adjustable
from bootstream.statistics.effects import effect_of
from bootstream.statistics.multinomial import corrected
from bootstream.statistics.registry import Statistic, linearised
from bootstream.sums import Moments, Sums

_ALL_CONVERT = Caveat(
    code="all_events_convert",
    message="Every counted event has a value above zero, so conversion can only be 100%. For a "
    "rate, such as of clicks, count the views too: leave them in where and filter, and measure a "
    "field that is 1 for a click and 0 for a view.",
)


@dataclass(frozen=True)
class Evaluation:
    """Turns sums into bootstrap distributions, for one answer."""

    definition: Definition
    stat: str
    method: str
    relative: bool = False
    adjust: bool = False

    @classmethod
    def with_effects(cls, definition: Definition, query: EffectQuery) -> Self:
        """For a question that may compare groups."""
        return cls(definition, query.stat, query.method, query.effect == "relative", query.adjust)

    @cached_property
    def statistic(self) -> Statistic:
        """Raises `UsageError` if the metric, the method or `adjust` does not support it."""
        if self.adjust:
            check_adjustable(self.stat, self.definition)
        check_method(self.method, self.stat, self.definition, self.adjust)
        return statistic_for(self.stat, self.definition)

    def __call__(self, *arms: Sums) -> BootstrapDistribution:
        """The statistic of one group's sums, or the effect given a group's and its baseline's."""
        if self.method == "bca":
            return linearised(self._resampled, arms)
        result = self._resampled(*arms)
        if self.method not in parametric.SIMULATED:
            return result
        simulated = self._combined([self._simulated(sums) for sums in arms])
        return parametric.check_model(simulated, result, self.definition)

    def effect(self, ours: Sums, theirs: Sums, lengths: Lengths | None) -> BootstrapDistribution:
        """A group against its baseline, given what is known of their windows' `lengths`."""
        effect = self(ours, theirs)
        if lengths and not lengths.is_asked_for:
            return replace(effect, values=effect.values * np.nan, no_interval=lengths.warning)
        if lengths and lengths.matter_for(effect.n):
            return replace(effect, warnings=(*effect.warnings, lengths.warning))
        return effect

    def warnings(self, snapshot: Snapshot) -> list[Caveat]:
        """For the whole answer, if these events cannot show what the statistic is meant to."""
        if self.stat != "conversion":
            return []
        least = [s[Moments].minimum for groups in snapshot.sums for s in groups.values() if s]
        return [_ALL_CONVERT] if min(least, default=0) > 0 else []

    def _plain(self, sums: Sums) -> BootstrapDistribution:
        return corrected(self.statistic(sums, self.definition), sums, self.definition)

    def _resampled(self, *arms: Sums) -> BootstrapDistribution:
        return self._combined([(self._plain(sums), sums) for sums in arms])

    def _combined(self, arms: list[tuple[BootstrapDistribution, Sums]]) -> BootstrapDistribution:
        if len(arms) == 1:
            return arms[0][0]
        group, base = (result for result, _ in arms)
        if self.adjust and all(sums for _, sums in arms):
            moments = [(result, sums[Moments]) for result, sums in arms]
            group, base = adjusted(self.stat, self.definition, moments)
        return effect_of(group, base, self.relative)

    def _simulated(self, sums: Sums) -> tuple[BootstrapDistribution, Sums]:
        """The statistic with a model's replicates, and the sums that it came from."""
        result = self._plain(sums)
        if not sums:
            return result, sums
        if parametric.is_share(self.stat, self.definition):
            return parametric.simulate_share(result, sums, self.method, self._random), sums
        drawn = Sums.of([parametric.normal_moments(sums[Moments], self._random)])
        return replace(self._plain(drawn), effective_n=result.effective_n), drawn

    @cached_property
    def _random(self) -> np.random.Generator:
        """One generator for the whole answer, so that its groups' draws are independent."""
        return np.random.default_rng(self.definition.seed)
