"""The statistic that a query names, on one group's sums or on a group's and its baseline's."""

from dataclasses import dataclass
from functools import cached_property

from bootstream.definition import Definition
from bootstream.queries import EstimateQuery, ReplicatesQuery
from bootstream.statistics import Statistic, linearised, statistic_for
from bootstream.statistics.adjustment import adjusted, check_adjustable
from bootstream.statistics.effects import effect_of
from bootstream.statistics.replicated import Replicated
from bootstream.sums import Sums
from bootstream.sums.moments import Moments


@dataclass(frozen=True)
class Evaluation:
    definition: Definition
    query: EstimateQuery

    @cached_property
    def statistic(self) -> Statistic:
        """Raises `UsageError` if the metric cannot give it."""
        if self._adjusts:
            check_adjustable(self.query.stat, self.definition)
        return statistic_for(self.query.stat, self.definition)

    def alone(self, sums: Sums) -> Replicated:
        if self.query.method == "bca":
            return linearised(self._plain, [sums])
        return self._plain(sums)

    def against(self, sums: Sums, baseline: Sums) -> Replicated:
        if self.query.method == "bca":
            return linearised(self._effect, [sums, baseline])
        return self._effect(sums, baseline)

    def _sides(self, sums: Sums, baseline: Sums) -> list[Replicated]:
        sides = [self._plain(sums), self._plain(baseline)]
        if self._adjusts and sums and baseline:
            arms = list(zip(sides, (sums[Moments], baseline[Moments]), strict=True))
            return adjusted(self.query.stat, self.definition, arms)
        return sides

    def _plain(self, sums: Sums) -> Replicated:
        return self.statistic(sums, self.definition)

    def _effect(self, sums: Sums, baseline: Sums) -> Replicated:
        assert isinstance(self.query, ReplicatesQuery)
        group, base = self._sides(sums, baseline)
        return effect_of(group, base, relative=self.query.effect == "relative")

    @property
    def _adjusts(self) -> bool:
        return isinstance(self.query, ReplicatesQuery) and self.query.adjust
