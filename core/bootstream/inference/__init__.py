"""From a bootstrap distribution to an interval, a p-value and warnings."""

from bootstream.inference.applicability import check_method, method_error
from bootstream.inference.interval import Interval, finite, holm, infer
from bootstream.inference.methods import METHODS

__all__ = ["METHODS", "Interval", "check_method", "finite", "holm", "infer", "method_error"]
