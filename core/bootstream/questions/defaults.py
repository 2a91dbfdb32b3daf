"""A metric's own `stat` and `method`, for a question that names none."""

from typing import TypeVar

from bootstream.errors import UsageError
from bootstream.inference import check_method, method_error
from bootstream.inference.applicability import COEFFICIENT
from bootstream.schema import Definition, DiagnoseQuery, DriftQuery, Query, StatisticQuery
from bootstream.statistics import statistic_for
from bootstream.statistics.parametric import SIMULATED

Q = TypeVar("Q", bound=Query)


def default_stat(definition: Definition) -> str:
    """The metric's `stat`, or else the mean, or the count if it has no value."""
    return definition.stat or ("mean" if definition.value else "count")


def with_defaults(query: Q, definition: Definition) -> Q:
    """Fill in the statistic, and the metric's method if that applies to this question."""
    given, stat, method = query.model_fields_set, COEFFICIENT, definition.method
    if isinstance(query, StatisticQuery):
        stat = query.stat if "stat" in given else default_stat(definition)
        query = query.model_copy(update={"stat": stat})
    if method is None or "method" in given or isinstance(query, DriftQuery):
        return query
    if isinstance(query, DiagnoseQuery) and method in SIMULATED:
        return query
    if method_error(method, stat, definition, getattr(query, "adjust", False)):
        return query
    return query.model_copy(update={"method": method})


def check_defaults(definition: Definition) -> None:
    """Raises `UsageError` if the metric cannot answer with its own `stat` and `method`."""
    key = "stat"
    try:
        statistic_for(stat := default_stat(definition), definition)
        key = "method"
        check_method(definition.method or "expanded", stat, definition)
    except UsageError as error:
        raise UsageError(f"{key}: {error}") from None
