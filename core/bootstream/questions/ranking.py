"""The order and the number of an answer's rows."""

from collections.abc import Sequence
from typing import Any, TypeVar

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.results import Estimate
from bootstream.schema import sort_key

Row = TypeVar("Row", bound=Estimate)
_UNSORTABLE = ("baseline", "warnings")


def check_sort(sort: str | None, row_type: type[Estimate], by: Sequence[str]) -> None:
    """Raises `UsageError` unless it names a field of these rows, or one of the group fields."""
    known = [*(name for name in row_type.model_fields if name not in _UNSORTABLE), *by]
    if sort is not None and (field := sort.removeprefix("-")) not in known:
        raise UsageError(f"sort: no result field {quoted(field)}{suggestion(field, known)}")


def ranked(rows: Sequence[Row], sort: str | None, limit: int | None) -> list[Row]:
    """The first `limit` rows by the field `sort`, with "-" for descending. Nulls come last."""
    if sort is None:
        return list(rows[:limit])
    keyed = [(_key(row, sort.removeprefix("-")), row) for row in rows]
    known = [pair for pair in keyed if pair[0] is not None]
    known.sort(key=lambda pair: pair[0], reverse=sort.startswith("-"))
    return [*(row for _, row in known), *(row for key, row in keyed if key is None)][:limit]


def _key(row: Estimate, field: str) -> Any:
    """A group field wins over a result field of its name, such as `method` or `level`."""
    if field in row.group:
        return None if row.group[field] is None else sort_key((row.group[field],))
    return sort_key(tuple(row.group.values())) if field == "group" else getattr(row, field)
