"""Parameters that are lists of field:value, such as `where`. Python may give a dict for one."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from bootstream.errors import quoted
from bootstream.schema.groups import as_text


def as_pairs(given: Any) -> Any:
    """`{"country": ["DE", "FR"]}` → `("country:DE", "country:FR")`."""
    if not isinstance(given, Mapping):
        return () if given is None else [as_text(item) or "" for item in _each(given)]
    values = {key: _each(value) for key, value in given.items()}
    for key in (key for key in values if not values[key]):
        raise ValueError(f"{quoted(key)} has an empty list of values; give one or more")
    return [f"{key}:{as_text(one) or ''}" for key in values for one in values[key]]


def _each(given: Any) -> list[Any]:
    for method in ("tolist", "to_pylist"):  # numpy and pandas; Arrow
        given = getattr(given, method)() if hasattr(given, method) else given
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if several else [given]


Pairs = Annotated[tuple[str, ...], BeforeValidator(as_pairs)]
