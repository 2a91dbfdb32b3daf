"""Making an event of each element of a list. The fields outside the list stay reachable."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from bootstream.events import nested, records
from bootstream.events.column import to_mask, to_primitive
from bootstream.kernel import Integers, Keys, Mask
from bootstream.schema.paths import OUTER, splits

LIST_STATE = records.NOT_SCALAR + "list"
"""The name of the column with each row's state, which is one of the four below."""
ELEMENT, EMPTY_LIST, MISSING_LIST, INVALID_LIST = range(4)
_INHERITED = LIST_STATE + " inherited "
"""Before a field's name: the column that says which rows have that field from the outer event."""
_NUMBER = LIST_STATE + " number"
"""The column with each element's place in its list, from 1."""

_NAME_SAMPLE = 100  # elements searched for "did you mean": more find rarer names, but take longer


@dataclass(frozen=True)
class Unnested:
    """A row for each element. An event with no element keeps one row, so that it is tallied."""

    frame: pl.DataFrame
    first_rows: Integers
    """The first row of each outer event, followed by the number of rows."""
    absent: list[str]
    """The fields that have no value in any row."""
    names: list[str]
    """The field names in a sample of the elements. Empty unless some field is absent."""

    @property
    def parents(self) -> Integers:
        """Each row's outer event."""
        return np.repeat(np.arange(len(self.first_rows) - 1), np.diff(self.first_rows))

    @property
    def has_elements(self) -> bool:
        return bool((self.frame[LIST_STATE] == ELEMENT).any())


def unnest(frame: pl.DataFrame, path: str) -> Unnested:
    """Unnest the column `path`. Never raises on data.

    Each field is read from the element, and from the outer event if it has no value there. `path`
    itself comes to name the element, so `items.price` is the element's price. `$.price` is the
    outer event's.
    """
    elements = _Elements(frame[path])
    sizes = np.maximum(elements.counts, 1)
    first_rows, parents = np.append(0, np.cumsum(sizes)), np.repeat(np.arange(len(sizes)), sizes)
    states = elements.states[parents]
    rows, nulls = np.flatnonzero(states == ELEMENT), pl.repeat(None, len(parents), eager=True)

    def inner(rest: str) -> pl.Series:
        found = elements.below(rest)
        if found is None:
            return nulls
        return nested.gather_into(found, np.arange(len(rows)), rows, len(parents))

    numbers = np.arange(1, len(parents) + 1) - first_rows[parents]
    columns, added = [], [pl.Series(LIST_STATE, states), pl.Series(_NUMBER, numbers, pl.UInt64)]
    for outer in frame:
        rest = next((rest for head, rest in splits(outer.name) if head == path), "")
        is_list = outer.name == path
        column = inner("" if is_list else rest if rest.startswith(".") else f".{outer.name}")
        column = column.fill_nan(None) if column.dtype.is_float() else column
        repeated = nulls if is_list else outer.gather(parents)
        added.append(repeated.alias(OUTER + outer.name))
        if not outer.name.startswith(OUTER):  # another metric's, which would clash with that
            columns.append(_coalesce(column, repeated).alias(outer.name))
            added.append(column.is_null().alias(_INHERITED + outer.name))
    absent = [each.name for each in columns if each.name != path and each.null_count() == len(each)]
    names = records.paths(elements.sample()) if absent else []
    names += [f"{path}.{name}" for name in names]
    return Unnested(pl.DataFrame([*columns, *added]), first_rows, absent, names)


def is_added(column: str) -> bool:
    """Whether `unnest` made this column, which is then no field."""
    return column.startswith(LIST_STATE)


def outer_rows(frame: pl.DataFrame) -> Integers:
    """For each row of an unnested frame, the row of its outer event."""
    return np.cumsum(to_mask(frame[_NUMBER] == 1), dtype=np.int64) - 1


def numbers_where_inherited(frame: pl.DataFrame, fields: Collection[str]) -> Keys:
    """Each element's place in its list, from 1, or 0 if it has one of the fields itself."""
    inherited = [to_mask(frame[_INHERITED + f]) for f in fields if not f.startswith(OUTER)]
    return np.where(np.all(inherited, axis=0), frame[_NUMBER].to_numpy(), np.uint64(0))


def at_both_levels(frame: pl.DataFrame, fields: Collection[str]) -> Mask:
    """The rows in which the element hides the outer event's value of one of the fields."""
    found = np.zeros(frame.height, bool)
    for field in fields:
        if not field.startswith(OUTER):
            found |= to_mask(~frame[_INHERITED + field] & frame[OUTER + field].is_not_null())
    return found


class _Elements:
    """The elements of a column's lists, in order, whether they are native or objects."""

    below: Callable[[str], pl.Series | None]
    """The elements' values at the rest of a path."""
    sample: Callable[[], list[object]]

    def __init__(self, lists: pl.Series) -> None:
        if nested.is_list(lists):
            native, self.counts = nested.flattened(lists)
            missing, invalid = to_mask(lists.is_null()), np.zeros(len(lists), bool)
            self.below = lambda rest: nested.below(native, rest)
            self.sample = lambda: native.head(_NAME_SAMPLE).to_list()
        else:
            values = nested.as_objects(lists)
            missing = np.array([value is None for value in values], bool)
            invalid = ~missing & ~np.array([isinstance(v, records.LISTS) for v in values], bool)
            found = [value if isinstance(value, records.LISTS) else () for value in values]
            self.counts = np.fromiter(map(len, found), np.int64, len(found))
            objects = list(chain.from_iterable(found))
            self.below = lambda rest: records.column("", records.values_below(objects, rest))
            self.sample = lambda: objects[:: len(objects) // _NAME_SAMPLE + 1]
        conditions = [missing, invalid, self.counts == 0]
        states = np.select(conditions, [MISSING_LIST, INVALID_LIST, EMPTY_LIST], ELEMENT)
        self.states = states.astype(np.uint8)


def _coalesce(first: pl.Series, second: pl.Series) -> pl.Series:
    if not first.has_nulls() or second.null_count() == len(second):
        return first
    if first.null_count() == len(first):
        return second
    if first.dtype == second.dtype:
        return first.zip_with(first.is_not_null(), second)
    pairs = zip(to_primitive(first), to_primitive(second), strict=True)
    return records.column("", [b if a is None else a for a, b in pairs])
