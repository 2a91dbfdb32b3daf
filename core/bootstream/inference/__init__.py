"""From a bootstrap distribution to an interval, a p-value and warnings."""

from bootstream.inference.applicability import COEFFICIENT, check_method, why_not
from bootstream.inference.bands import (
    LEAST_SUPPORT,
    covariance_matrix,
    is_thin,
    simultaneous,
    supported,
)
from bootstream.inference.interval import Interval, finite, holm, infer
from bootstream.inference.methods import METHODS

__all__ = [
    "COEFFICIENT", "LEAST_SUPPORT", "METHODS", "Interval", "check_method", "covariance_matrix",
    "finite", "holm", "infer", "is_thin", "simultaneous", "supported", "why_not",
]  # fmt: skip
