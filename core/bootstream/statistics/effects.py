"""A group against a baseline, replicate by replicate, so that shared entities pair up."""

import numpy as np

from bootstream.answers import Caveat
from bootstream.statistics.replicated import Replicated, near_zero
from bootstream.statistics.shares import compare_shares


def effect_of(group: Replicated, baseline: Replicated, relative: bool) -> Replicated:
    """The difference, or the difference as a share of the baseline's size."""
    obstacle = group.obstacle or (baseline.obstacle and _of_baseline(baseline.obstacle))
    warnings = [*group.warnings, *map(_of_baseline, baseline.warnings)]
    if group.varies != baseline.varies and not (group.exact or group.discrete or obstacle):
        warnings.append(
            Caveat(
                code="no_variation",
                message="One side shows no variation, so the interval leaves out its uncertainty.",
            )
        )
    with np.errstate(all="ignore"):
        values = group.values - baseline.values
        # How the effect moves with each side.
        up = down = 1.0
        if relative:
            values /= np.abs(baseline.values)
            up = float(1 / np.abs(baseline.values[0]))
            down = up * float(group.values[0] / baseline.values[0])
            obstacle = obstacle or near_zero(baseline.values, "baseline")
        linear = textbook = None
        if group.linear is not None and baseline.linear is not None:
            linear = up * group.linear - down * baseline.linear
    if group.textbook_variance is not None and baseline.textbook_variance is not None:
        textbook = up * up * group.textbook_variance + down * down * baseline.textbook_variance
    return Replicated(
        values,
        n=group.n + baseline.n,
        effective_n=min(group.effective_n, baseline.effective_n),
        textbook_variance=textbook,
        linear=linear,
        scale=up * max(abs(group.estimate), abs(baseline.estimate), group.scale),
        slack=up * group.slack + abs(down) * baseline.slack,
        discrete=group.discrete and baseline.discrete,
        exact=compare_shares(group, baseline, relative),
        rare=group.rare or baseline.rare,
        obstacle=obstacle,
        warnings=tuple(dict.fromkeys(warnings)),
        sides=(group, baseline),
    )


def _of_baseline(caveat: Caveat) -> Caveat:
    return Caveat(code=caveat.code, message=f"In the baseline: {caveat.message}")
