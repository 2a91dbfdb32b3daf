"""A group against a baseline, replicate by replicate, so that shared entities are paired."""

import math
from collections.abc import Callable

import numpy as np

from bootstream.kernel import Floats
from bootstream.schema import Caveat
from bootstream.statistics.distribution import BootstrapDistribution, Risk, divisor_risk
from bootstream.statistics.rare_values import with_unseen_variance
from bootstream.statistics.shares import compare_shares


def effect_of(
    group: BootstrapDistribution, baseline: BootstrapDistribution, relative: bool
) -> BootstrapDistribution:
    """The difference, or the difference as a share of the baseline's size."""
    no_interval = group.no_interval or (baseline.no_interval and _of_baseline(baseline.no_interval))
    warnings = [*group.warnings, *map(_of_baseline, baseline.warnings)]
    risks = [*group.risks, *map(_risk_of_baseline, baseline.risks)]
    group, baseline = with_unseen_variance(group, baseline), with_unseen_variance(baseline, group)
    with np.errstate(all="ignore"):
        values = group.values - baseline.values
        # The effect's derivative in the group's statistic, and minus that in the baseline's.
        d_group = d_baseline = 1.0
        if relative:
            values /= np.abs(baseline.values)
            d_group = float(1 / np.abs(baseline.values[0]))
            d_baseline = d_group * float(group.values[0] / baseline.values[0])
            risks.append(divisor_risk(baseline.values, "baseline"))
        linear = textbook = None
        if group.linear is not None and baseline.linear is not None:
            linear = d_group * group.linear - d_baseline * baseline.linear

    def combined(ours: float, theirs: float) -> float:
        # In this order, since the square of 1 / baseline may overflow.
        return d_group * (d_group * ours) + d_baseline * (d_baseline * theirs)

    if group.textbook_variance is not None and baseline.textbook_variance is not None:
        textbook = combined(group.textbook_variance, baseline.textbook_variance)
    return BootstrapDistribution(
        values,
        n=group.n + baseline.n,
        effective_n=min(group.effective_n, baseline.effective_n),
        textbook_variance=textbook,
        textbook_replicates=_textbook_replicates(group, baseline, relative),
        is_independent=group.is_independent and baseline.is_independent,
        linear=linear,
        scale=d_group * max(abs(group.estimate), abs(baseline.estimate), group.scale),
        binning_error=d_group * group.binning_error + abs(d_baseline) * baseline.binning_error,
        discrete=group.discrete and baseline.discrete,
        exact=compare_shares(group, baseline, relative),
        rare=group.rare or baseline.rare,
        unseen_variance=combined(group.unseen_variance, baseline.unseen_variance),
        no_interval=no_interval,
        risks=tuple(risks),
        warnings=tuple(dict.fromkeys(warnings)),
        sides=(group, baseline),
        is_relative=relative,
    )


def _textbook_replicates(
    group: BootstrapDistribution, baseline: BootstrapDistribution, relative: bool
) -> Callable[[], Floats] | None:
    ours, theirs = group.textbook_replicates, baseline.textbook_replicates
    if ours is None or theirs is None:
        return None
    if not relative:
        return lambda: ours() + theirs()
    return lambda: (ours() + theirs() * (group.values / baseline.values) ** 2) / baseline.values**2


def fieller(effect: BootstrapDistribution) -> Callable[[float], tuple[float, float]]:
    """Fieller's interval for a relative effect, which is too skewed for estimate ± z·se.

    Given z, it is every E for which difference − E·|baseline| is within z standard errors of zero.
    """
    assert effect.sides is not None
    group, baseline = effect.sides
    size, sign = abs(baseline.estimate), math.copysign(1, baseline.estimate)
    both = np.array([group.values[1:], baseline.values[1:]])
    both = both[:, np.isfinite(both).all(axis=0)] / size
    unseen = np.diag([group.unseen_variance, baseline.unseen_variance]) / size / size
    # At E = estimate + x, the tested quantity is `off` − x·`along`, whose estimate is −x.
    off, along = np.array([1, -1 - sign * effect.estimate]), np.array([0, sign])
    cov = np.cov(both) + unseen
    own, mixed, base = (float(a @ cov @ b) for a, b in ((off, off), (off, along), (along, along)))

    def within(z: float) -> tuple[float, float]:
        a, b, c = 1 - z**2 * base, z**2 * mixed, z**2 * max(own, 0)
        root = math.sqrt(max(b * b + a * c, 0))
        if a > 0:
            return effect.estimate - (b + root) / a, effect.estimate + (root - b) / a
        # The baseline may be zero, so the interval is bounded on one side at most.
        if not root:
            return -math.inf, math.inf
        end = effect.estimate + c / (b + math.copysign(root, b))
        return (-math.inf, end) if b > 0 else (end, math.inf)

    return within


def _of_baseline(caveat: Caveat) -> Caveat:
    return Caveat(code=caveat.code, message=f"In the baseline: {caveat.message}")


def _risk_of_baseline(risk: Risk) -> Risk:
    return Risk(risk.chance, lambda tail: _of_baseline(risk.warning(tail)))
