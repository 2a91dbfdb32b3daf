"""Columns from Python objects, whatever mix of types they hold.

A column of one primitive type keeps it. Any other becomes text, formatted so that each value is
read as in a column of its own type: an event's outcome never depends on the rest of its batch.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from itertools import chain
from numbers import Number
from types import NoneType
from typing import Any

import msgspec
import numpy as np
import polars as pl

from bootstream.kernel import Integers
from bootstream.schema import EXACT_BELOW, as_text, composed
from bootstream.schema.paths import ListStep, list_step, splits

NOT_SCALAR = "\x00"
"""The prefix of the text for a list, an object, or anything else that is not a scalar."""

NAME_ONLY = NOT_SCALAR + "="
"""The prefix of text that serves as an id or a group, but is no number or time: bytes in hex."""

INVALID = NOT_SCALAR + "invalid "
"""The prefix of the text that a decoder gives for a value which its own type does not allow."""

LISTS = list, tuple, np.ndarray

_PRIMITIVES = {str: pl.String(), int: pl.Int64(), float: pl.Float64(), bool: pl.Boolean()}
_PLAIN_FROM = 1e-4  # Python writes a smaller float with an exponent
MAX_DEPTH = 8  # levels of nested objects that are searched for fields; bounds the recursion
_PANDAS_NULLS = ("NAType", "NaTType")


def side_by_side(found: Sequence[pl.Series], height: int) -> pl.DataFrame:
    """A frame that has its height even with no columns, for a metric that only counts."""
    return pl.DataFrame(found) if found else pl.DataFrame(height=height)


def take_rows(frame: pl.DataFrame, rows: Integers) -> pl.DataFrame:
    """These rows, given in order. Plain indexing would lose the height if there is no column."""
    return frame[rows] if frame.width and len(rows) < frame.height else frame.head(len(rows))


def values_at(records: Sequence[Any], path: str) -> list[Any]:
    """Each record's value at a path."""

    def values_of(key: str) -> list[Any]:
        try:
            return [record.get(key) for record in records]
        except AttributeError:
            return [record.get(key) if isinstance(record, Mapping) else None for record in records]

    return values_under(values_of, path)


def values_under(values_of: Callable[[str], list[Any]], path: str) -> list[Any]:
    """`values_at`, given each record's value for a key. A key that spells the path has priority."""
    values = values_of(path)
    for head, rest in splits(path):
        if NoneType not in map(type, values):
            break
        inner = values_of(head)
        if any(isinstance(value, (Mapping, *LISTS)) for value in inner):
            nested = values_below(inner, rest)
            values = [b if a is None else a for a, b in zip(values, nested, strict=True)]
    return values


def values_below(values: list[Any], rest: str) -> list[Any]:
    """What the rest of a path, as `splits` gives it, reaches in each value."""
    while step := list_step(rest):
        lists = [value if isinstance(value, LISTS) else () for value in values]
        if (at := step.position) is not None:
            values = [each[at] if -len(each) <= at < len(each) else None for each in lists]
        else:
            values = _first_matches(lists, step)
        rest = step.rest
    return values_at(values, rest[1:]) if rest else values


def _first_matches(lists: Sequence[Any], step: ListStep) -> list[Any]:
    elements = list(chain.from_iterable(lists))
    owners = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    keys = [key if type(key) is str else to_text(key) for key in values_at(elements, step.key)]
    wanted = {key for key in set(keys) if composed(as_text(key) or "") == step.value}
    found: list[Any] = [None] * len(lists)
    for at in reversed([at for at, key in enumerate(keys) if key in wanted]):
        found[owners[at]] = elements[at]
    return found


def paths(records: Iterable[Any], depth: int = MAX_DEPTH) -> list[str]:
    """The dotted paths in these records. `depth` limits the nesting that is searched."""
    seen: dict[str, None] = {}
    for record in records:
        if isinstance(record, Mapping):
            for key, value in record.items():
                below = paths([value], depth - 1) if depth and isinstance(value, Mapping) else []
                seen.update(dict.fromkeys([f"{key}.{path}" for path in below] or [str(key)]))
    return list(seen)


def column(name: str, values: Sequence[Any]) -> pl.Series:
    """The values as a column of one primitive type, or else as text."""
    types = set(map(type, values)) - {NoneType}
    try:
        if len(types) == 1 and (dtype := _PRIMITIVES.get(next(iter(types)))) is not None:
            return pl.Series(name, values, dtype)
        if types == {int, float}:
            floats = pl.Series(name, values, pl.Float64)
            if not (np.abs(floats.to_numpy()) >= EXACT_BELOW).any():
                return floats
    except (OverflowError, TypeError, ValueError):
        pass  # an integer past 64 bits, or half a surrogate pair: text can represent both
    return pl.Series(name, [to_text(value) for value in values], pl.String)


def merged_column(
    name: str,
    typed: Sequence[tuple[Integers, pl.Series]],
    objects: tuple[Integers, Sequence[Any]],
    height: int,
) -> pl.Series:
    """`column`, from values in typed columns and as objects. Each part comes with its rows.

    A typed part has one primitive type and no nulls. A row that is in no part is null.
    """
    parts, values = [part for _, part in typed], objects[1]
    if not parts and len(values) == height:
        return column(name, values)
    if len(parts) == 1 and len(parts[0]) == height:
        return parts[0].alias(name)
    places = [rows for rows, _ in typed]
    if has_objects := any(value is not None for value in values):
        parts.append(column(name, values))
        places.append(objects[0])
    types = {part.dtype for part in parts}
    if types == {pl.Int64, pl.Float64}:
        floats = [part.cast(pl.Float64) for part in parts]
        if not any((np.abs(part.to_numpy()) >= EXACT_BELOW).any() for part in floats):
            parts, types = floats, {pl.Float64()}
    if len(types) > 1:
        parts = [_as_text(part) for _, part in typed]
        parts += [pl.Series(list(map(to_text, values)), dtype=pl.String)] * has_objects
    null = pl.Series([None], dtype=parts[0].dtype if parts else pl.String)
    joined = pl.concat([*parts, null], rechunk=True)
    sources = np.full(height, len(joined) - 1, np.uint32)
    if places:
        sources[np.concatenate(places)] = np.arange(len(joined) - 1)
    return joined.gather(sources).alias(name)


def _as_text(part: pl.Series) -> pl.Series:
    """`to_text` of each value. Polars writes a float as Python does, unless it has an exponent."""
    texts = part.cast(pl.String)
    if part.dtype.is_float():
        texts = texts.str.strip_suffix(".0")
        sizes = np.abs(part.to_numpy())
        rows = np.flatnonzero((sizes >= EXACT_BELOW) | ((sizes < _PLAIN_FROM) & (sizes > 0)))
        if len(rows):
            texts.scatter(rows, pl.Series(list(map(_float_to_text, part.gather(rows)))))
    return texts


def whole_column(name: str, values: Sequence[Any]) -> pl.Series:
    """`column`, for a table. If some of its bytes are not text, none of them is a number.

    Two bytes of a binary number spell digits, such as "22", once in 650.
    """
    found = column(name, values)
    if found.dtype != pl.String or not (marked := found.str.starts_with(NAME_ONLY)).any():
        return found
    is_bytes = pl.Series([isinstance(value, bytes | bytearray) for value in values])
    if not (marked & is_bytes).any():
        return found
    return (NAME_ONLY + found).zip_with(is_bytes & ~marked, found).alias(name)


def to_text(value: Any) -> str | None:
    """Any value as text that loses nothing a metric reads from it."""
    if isinstance(value, np.generic):
        value = _from_numpy(value)
    try:
        match value:
            case None:
                return None
            case str():
                return value.encode().decode()
            case bool():
                return "true" if value else "false"
            case float():
                return _float_to_text(value)
            case timedelta():
                return _float_to_text(value.total_seconds())
            case bytes() | bytearray():
                text = value.decode(errors="surrogateescape")  # a surrogate is not printable
                return text if text.isprintable() else NAME_ONLY + value.hex()
            case list() | tuple() | np.ndarray():
                listed = msgspec.json.encode(value, enc_hook=_for_json)
                return NOT_SCALAR + listed.decode()
            case Mapping() | set():
                return NOT_SCALAR + "{…}"
        return None if type(value).__name__ in _PANDAS_NULLS else _object_to_text(value)
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError):
        return NOT_SCALAR


def _for_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.number | np.bool_) and value.dtype.kind not in "mM":
        return value.tolist()
    if isinstance(value, Mapping | np.ndarray):
        return dict(value) if isinstance(value, Mapping) else list(value)
    return to_text(value)


def _object_to_text(value: Any) -> str:
    """An object that merely prints as a number, as a path or the period "2024" does, is none."""
    text = str(value).encode().decode()
    if isinstance(value, Number):
        return text
    try:
        float(text)
    except ValueError:
        return text
    return NAME_ONLY + text


def _from_numpy(value: np.generic) -> Any:
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else _date_to_text(value)
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    return value.item()


def _date_to_text(value: np.datetime64) -> str:
    """A year alone would print as a number."""
    return str(value.astype("datetime64[D]") if value.dtype == "datetime64[Y]" else value)


def _float_to_text(value: float) -> str | None:
    if value != value:
        return None
    if abs(value) >= EXACT_BELOW:  # the exponent marks an id that may have lost digits
        return np.format_float_scientific(value, trim="-")
    return str(value).removesuffix(".0")
