"""Exact intervals for a share of successes (a binomial proportion), and for comparing two."""

import math
from dataclasses import replace

from scipy.special import betainccinv, betaincinv

from bootstream.statistics.distribution import BootstrapDistribution, Bounds

_MIN_OUTCOMES = 15  # with fewer successes or failures, percentile intervals miss too often


def as_share(share: BootstrapDistribution, trials: int, dependent: bool) -> BootstrapDistribution:
    """Add the Clopper–Pearson interval, on the effective number of trials."""
    p, size = min(max(share.estimate, 0), 1), float(trials)
    if dependent:
        # With no variation to measure, assume that each entity's events all have one outcome.
        size = min(size, p * (1 - p) / share.se**2) if share.varies else share.effective_n
    successes, failures = p * size, (1 - p) * size

    def bounds(alpha: float) -> tuple[float, float]:
        return (
            float(betaincinv(successes, failures + 1, alpha / 2)) if successes else 0.0,
            float(betainccinv(successes + 1, failures, alpha / 2)) if failures else 1.0,
        )

    rare = min(successes, failures) < _MIN_OUTCOMES
    return replace(share, exact=bounds, rare=rare, limits=(0, 1))


def compare_shares(
    group: BootstrapDistribution, baseline: BootstrapDistribution, relative: bool
) -> Bounds | None:
    """The method of variance estimates recovery (MOVER). None unless both sides are shares."""
    first, second = group.exact, baseline.exact
    if first is None or second is None:
        return None
    p, q = group.estimate, baseline.estimate

    def difference(alpha: float) -> tuple[float, float]:
        (p_low, p_high), (q_low, q_high) = first(alpha), second(alpha)
        return p - q - math.hypot(p - p_low, q_high - q), p - q + math.hypot(p_high - p, q - q_low)

    def ratio(alpha: float) -> tuple[float, float]:
        """The R at which an end of the interval for p − R·q is zero, minus one."""
        p_low, p_high = (end * (2 * p - end) for end in first(alpha))
        q_low, q_high = (end * (2 * q - end) for end in second(alpha))
        low, high = (
            p * q + math.sqrt(max((p * q) ** 2 - product, 0))
            for product in (p_low * q_high, p_high * q_low)
        )
        return (p_low / low if p else 0) - 1, (high / q_low if q_low else math.inf) - 1

    return ratio if relative else difference
