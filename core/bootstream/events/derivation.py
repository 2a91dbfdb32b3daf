"""Computing a metric's derived fields, by running the program of its expressions on a batch."""

import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial

import numpy as np
import polars as pl

from bootstream.events.column import ParsedColumn, to_mask, to_primitive
from bootstream.events.instants import read_instants
from bootstream.events.numbers import read_numbers
from bootstream.events.records import NAME_ONLY, NOT_SCALAR
from bootstream.events.shared_columns import SharedColumns
from bootstream.events.texts import Texts, are_all_valid, read_ids, read_texts
from bootstream.events.validation import shown_value
from bootstream.schema import Definition, Zone
from bootstream.schema.expressions.program import (
    AS_TIME,
    FAILED,
    ZEROS,
    Compute,
    Program,
    Read,
    Type,
)

AS_WRITTEN = NOT_SCALAR + "written "
"""Before a field's name: the column with its text, where a file's own has been converted."""


class Derived:
    """A batch with one metric's derived fields, which replace any columns of the same names."""

    def __init__(self, definition: Definition, batch: SharedColumns) -> None:
        self._program, self._inputs = definition.program, batch.frame
        self._private = {*definition.id_fields, *definition.inputs_of(definition.id_fields)}
        self._failures: dict[str, pl.Series] = {}
        self.columns = batch
        if self._program.outputs:
            run = self._program, definition.zone
            values, self._failures = batch.once(run, lambda: _run(*run, batch))
            self.columns = batch.with_columns(values)
        self.failed = {name: to_mask(each.is_not_null()) for name, each in self._failures.items()}
        """By field, the rows on which its expression has failed, and whose value means nothing."""

    def describe(self, field: str, row: int) -> str:
        """The detail of a reject: the field's value, or why it has none. It never shows an id."""
        frame, problem = self.columns.frame, ""
        if field in self.failed and self.failed[field][row]:
            _, problem, source = self._program.causes[int(self._failures[field][row])]
            if source is None:
                return problem
            frame, field = self._inputs, source
        value = "" if field in self._private else shown_value(frame[field], row)
        return ": ".join(filter(None, (problem, value)))


def _run(
    program: Program, zone: Zone, batch: SharedColumns
) -> tuple[list[pl.Series], dict[str, pl.Series]]:
    """Each field's values, and the failures of those that may have any."""
    if batch.frame.height == 1:  # Polars would take each column for a constant; see `per_row`
        values, failures = _run(program, zone, SharedColumns(batch.frame[[0, 0]]))
        return [each[:1] for each in values], {name: each[:1] for name, each in failures.items()}
    frame = _extended(
        pl.DataFrame({ZEROS: np.zeros(batch.frame.height)}), program.steps, batch, zone
    )
    values = [frame[output.value].alias(name) for name, output in program.outputs.items()]
    if zone.name:  # so that a time is not taken for a local one again
        values = [v.dt.replace_time_zone("UTC") if v.dtype == pl.Datetime else v for v in values]
    if not any(frame[cause.column].any() for cause in program.causes):
        return values, {}
    frame = _extended(frame, program.failure_steps, batch, zone)
    return values, {name: frame[it.failure] for name, it in program.outputs.items() if it.failure}


def _extended(
    frame: pl.DataFrame, steps: Iterable[Read | Compute], batch: SharedColumns, zone: Zone
) -> pl.DataFrame:
    """Each call to Polars has a fixed cost, so steps that need none of each other share one."""
    pending: dict[str, pl.Series | pl.Expr] = {}
    steps = sorted(steps, key=lambda step: not (isinstance(step, Read) and step.is_input))
    for step in steps:
        if isinstance(step, Compute):
            expression, needed = _parsed(step.sql)
        else:
            needed = frozenset(() if step.is_input else [step.source])
        if not needed.isdisjoint(pending):
            frame, pending = frame.with_columns(**pending), {}
        if isinstance(step, Compute):
            pending[step.column] = expression
        else:
            columns = batch if step.is_input else SharedColumns(frame)
            read = _readers(zone)[step.type](columns, step.source)
            pending |= {step.column + suffix: column for suffix, column in read.items()}
    return frame.with_columns(**pending)


@lru_cache(maxsize=4096)
def _parsed(sql: str) -> tuple[pl.Expr, frozenset[str]]:
    """The expression, and a superset of the columns that it needs."""
    return pl.sql_expr(sql), frozenset(re.findall(r"\w+", sql))


_Columns = dict[str, pl.Series]
"""By the suffix of their names."""


def _valid(parsed: ParsedColumn, dtype: pl.DataType) -> _Columns:
    values, (valid, failed) = pl.Series(parsed.values), parsed.outcomes()
    if parsed.faults:
        values = values.set(pl.Series(~valid), None)
    return {"": values.cast(dtype), FAILED: pl.Series(failed)}


def _number(columns: SharedColumns, field: str) -> _Columns:
    if (column := columns.frame[field]).dtype == pl.Float32:  # so that 9.99 equals 9.99
        return _valid(read_numbers(column.cast(pl.String)), pl.Float64())
    return _valid(columns.read(read_numbers, field), pl.Float64())


def _boolean(columns: SharedColumns, field: str) -> _Columns:
    read = _number(columns, field)
    is_neither = (read[""] != 0) & (read[""] != 1)
    return {"": read[""] == 1, FAILED: read[FAILED] | is_neither.fill_null(False)}


def _time(columns: SharedColumns, field: str, zone: Zone) -> _Columns:
    return _valid(columns.read(read_instants, field, zone=zone), pl.Datetime("us"))


def _number_or_time(columns: SharedColumns, field: str, zone: Zone) -> _Columns:
    """Anything that can be read as a number is one, including a count since 1970."""
    column, height = columns.frame[field], columns.frame.height
    none = pl.repeat(None, height, dtype=pl.Float64, eager=True)
    # Reading a whole column of dates as numbers, only to see it fail, would be slow.
    if isinstance(column.dtype, pl.Datetime | pl.Date) or (
        column.dtype == pl.String and column.str.contains("^[0-9]{4}-").all()
    ):
        read = _time(columns, field, zone)
        return {"": none, AS_TIME: read[""], FAILED: read[FAILED]}
    numbers = _number(columns, field)
    if not (is_other := numbers[FAILED]).any():
        return numbers | {AS_TIME: none.cast(pl.Datetime("us"))}
    times = _time(columns, field, zone)[""].set(~is_other, None)
    return {"": numbers[""], AS_TIME: times, FAILED: is_other & times.is_null()}


def _from_texts(texts: Texts) -> _Columns:
    """The limits on the length of ids and groups apply only to a result that is one."""
    failed = np.zeros(len(texts.index), bool)
    for fault in texts.faults.keys() - {"oversized"}:
        failed |= texts.faults[fault]
    return {"": texts.levels.gather(texts.index), FAILED: pl.Series(failed)}


def _as_written(columns: SharedColumns, field: str) -> str:
    return AS_WRITTEN + field if AS_WRITTEN + field in columns.frame else field


def _name(columns: SharedColumns, field: str) -> _Columns:
    return _from_texts(columns.read(read_texts, _as_written(columns, field)))


def _text(columns: SharedColumns, field: str) -> _Columns:
    """Text stays as it is, though as an id "17.0" would be 17."""
    field = _as_written(columns, field)
    column = to_primitive(columns.frame[field])
    if column.dtype == pl.String and are_all_valid(column):
        return {"": column, FAILED: pl.Series(np.zeros(len(column), bool))}
    read = _from_texts(columns.read(read_ids, field))
    if column.dtype == pl.String:
        read[""] = column.str.strip_prefix(NAME_ONLY).zip_with(read[""].is_not_null(), read[""])
    return read


def _presence(columns: SharedColumns, field: str) -> _Columns:
    column = columns.frame[field]
    if column.dtype.is_float():
        column = column.fill_nan(None)
    elif not column.dtype.is_nested() and (column := to_primitive(column)).dtype == pl.String:
        column = column.set((column == "").fill_null(False), None)
    return {"": pl.select(pl.when(column.is_not_null()).then(True)).to_series()}


@cache
def _readers(zone: Zone) -> dict[Type, Callable[[SharedColumns, str], _Columns]]:
    return {
        "number": _number,
        "boolean": _boolean,
        "time": partial(_time, zone=zone),
        "number or time": partial(_number_or_time, zone=zone),
        "text": _text,
        "name": _name,
        "presence": _presence,
    }
