"""The parametric bootstrap: replicates drawn from a fitted model of independent events."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv, ndtri

from bootstream.kernel import Floats
from bootstream.schema import Caveat, Definition
from bootstream.statistics.distribution import LARGE_SAMPLE, BootstrapDistribution
from bootstream.sums import Moments, Sums

SIMULATED = ("parametric", "posterior")
NORMAL_MODEL_STATS = ("mean", "variance", "std", "ratio", "covariance", "correlation")
_MIN_OUTCOMES = 5  # the prior adds one success and one failure, which is large beside fewer
_EXCESS_VARIANCE = 0.2  # above this, the model's interval is about a tenth too narrow
_STRONG_PRIOR = Caveat(
    code="strong_prior",
    message=f"With under {_MIN_OUTCOMES} successes or failures, the uniform prior pulls the "
    "share towards one half, which can look like a difference between groups of unequal size.",
)
_DEPENDENT = "dependent_events", "independent events"
_POOR_MODEL = "poor_model", "normal errors of equal variance"


def is_share(stat: str, definition: Definition) -> bool:
    """Whether the statistic is a binomial proportion."""
    return stat == "conversion" or (stat == "mean" and definition.binary)


def simulate_share(
    share: BootstrapDistribution, sums: Sums, method: str, random: np.random.Generator
) -> BootstrapDistribution:
    """Binomial shares, or draws from the posterior of a uniform prior."""
    trials = sums.units
    successes = min(max(round(share.estimate * trials), 0), trials)
    levels = _stratified_uniforms(len(share.values) - 1, random)
    if method == "posterior":
        drawn = betaincinv(1 + successes, 1 + trials - successes, levels)
        if min(successes, trials - successes) < _MIN_OUTCOMES:
            share = replace(share, warnings=(*share.warnings, _STRONG_PRIOR))
    else:
        from scipy.stats import binom

        drawn = binom.ppf(levels, trials, successes / trials) / trials
    # Without `exact`, a comparison warns of a side that shows no variation.
    return replace(share, values=np.append(share.estimate, drawn), exact=None)


def normal_moments(moments: Moments, random: np.random.Generator) -> Moments:
    """The sums of n jointly normal events: a normal mean, and a Wishart scatter about it."""
    n, width, replicates = moments.n, len(moments.shift), len(moments.count) - 1
    observed = moments.matrices()[0]
    centre = observed[0, 1:] / n
    root = _square_root((observed[1:, 1:] - n * np.outer(centre, centre)) / max(n - 1, 1))
    means = centre + standard_normals(replicates, width, random) @ root.T / math.sqrt(n)
    factors = root @ _wishart_factors(replicates, width, n - 1, random)

    z = np.column_stack([np.ones(replicates), means])
    matrices = n * z[:, :, None] * z[:, None, :]
    matrices[:, 1:, 1:] += factors @ factors.mT
    i, j = np.triu_indices(1 + width)
    return replace(moments, sums=np.column_stack([moments.sums[:, 0], matrices[:, i, j].T]))


def standard_normals(replicates: int, width: int, random: np.random.Generator) -> Floats:
    """A Latin hypercube sample of shape (replicates, width)."""
    return np.column_stack([ndtri(_stratified_uniforms(replicates, random)) for _ in range(width)])


def _square_root(covariance: Floats) -> Floats:
    """R with R·Rᵀ = covariance, which may be singular. It is stable under rounding error."""
    spread = np.sqrt(np.maximum(np.diagonal(covariance), 0))
    unit = np.where(spread > 0, spread, 1)
    sizes, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    # A square root would magnify eigenvalues that are only rounding error.
    root: Floats = spread[:, None] * (axes * np.sqrt(np.where(sizes > 1e-14, sizes, 0))) @ axes.T
    return root


def _wishart_factors(count: int, width: int, freedom: int, random: np.random.Generator) -> Floats:
    """Matrices A for which A·Aᵀ is standard Wishart, by Bartlett's decomposition."""
    if freedom < width:
        return random.standard_normal((count, width, freedom))
    factors, diagonal = np.tril(random.standard_normal((count, width, width))), np.arange(width)
    factors[:, diagonal, diagonal] = np.sqrt(random.chisquare(freedom - diagonal, (count, width)))
    return factors


def _stratified_uniforms(count: int, random: np.random.Generator) -> Floats:
    """Uniform draws with one at each quantile, so a group's interval has no Monte Carlo error."""
    return (1.0 + random.permutation(count)) / (count + 1)


def check_model(
    simulated: BootstrapDistribution, resampled: BootstrapDistribution, definition: Definition
) -> BootstrapDistribution:
    """The model's replicates, with a warning if resampling shows that they vary too little."""
    if not (simulated.varies and resampled.varies):
        return replace(simulated, textbook_variance=None)
    excess = resampled.se**2 / (resampled.textbook_variance or simulated.se**2)
    warnings = simulated.warnings
    monte_carlo_error = math.sqrt(2 / definition.replicates)
    noticeable = excess > 1 + max(_EXCESS_VARIANCE, 3 * monte_carlo_error)
    if noticeable and (definition.entities or resampled.n >= LARGE_SAMPLE):
        code, cause = _DEPENDENT if definition.entities else _POOR_MODEL
        message = (
            f"The model assumes {cause}, but resampling gives {excess:.1f} times its variance, so "
            f"this interval is about {math.sqrt(excess):.1f} times too narrow; use calibrated or "
            "expanded."
        )
        warnings += (Caveat(code=code, message=message),)
    # `design_effect` stays that of the resampled events, which shows whether the model holds.
    textbook = simulated.se**2 / excess if resampled.textbook_variance else None
    return replace(simulated, textbook_variance=textbook, warnings=warnings)
