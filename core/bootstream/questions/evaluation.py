"""The statistic that a query names, on one group's sums or on a group's and its baseline's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bootstream.cells.multinomial import mended
from bootstream.schema.definition import Definition
from bootstream.schema.queries import EstimateQuery, ReplicatesQuery
from bootstream.statistics import parametric
from bootstream.statistics.adjustment import adjusted, check_adjustable
from bootstream.statistics.distribution import BootstrapDistribution
from bootstream.statistics.effects import effect_of
from bootstream.statistics.registry import Statistic, linearised, statistic_for
from bootstream.sums.moments import Moments
from bootstream.sums.total import Sums


@dataclass(frozen=True)
class Evaluation:
    definition: Definition
    query: EstimateQuery

    @cached_property
    def statistic(self) -> Statistic:
        """Raises `UsageError` if the metric cannot give it."""
        stat, definition = self.query.stat, self.definition
        if self._adjusts:
            check_adjustable(stat, definition)
        if self._simulates:
            parametric.check_model(self.query.method, stat, definition, self._adjusts)
        return statistic_for(stat, definition)

    def alone(self, sums: Sums) -> BootstrapDistribution:
        if self.query.method == "bca":
            return linearised(self._plain, [sums])
        result = self._plain(sums)
        if self._simulates:
            return parametric.checked(self._simulated(sums)[0], result, self.definition)
        return result

    def against(self, sums: Sums, baseline: Sums) -> BootstrapDistribution:
        if self.query.method == "bca":
            return linearised(self._effect, [sums, baseline])
        result = self._effect(sums, baseline)
        if self._simulates:
            drawn = self._effect_between([self._simulated(sums), self._simulated(baseline)])
            return parametric.checked(drawn, result, self.definition)
        return result

    def _plain(self, sums: Sums) -> BootstrapDistribution:
        return mended(self.statistic(sums, self.definition), sums, self.definition)

    def _effect(self, *arms: Sums) -> BootstrapDistribution:
        return self._effect_between([(self._plain(sums), sums) for sums in arms])

    def _effect_between(
        self, arms: list[tuple[BootstrapDistribution, Sums]]
    ) -> BootstrapDistribution:
        assert isinstance(self.query, ReplicatesQuery)
        group, base = (result for result, _ in arms)
        if self._adjusts and all(sums for _, sums in arms):
            moments = [(result, sums[Moments]) for result, sums in arms]
            group, base = adjusted(self.query.stat, self.definition, moments)
        return effect_of(group, base, relative=self.query.effect == "relative")

    def _simulated(self, sums: Sums) -> tuple[BootstrapDistribution, Sums]:
        """The statistic with a model's replicates, and the sums that it came from."""
        result = self._plain(sums)
        if not sums:
            return result, sums
        if parametric.is_share(self.query.stat, self.definition):
            return parametric.drawn_share(result, sums, self.query.method, self._random), sums
        drawn = Sums.of([parametric.normal_moments(sums[Moments], self._random)])
        return replace(self._plain(drawn), effective_n=result.effective_n), drawn

    @cached_property
    def _random(self) -> np.random.Generator:
        """One stream for the whole answer, so that its groups' draws are independent."""
        return np.random.default_rng(self.definition.seed)

    @property
    def _simulates(self) -> bool:
        return self.query.method in parametric.SIMULATED

    @property
    def _adjusts(self) -> bool:
        return isinstance(self.query, ReplicatesQuery) and self.query.adjust
