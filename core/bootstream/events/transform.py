"""The transform stage: from raw columns to one metric's filtered, validated and hashed events."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from bootstream.events.batch import MICROSECONDS, NO_TIME, Events
from bootstream.events.derivation import Derived
from bootstream.events.design_matrix import expand
from bootstream.events.entities import read_entities
from bootstream.events.factorize import factorize
from bootstream.events.filtering import matches, undecidable
from bootstream.events.instants import read_instants
from bootstream.events.numbers import read_numbers
from bootstream.events.raw import RawEvents
from bootstream.events.shared_columns import SharedColumns
from bootstream.events.texts import Texts, read_texts
from bootstream.events.times import MAX_SECONDS_AHEAD, read_times
from bootstream.events.unnesting import (
    EMPTY_LIST,
    INVALID_LIST,
    LIST_STATE,
    MISSING_LIST,
    at_both_levels,
    numbers_where_inherited,
)
from bootstream.events.validation import Validation
from bootstream.events.vectors import read_vectors
from bootstream.kernel import Floats, Integers, Keys, numbered, seeded
from bootstream.schema import MAX_MAGNITUDE, Covariate, Definition, Group


def transform(
    definition: Definition,
    raw: RawEvents,
    *,
    now: float | None = None,
    dimensions: int | None = None,
) -> tuple[Events, Validation]:
    """The events that count, and the outcome of every row. Never raises on data.

    `raw` has the metric's inputs, already unnested. `now` is given for a live metric, which rejects
    a time over a day ahead. `dimensions` is the length of a vector if the metric sets none; without
    it, the most common in this batch is taken.
    """
    whole = raw.shared or SharedColumns(raw.frame)
    derived = Derived(definition, whole)
    columns = derived.columns
    matched = matches(definition.filter, columns, derived.failed)
    if definition.unnest:
        matched &= raw.frame[LIST_STATE].to_numpy() != EMPTY_LIST
    validation = Validation(raw, matched, derived.describe)
    _validate_inputs(definition, raw.frame, derived, validation)
    # Live metrics that count most rows all parse the whole batch, and so share that work. In a
    # file, rows that do not count could change how a column of times is read.
    if now is None or 2 * np.count_nonzero(validation.kept) < len(validation):
        columns = columns.subset(validation.counted_rows())
        validation.narrow(columns.rows)
    rows = columns.rows
    for field in definition.filter:
        validation.reject(field, "filter", {"invalid": columns.read(undecidable, field)})
    numbers = _numbers(definition, columns, validation)
    keys = [_keys(definition, columns, field, validation) for field in definition.entities]
    keys = keys or [seeded(whole.once("positions", raw.position_keys)[rows], definition.seed)]
    ids = _event_ids(definition, raw.frame, columns, validation)
    for field in definition.group_by:
        validation.reject(field, "group", columns.read(read_texts, field).faults)
    if definition.is_side and definition.group_by:
        texts = columns.read(read_texts, variant := definition.group_by[0])
        validation.reject(variant, "variant", {"missing": texts.rows_where(texts.levels.is_null())})
    seconds, instants = _times(definition, columns, raw.times, now, validation)
    vectors = _vectors(definition, columns, dimensions, validation)

    kept = slice(None) if validation.kept.all() else np.flatnonzero(validation.kept)
    seconds = np.array(seconds[kept], np.int64)
    groups, group_index = _groups(columns, definition.group_by, kept)
    events = Events(
        keys=np.column_stack(keys)[kept],
        numbers=numbers[kept],
        groups=groups,
        group_index=group_index,
        times=seconds,
        vectors=None if vectors is None else vectors[kept],
        ids=None if ids is None else ids[kept],
        instants=None if instants is None else instants[kept],
    )
    # Two spellings, such as 1 and "1.0", may name one group.
    return events.regrouped(groups), validation


def _validate_inputs(
    definition: Definition, frame: pl.DataFrame, derived: Derived, validation: Validation
) -> None:
    """Reject the rows that have no list to unnest, or on which an expression has failed."""
    if definition.unnest:
        states = frame[LIST_STATE].to_numpy()
        faults = {"missing": states == MISSING_LIST, "invalid": states == INVALID_LIST}
        validation.reject(definition.unnest, "list", faults)
    for field, failed in derived.failed.items():
        validation.reject(field, "expression", {"failed": failed})
    # A misspelt field with a default would give that default for every event.
    for field in definition.optional_inputs:
        if frame[field].null_count() == frame.height:
            validation.flag(f"missing_field:{field}", validation.kept)


def _event_ids(
    definition: Definition, frame: pl.DataFrame, columns: SharedColumns, validation: Validation
) -> Keys | None:
    if (field := definition.event_id) is None:
        return None
    ids = columns.read(read_entities, field, seed=0)
    # Events that share a placeholder are not one event, and cannot be told apart.
    validation.reject(field, "event_id", ids.faults | {"placeholder": ids.placeholders})
    if not definition.unnest:
        return ids.keys
    inputs = definition.inputs_of([field])
    validation.flag("ambiguous_event_id", at_both_levels(frame, inputs)[columns.rows])
    # Elements that have their id from the outer event are no duplicates of each other.
    return numbered(ids.keys, numbers_where_inherited(frame, inputs)[columns.rows])


def _floats(columns: SharedColumns, field: str, role: str, validation: Validation) -> Floats:
    parsed = columns.read(read_numbers, field)
    validation.reject(field, role, parsed.faults)
    return parsed.values


def _numbers(definition: Definition, columns: SharedColumns, validation: Validation) -> Floats:
    field = definition.value
    value = _floats(columns, field, "value", validation) if field else np.ones(len(columns.rows))
    if definition.binary:
        validation.reject(definition.value, "value", {"nonbinary": (value != 0) & (value != 1)})
    parts = [value]
    if definition.denominator:
        parts.append(_floats(columns, definition.denominator, "denominator", validation))
    parts += [_covariate(each, columns, validation) for each in definition.covariates]
    return np.column_stack(parts)


def _covariate(covariate: Covariate, columns: SharedColumns, validation: Validation) -> Floats:
    if covariate.reads_text:
        texts = columns.read(read_texts, covariate.field)
        values = texts.levels.to_numpy()[texts.index]
        faults = {"missing": texts.rows_where(texts.levels.is_null()), **texts.faults}
        validation.reject(covariate.field, "covariate", faults)
    else:
        values = _floats(columns, covariate.field, "covariate", validation)
    expanded = np.zeros((len(values), covariate.width))
    if validation.kept.any():
        kept = slice(None) if validation.kept.all() else validation.kept
        with np.errstate(over="ignore", invalid="ignore"):
            expanded[kept] = expand(covariate, values[kept])
    largest = np.abs(expanded).max(axis=1)
    faults = {"invalid": np.isnan(largest), "oversized": largest > MAX_MAGNITUDE}
    validation.reject(covariate.field, "covariate", faults)
    return expanded


def _keys(
    definition: Definition, columns: SharedColumns, field: str, validation: Validation
) -> Keys:
    name = definition.hashed_name(field)
    entities = columns.read(read_entities, field, seed=definition.seed, name=name)
    validation.reject(field, "entity", entities.faults)
    validation.flag(f"placeholder_entity:{field}", entities.placeholders)
    return entities.keys


def _times(
    definition: Definition,
    columns: SharedColumns,
    source_times: Integers | None,
    now: float | None,
    validation: Validation,
) -> tuple[Integers, Integers | None]:
    """Epoch seconds, and for a side of a join also epoch microseconds."""
    field, rows, instants = definition.time, columns.rows, None
    if field is None:
        seconds = np.full(len(rows), NO_TIME) if source_times is None else source_times[rows]
    else:
        parsed = columns.read(
            read_instants if definition.is_side else read_times,
            field,
            time_format=definition.time_format,
            by_column=now is None,
            zone=definition.zone,
        )
        validation.reject(field, "time", parsed.faults)
        seconds = parsed.values
        if definition.is_side:
            instants, seconds = seconds, seconds // MICROSECONDS
    if now is not None:
        validation.reject(field, "time", {"future": seconds > now + MAX_SECONDS_AHEAD})
    return seconds, instants


def _vectors(
    definition: Definition, columns: SharedColumns, dimensions: int | None, validation: Validation
) -> Floats | None:
    if (vector := definition.vector) is None:
        return None
    if isinstance(vector, tuple):
        return np.column_stack([_floats(columns, field, "vector", validation) for field in vector])
    length = definition.dimensions or dimensions
    parsed = read_vectors(columns.frame[vector], length, validation.kept)
    validation.reject(vector, "vector", parsed.faults)
    return parsed.values


def _groups(
    columns: SharedColumns, fields: tuple[str, ...], kept: Integers | slice
) -> tuple[list[Group], Integers]:
    """The groups of the kept rows, in order of first appearance, and each row's index."""
    if not fields:
        return [()], np.zeros(columns.frame.height, np.int64)[kept]
    texts = [columns.read(read_texts, field) for field in fields]
    codes, index = columns.once((_group_codes, fields), lambda: _group_codes(texts))
    if not isinstance(kept, slice):
        firsts, own = factorize(pl.Series(index[kept]))
        codes, index = codes[:, index[kept[firsts]]], own
    values = [each.levels.gather(code).to_list() for each, code in zip(texts, codes, strict=True)]
    return list(zip(*values, strict=True)), index


def _group_codes(fields: Sequence[Texts]) -> tuple[Integers, Integers]:
    """Each group's level in each field, as (fields, groups), and each row's group."""
    index = fields[0].index
    if len(fields) == 1:
        return np.arange(len(fields[0].levels))[None], index
    for texts in fields[1:]:
        firsts, index = factorize(pl.Series(index * len(texts.levels) + texts.index))
    return np.array([texts.index[firsts] for texts in fields]), index
