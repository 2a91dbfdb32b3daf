"""The columns that a metric reads, from any kind of data frame."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import polars as pl

from bootstream.errors import DataError, quoted
from bootstream.events import records
from bootstream.events.kafka_connect import unwrapped
from bootstream.events.nested import Columns, find
from bootstream.events.unnesting import unnest
from bootstream.schema import Definition
from bootstream.schema.paths import field_suggestion, is_within

# Types that Polars rejects, or reads as their storage type, such as a period as its ordinal.
_UNSUPPORTED = re.compile(r"decimal256|^(period|interval)\[|pandas\.(period|interval)")
CHUNK_ROWS = 250_000  # larger chunks have less overhead for each row, but take more memory
_NAME_SAMPLE = 1000  # dicts searched for "did you mean": more find rarer names, but take longer


def metric_frame(data: Any, definition: Definition) -> pl.DataFrame:
    """A row for each of a metric's events, and a column for each input. Raises `DataError`."""
    fields = definition.inputs
    optional = set(fields).difference(definition.inputs_except(definition.optional_inputs))
    if not definition.unnest:
        return to_frame(data, fields, optional)
    outer = to_frame(data, fields, set(fields) - {definition.unnest})
    unnested = unnest(outer, definition.unnest)
    for field in unnested.absent if unnested.has_elements else ():
        if outer[field].dtype == pl.Null and field not in optional:
            _require_known(field, unnested.names)
    return unnested.frame


def to_frame(data: Any, fields: Iterable[str], optional: Collection[str] = ()) -> pl.DataFrame:
    """One column per field, named by its path. Raises `DataError` if one is in no row.

    `data` is a Polars or pandas frame, an Arrow table, a dict of arrays or a list of dicts. An
    `optional` field that is in no row gets a column of the type Null.
    """
    data = rereadable(data)
    if isinstance(data, pl.DataFrame):
        return _select(
            {name: partial(data.get_column, name) for name in data.columns}, fields, optional
        )
    if isinstance(data, Mapping) or hasattr(data, "iloc"):
        return _select({**_index_levels(data), **_by_name(data.items())}, fields, optional)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _select(_by_name((name, data[name]) for name in data.dtype.names), fields, optional)
    if _is_arrow(data):
        columns = _by_name(zip(data.column_names, data.columns, strict=True))
        return _select(columns, fields, optional)
    return _from_records(data, list(fields), optional)


def rereadable(data: Any) -> Any:
    """The same events as a table or a list, if they are lazy or a stream. Raises `DataError`."""
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    if hasattr(data, "iloc"):
        return data.to_frame() if getattr(data, "ndim", 2) == 1 else data
    if isinstance(data, pl.DataFrame | Mapping | list):
        return data
    if isinstance(data, np.ndarray) and data.dtype.names:
        return data
    if _is_arrow(data):
        is_table = hasattr(data, "column_names") and hasattr(data, "columns")
        return data if is_table else pl.DataFrame(data)
    if isinstance(data, Iterable) and not isinstance(data, str | bytes):
        return list(data)
    if isinstance(data, str | PathLike):
        raise DataError(
            "cannot read events from a path; read the file first, as with polars.read_csv, or "
            "use the command: bootstream estimate FILE --value FIELD"
        )
    raise DataError(
        f"cannot read events from a {type(data).__name__}; pass a Polars or pandas frame, "
        "an Arrow table, a dict of arrays or a list of dicts"
    )


def field_names(data: Any) -> list[str]:
    """The names in what `rereadable` gives, for "did you mean". It may leave out nested ones."""
    if isinstance(data, pl.DataFrame):
        return list(column_paths(data.schema))
    if isinstance(data, list):
        return records.paths(unwrapped(data[:: len(data) // _NAME_SAMPLE + 1]))
    if isinstance(data, np.ndarray):
        return list(data.dtype.names or ())
    is_keyed = isinstance(data, Mapping) or hasattr(data, "iloc")
    return [*_index_levels(data), *map(str, data)] if is_keyed else list(data.column_names)


def column_paths(schema: Mapping[str, Any]) -> Iterator[str]:
    """The dotted path of every column, and of every field inside a struct."""
    for name, dtype in schema.items():
        if isinstance(dtype, pl.Struct):
            yield from (f"{name}.{path}" for path in column_paths(dtype.to_schema()))
        else:
            yield name


def _from_records(
    rows: Sequence[Any], fields: Sequence[str], optional: Collection[str]
) -> pl.DataFrame:
    if rows and not any(isinstance(row, Mapping) for row in rows):
        raise DataError(
            f"an event is a dict, not a {type(rows[0]).__name__}; "
            'for bare numbers, pass {"name": numbers}'
        )
    rows = unwrapped(rows)
    columns = [records.whole_column(field, records.values_at(rows, field)) for field in fields]
    frame = records.side_by_side(columns, len(rows))
    empty = [field for field in fields if rows and frame[field].null_count() == len(rows)]
    known = records.paths(rows) if empty else []
    for field in empty:
        if field not in optional:
            _require_known(field, known)
        elif not is_within(field, known):
            frame = frame.with_columns(pl.lit(None).alias(field))
    return frame


def _require_known(field: str, known: Sequence[str]) -> None:
    if not is_within(field, known):
        raise DataError(f"no event has a field {quoted(field)}{field_suggestion(field, known)}")


def _index_levels(data: Any) -> Columns:
    """A pandas index that has a name is a column too, as it is to `groupby`."""
    names = data.index.names if hasattr(data, "iloc") else ()
    return _by_name(
        (name, data.index.get_level_values(at).to_series())
        for at, name in enumerate(names)
        if name is not None
    )


def _by_name(items: Iterable[tuple[Any, Any]]) -> Columns:
    def duplicate(name: str) -> pl.Series:
        raise DataError(f"two columns are named {quoted(name)}; rename one")

    found: dict[str, Callable[[], pl.Series]] = {}
    for key, values in items:
        name = str(key)
        found[name] = partial(duplicate, name) if name in found else partial(_series, name, values)
    return found


def _select(available: Columns, fields: Iterable[str], optional: Collection[str]) -> pl.DataFrame:
    selected: list[pl.Series] = []
    absent = []
    for field in fields:
        if (found := find(available, field)) is None:
            if field in optional:
                absent.append(pl.lit(None).alias(field))
                continue
            known = column_paths({name: read().dtype for name, read in available.items()})
            raise DataError(
                f"the data has no column {quoted(field)}{field_suggestion(field, known)}"
            )
        if "pandas.period" in str(found.dtype):
            raise DataError(
                f"column {quoted(field)} holds the ordinals of pandas periods; "
                "in pandas, convert it with .dt.to_timestamp() or .astype(str)"
            )
        if found.dtype == pl.Binary:
            found = records.whole_column(field, found.to_list())
        if selected and len(found) != len(selected[0]):
            raise DataError(
                f"column {quoted(field)} has {len(found):,} values but "
                f"{quoted(selected[0].name)} has {len(selected[0]):,}; give them the same length"
            )
        selected.append(found.alias(field))
    height = 0 if selected else next((len(read()) for read in available.values()), 0)
    frame = records.side_by_side(selected, height)
    return frame.with_columns(absent) if absent else frame


def _series(name: str, values: Any) -> pl.Series:
    if isinstance(values, pl.Series):
        return values
    if hasattr(values, "iloc"):
        return _from_pandas(name, values)
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, np.ndarray) and values.ndim in (1, 2):
        if values.dtype.kind == "M":
            return pl.Series(name, values.astype("datetime64[us]"))
        if values.dtype.kind == "m":
            return pl.Series(name, values / np.timedelta64(1, "s"))
        if values.dtype.kind in "biuf":
            return pl.Series(name, values.astype(values.dtype.newbyteorder("="), copy=False))
        values = values.tolist()
    if _is_arrow(values):
        return _from_arrow(name, values)
    if isinstance(values, str | bytes | Mapping | np.ndarray) or not isinstance(values, Iterable):
        raise DataError(
            f"column {quoted(name)} is not a list of values; for a single event, pass [event]"
        )
    listed = list(values)
    if any(issubclass(kind, Mapping) for kind in set(map(type, listed))):
        return pl.Series(name, listed, pl.Object)
    return records.whole_column(name, listed)


def _is_arrow(data: Any) -> bool:
    return hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")


def _from_arrow(name: str, values: Any) -> pl.Series:
    kind = str(getattr(values, "type", ""))
    if not _UNSUPPORTED.search(kind):
        return pl.Series(name, values)
    if kind.startswith("dictionary"):
        chunks = getattr(values, "chunks", [values])
        parts = [_from_arrow(name, c.dictionary).gather(pl.Series(c.indices)) for c in chunks]
        return pl.concat(parts) if parts else pl.Series(name)
    return _series(name, values.to_pandas() if "pandas." in kind else values.to_pylist())


def _from_pandas(name: str, values: Any) -> pl.Series:
    if isinstance(values.dtype, np.dtype):
        if values.dtype.kind != "O":
            return _series(name, values.to_numpy())
    elif not _UNSUPPORTED.search(str(getattr(values.dtype, "categories", values).dtype)):
        try:
            return pl.Series(name, values)
        except (ImportError, TypeError, ValueError, pl.exceptions.PolarsError):
            pass  # pyarrow is absent, or has no such type
    return _series(name, values.astype(object).where(values.notna(), None).tolist())
