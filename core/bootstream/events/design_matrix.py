"""The columns that a covariate's values expand to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bootstream.kernel import Floats
from bootstream.schema import Covariate

_DEGREE = 3


def expand(covariate: Covariate, column: NDArray[Any]) -> Floats:
    """An (events, width) matrix. A row that holds NaN marks an event to reject."""
    if not covariate.is_resolved:  # there was no event to take knots or levels from
        return np.zeros((len(column), covariate.width))
    if covariate.levels:
        places = {level: place for place, level in enumerate(covariate.levels)}
        found = np.fromiter((places.get(text, -1) for text in column), np.int64, len(column))
        return np.where(found[:, None] < 0, np.nan, _one_hot(found, covariate.width))
    if covariate.steps:
        return _one_hot(np.searchsorted(covariate.knots, column, side="right"), covariate.width)
    if covariate.spline:
        return _spline(covariate.knots, column)
    if covariate.polynomial:
        return np.vander(column - covariate.centre, 1 + covariate.polynomial, True)[:, 1:]
    return column.reshape(-1, 1)


def _one_hot(places: NDArray[Any], width: int) -> Floats:
    return np.asarray(places[:, None] == np.arange(1, 1 + width), np.float64)


def _spline(knots: tuple[float, ...], column: Floats) -> Floats:
    """Flat beyond the end knots: a cubic would let one far event take over the fit."""
    from scipy.interpolate import BSpline

    inside = np.clip(column, knots[0], knots[-1])
    matrix = BSpline.design_matrix(inside, np.pad(knots, _DEGREE, mode="edge"), _DEGREE)
    return np.asarray(matrix.toarray()[:, 1:])
