"""The columns of the design matrix for one covariate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bootstream.kernel import Floats
from bootstream.schema import Covariate, composed

_DEGREE = 3  # cubic B-splines, the usual choice


def expand(covariate: Covariate, column: NDArray[Any]) -> Floats:
    """An (events, width) matrix. A row that holds NaN marks an event to reject."""
    if not covariate.is_resolved:  # there was no event to take knots or levels from
        return np.zeros((len(column), covariate.width))
    if covariate.levels:
        codes = {composed(level): code for code, level in enumerate(covariate.levels)}
        found = np.fromiter((codes.get(text, -1) for text in column), np.int64, len(column))
        return np.where(found[:, None] < 0, np.nan, _one_hot(found, covariate.width))
    if covariate.steps:
        return _one_hot(np.searchsorted(covariate.knots, column, side="right"), covariate.width)
    if covariate.spline:
        return _spline(covariate.knots, column)
    if covariate.polynomial:
        return np.vander(column - covariate.centre, 1 + covariate.polynomial, True)[:, 1:]
    return column.reshape(-1, 1)


def _one_hot(codes: NDArray[Any], width: int) -> Floats:
    return np.asarray(codes[:, None] == np.arange(1, 1 + width), np.float64)


def _spline(knots: tuple[float, ...], column: Floats) -> Floats:
    """A B-spline basis, constant beyond the end knots so that an outlier cannot dominate."""
    from scipy.interpolate import BSpline

    inside = np.clip(column, knots[0], knots[-1])
    matrix = BSpline.design_matrix(inside, np.pad(knots, _DEGREE, mode="edge"), _DEGREE)
    return np.asarray(matrix.toarray()[:, 1:])
