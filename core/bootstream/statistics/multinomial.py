"""Corrections for multinomial weights, which hold the number of events fixed."""

from dataclasses import replace

from bootstream.schema import Caveat, Definition
from bootstream.statistics.distribution import BootstrapDistribution, effective_n
from bootstream.statistics.shares import as_share
from bootstream.sums import Distinct, Moments, PoissonCounts, Sums

_FIXED_COUNT = Caveat(
    code="fixed_count",
    message="Multinomial weights keep each group's number of events, so this total leaves out "
    "the variation in that number; unless it was fixed in advance, use poisson weights.",
)


def effective_n_of(sums: Sums, definition: Definition) -> float:
    """The effective sample size, for multinomial weights as well as the others."""
    return effective_n(sums[PoissonCounts if PoissonCounts in sums.parts else Moments], definition)


def corrected(
    result: BootstrapDistribution, sums: Sums, definition: Definition
) -> BootstrapDistribution:
    """Correct a statistic of multinomial sums. Any other is returned as it is."""
    if definition.weights == "multinomial" and result.is_sum:
        # The textbook variance assumes a random number of events, but these weights fix it.
        warnings = result.warnings if definition.entities else (*result.warnings, _FIXED_COUNT)
        result = replace(result, textbook_variance=None, warnings=warnings)
    if PoissonCounts not in sums.parts or (Distinct in sums.parts and result.exact):
        return result
    result = replace(result, effective_n=effective_n_of(sums, definition))
    return as_share(result, result.n, dependent=True) if result.exact else result
