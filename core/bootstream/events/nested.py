"""Following a path into columns of structs, lists and Python objects."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from bootstream.events import records
from bootstream.events.json_lines import decode_leniently
from bootstream.events.texts import read_texts
from bootstream.kernel import Integers
from bootstream.schema.paths import ListStep, list_step, splits

Columns = Mapping[str, Callable[[], pl.Series]]
"""By name. A column is converted only if it is needed."""


def find(available: Columns, path: str) -> pl.Series | None:
    """The column at a path, or None if there is none. One with the path as its name wins."""
    if path in available:
        return available[path]()
    for head, rest in splits(path):
        if head in available and (found := below(available[head](), rest)) is not None:
            return found
    return None


def below(column: pl.Series, rest: str) -> pl.Series | None:
    """What the rest of a path, as `splits` gives it, reaches in a column."""
    step = list_step(rest)
    if not rest:
        return column
    if step and is_list(column):
        chosen = _elements_at(column, step)
        return None if chosen is None else below(chosen, step.rest)
    if step:
        return records.whole_column("", records.values_below(as_objects(column), rest))
    if isinstance(column.dtype, pl.Struct):
        return find(_struct_fields(column), rest[1:])
    if column.dtype == pl.Object:
        found = records.whole_column("", records.values_below(column.to_list(), rest))
        return found if found.null_count() < len(found) else None
    return None


def is_list(column: pl.Series) -> bool:
    return isinstance(column.dtype, pl.List | pl.Array)


def flattened(lists: pl.Series) -> tuple[pl.Series, Integers]:
    """The elements of a column of lists, and how many each row has."""
    if isinstance(lists.dtype, pl.Array):
        lists = lists.arr.to_list()
    counts = lists.list.len().fill_null(0).to_numpy().astype(np.int64)
    return lists.filter(counts > 0).explode(), counts


def as_objects(column: pl.Series) -> list[Any]:
    """The values as Python objects. Text that holds a JSON array becomes that list."""
    if column.dtype != pl.String:
        return column.to_list()
    return [
        decode_leniently(text.encode()) if text and text[0] == "[" else text or None
        for text in column.str.strip_prefix(records.NOT_SCALAR).to_list()
    ]


def _struct_fields(column: pl.Series) -> Columns:
    return {name: partial(column.struct.field, name) for name in column.struct.fields}


def _elements_at(lists: pl.Series, step: ListStep) -> pl.Series | None:
    if step.position is not None:
        methods = lists.arr if isinstance(lists.dtype, pl.Array) else lists.list
        return methods.get(step.position, null_on_oob=True)
    elements, counts = flattened(lists)
    if (keys := below(elements, f".{step.key}")) is None:
        return None if len(elements) else pl.repeat(None, len(lists), eager=True)
    texts = read_texts(keys)
    matches = np.flatnonzero(texts.rows_where(texts.levels == step.value))
    rows, firsts = np.unique(np.repeat(np.arange(len(lists)), counts)[matches], return_index=True)
    return gather_into(elements, matches[firsts], rows, len(lists))


def gather_into(values: pl.Series, sources: Integers, rows: Integers, height: int) -> pl.Series:
    """A column that has the values at `sources` in these rows, and null in the others."""
    indices = pl.repeat(None, height, dtype=pl.Int64, eager=True)
    return values.gather(indices.scatter(rows, sources) if len(rows) else indices)
