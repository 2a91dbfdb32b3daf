"""What a question leaves to its metric: `stat` and `method`, and an experiment's own keys."""

from typing import Any, TypeVar

from bootstream.cells import split_pair
from bootstream.errors import UsageError
from bootstream.inference import check_method, method_error
from bootstream.inference.applicability import COEFFICIENT
from bootstream.questions.arms import arm_fields
from bootstream.schema import (
    CompareQuery,
    Definition,
    DiagnoseQuery,
    DriftQuery,
    EffectQuery,
    Join,
    Query,
    StatisticQuery,
)
from bootstream.statistics import statistic_for
from bootstream.statistics.parametric import SIMULATED

Q = TypeVar("Q", bound=Query)


def default_stat(definition: Definition) -> str:
    """The metric's `stat`, or else the mean, or the count if it has no value."""
    return definition.stat or ("mean" if definition.value else "count")


def with_defaults(query: Q, definition: Definition) -> Q:
    """Fill in the statistic, and the metric's method if that applies to this question."""
    if definition.join:
        query = query.model_copy(update=_of_experiment(query, definition, definition.join))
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


def _of_experiment(query: Query, definition: Definition, join: Join) -> dict[str, Any]:
    """Its horizon; and its baseline and split, if the question compares variants."""
    own: dict[str, Any] = {"horizon": join.horizon}
    compares = isinstance(query, CompareQuery) or bool(dict(query).get("split"))
    if (
        isinstance(query, EffectQuery)
        and (compares or query.compares)
        and not query.compares_windows
    ):
        fields = arm_fields(definition, query.by, query.baseline)
        fixed = {(split_pair(item, fields) or fields)[0] for item in query.baseline}
        if not fixed and join.variant in fields and join.baseline is not None:
            own["baseline"], fixed = (f"{join.variant}:{join.baseline}",), {join.variant}
        if (fixed or {fields[0]}) == {join.variant} and "split" in type(query).model_fields:
            own["split"] = join.split
    is_unset = {key: key not in query.model_fields_set or not getattr(query, key) for key in own}
    return {key: value for key, value in own.items() if value and is_unset[key]}


def check_defaults(definition: Definition) -> None:
    """Raises `UsageError` if the metric cannot answer with its own `stat` and `method`."""
    key = "stat"
    try:
        statistic_for(stat := default_stat(definition), definition)
        key = "method"
        check_method(definition.method or "expanded", stat, definition)
    except UsageError as error:
        raise UsageError(f"{key}: {error}") from None
