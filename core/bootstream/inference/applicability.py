"""Which interval methods apply to which statistic. Questions and the dashboard both use it."""

from bootstream.errors import UsageError, quoted
from bootstream.schema import Definition
from bootstream.statistics.parametric import NORMAL_MODEL_STATS, is_share

COEFFICIENT = "coefficient"
"""Passed in place of a statistic's name, for a regression's coefficients and curve."""


def check_method(method: str, stat: str, definition: Definition, adjust: bool = False) -> None:
    """Raises `UsageError`, with the reason, if the method does not apply."""
    if reason := method_error(method, stat, definition, adjust):
        raise UsageError(reason)


def method_error(
    method: str, stat: str, definition: Definition, adjust: bool = False
) -> str | None:
    """Why a method does not apply to a statistic of a metric, or None if it does."""
    if method == "bca" and definition.weights in ("half", "exponential"):
        return (
            f"bca takes its acceleration from the skewness of the replicates, which needs weights "
            f"with a third cumulant of 1, and {definition.weights} weights have "
            f"{0 if definition.weights == 'half' else 2}; use another method, or poisson weights"
        )
    if is_share(stat, definition) and not adjust:
        return None
    if method in ("exact", "posterior"):
        if stat == COEFFICIENT:
            return f"{method} is for shares, not for a regression; use another method"
        if definition.join:
            return (
                f"the {method} method is for the unadjusted mean of an outcome with aggregate "
                f'"any", not for this {stat} of {quoted(definition.value)}; use another method'
            )
        fix = "use another method"
        if stat == "mean" and not adjust:
            fix = f"if they are, set binary in the metric, or else {fix}"
        return (
            f"the {method} method is for conversion and the unadjusted mean of values that are 0 "
            f"or 1, not for this {stat}; {fix}"
        )
    if method != "parametric" or stat == COEFFICIENT:
        return None
    if definition.binary:
        return (
            "the parametric model of a binary metric gives only its unadjusted mean; "
            "use another method"
        )
    if stat not in NORMAL_MODEL_STATS:
        return (
            f"parametric has no model for {stat}, only for {', '.join(NORMAL_MODEL_STATS)} and "
            "conversion; use another method"
        )
    return None
