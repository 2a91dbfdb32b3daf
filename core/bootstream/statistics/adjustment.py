"""CUPED: take out of two groups' means what their covariates explain, afresh in each replicate."""

from dataclasses import replace

import numpy as np

from bootstream.arrays import Floats
from bootstream.definition import Definition
from bootstream.errors import UsageError
from bootstream.statistics.moments import DENOMINATOR
from bootstream.statistics.replicated import Replicated
from bootstream.sums.moments import Moments


def check_adjustable(stat: str, definition: Definition) -> None:
    if stat not in ("mean", "ratio"):
        raise UsageError(f"adjust works for mean and ratio, not for {stat}")
    if not definition.covariates:
        raise UsageError("adjust needs a metric with covariates, measured before the treatment")


def adjusted(
    stat: str, definition: Definition, arms: list[tuple[Replicated, Moments]]
) -> list[Replicated]:
    """Each arm's statistic as if its covariates had the means of both arms together."""
    pooled = Moments.total([moments for _, moments in arms])
    covariates = range(definition.first_covariate, definition.width)
    outcomes = range(definition.first_covariate)
    with np.errstate(all="ignore"):
        slopes = _solve(
            _covariances(pooled, covariates, covariates), _covariances(pooled, covariates, outcomes)
        )
        results = []
        for result, moments in arms:
            gaps = np.array([moments.mean(i) - pooled.mean(i) for i in covariates])
            means = np.array([moments.mean(i) for i in outcomes])
            means -= np.einsum("cb,bco->ob", gaps, slopes)
            values = means[0] / means[DENOMINATOR] if stat == "ratio" else means[0]
            results.append(replace(result, values=values, exact=None))
    return results


def _covariances(moments: Moments, rows: range, columns: range) -> Floats:
    matrices = np.array([[moments.covariance(i, j) for j in columns] for i in rows])
    finite: Floats = np.nan_to_num(np.moveaxis(matrices, -1, 0), posinf=0, neginf=0)
    return finite


def _solve(among: Floats, against: Floats) -> Floats:
    """Least squares. A constant or repeated covariate explains nothing more, and gets no slope."""
    spread = np.sqrt(np.diagonal(among[0]))
    unit = np.where(spread > 0, 1 / spread, 0)[:, None]
    inverse = np.linalg.pinv(among * unit * unit.T, rcond=1e-10, hermitian=True)
    slopes: Floats = unit * (inverse @ (unit * against))
    return slopes
