"""The transform stage: from raw columns to one metric's filtered, validated and hashed events."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from bootstream.events.batch import MAX_MAGNITUDE, NO_TIME, Events
from bootstream.events.design_matrix import expand
from bootstream.events.factorize import factorize
from bootstream.events.filtering import matches, undecidable
from bootstream.events.numbers import read_numbers
from bootstream.events.placeholders import are_placeholders
from bootstream.events.raw import RawEvents
from bootstream.events.records import take_rows
from bootstream.events.texts import Texts, read_ids, read_texts
from bootstream.events.times import MAX_SECONDS_AHEAD, read_times
from bootstream.events.validation import Validation
from bootstream.events.vectors import read_vectors
from bootstream.kernel import Floats, Integers, Keys, seeded
from bootstream.schema import Covariate, Definition, Group


def transform(
    definition: Definition,
    raw: RawEvents,
    *,
    now: float | None = None,
    dimensions: int | None = None,
) -> tuple[Events, Validation]:
    """The events that count, and the outcome of every row. Never raises on data.

    `now` is given for a live metric, which rejects a time over a day ahead. `dimensions` is the
    length of a vector if the metric sets none; without it, the most common in this batch is taken.
    """
    validation = Validation(raw, matches(definition.filter, raw.frame), definition.entities)
    rows = validation.candidates
    frame = take_rows(raw.frame, rows)
    for field in definition.filter:
        validation.reject(field, "filter", {"invalid": undecidable(frame[field])})
    numbers = _numbers(definition, frame, validation)
    keys = [_keys(frame[field], definition.seed, validation) for field in definition.entities]
    keys = keys or [seeded(raw.position_keys()[rows], definition.seed)]
    group_texts = [read_texts(frame[field]) for field in definition.group_by]
    for field, texts in zip(definition.group_by, group_texts, strict=True):
        validation.reject(field, "group", texts.faults)

    if definition.time is not None:
        parsed = read_times(frame[definition.time], definition.time_format, by_column=now is None)
        validation.reject(definition.time, "time", parsed.faults)
        seconds = parsed.values
    else:
        seconds = np.full(frame.height, NO_TIME) if raw.times is None else raw.times[rows]
    if now is not None:
        validation.reject(definition.time, "time", {"future": seconds > now + MAX_SECONDS_AHEAD})

    vectors = None
    if isinstance(definition.vector, tuple):
        vectors = np.column_stack(
            [_floats(frame[field], "vector", validation) for field in definition.vector]
        )
    elif definition.vector is not None:
        length = definition.dimensions or dimensions
        parsed = read_vectors(frame[definition.vector], length, validation.kept)
        validation.reject(definition.vector, "vector", parsed.faults)
        vectors = parsed.values

    kept = slice(None) if validation.kept.all() else np.flatnonzero(validation.kept)
    seconds = np.array(seconds[kept], np.int64)
    groups, group_index = _groups(group_texts, kept, len(seconds))
    events = Events(
        keys=np.column_stack(keys)[kept],
        numbers=numbers[kept],
        groups=groups,
        group_index=group_index,
        times=seconds,
        vectors=None if vectors is None else vectors[kept],
    )
    # Two spellings, such as 1 and "1.0", may name one group.
    return events.regrouped(groups), validation


def _floats(column: pl.Series, role: str, validation: Validation) -> Floats:
    parsed = read_numbers(column)
    validation.reject(column.name, role, parsed.faults)
    return parsed.values


def _numbers(definition: Definition, frame: pl.DataFrame, validation: Validation) -> Floats:
    field = definition.value
    value = _floats(frame[field], "value", validation) if field else np.ones(frame.height)
    if definition.binary:
        validation.reject(definition.value, "value", {"nonbinary": (value != 0) & (value != 1)})
    parts = [value]
    if definition.denominator:
        parts.append(_floats(frame[definition.denominator], "denominator", validation))
    parts += [_covariate(each, frame[each.field], validation) for each in definition.covariates]
    return np.column_stack(parts)


def _covariate(covariate: Covariate, column: pl.Series, validation: Validation) -> Floats:
    if covariate.reads_text:
        texts = read_texts(column)
        values = texts.levels.to_numpy()[texts.index]
        faults = {"missing": texts.rows_where(texts.levels.is_null()), **texts.faults}
        validation.reject(covariate.field, "covariate", faults)
    else:
        values = _floats(column, "covariate", validation)
    expanded = np.zeros((len(column), covariate.width))
    if validation.kept.any():
        kept = slice(None) if validation.kept.all() else validation.kept
        with np.errstate(over="ignore", invalid="ignore"):
            expanded[kept] = expand(covariate, values[kept])
    largest = np.abs(expanded).max(axis=1)
    faults = {"invalid": np.isnan(largest), "oversized": largest > MAX_MAGNITUDE}
    validation.reject(covariate.field, "covariate", faults)
    return expanded


def _keys(column: pl.Series, seed: int, validation: Validation) -> Keys:
    texts = read_ids(column)
    ids = texts.levels
    if ids.has_nulls():
        validation.reject(column.name, "entity", {"missing": texts.rows_where(ids.is_null())})
        ids = ids.fill_null("")
    validation.reject(column.name, "entity", texts.faults)
    from bootstream.kernel.hashing import column_keys  # late, as queries do not need numba

    keys = column_keys(ids, column.name, seed)[texts.index]
    validation.flag(f"placeholder_entity:{column.name}", are_placeholders(keys, column.name, seed))
    return keys


def _groups(
    fields: Sequence[Texts], kept: Integers | slice, size: int
) -> tuple[list[Group], Integers]:
    if not fields:
        return [()], np.zeros(size, np.int64)
    indices = [texts.index[kept] for texts in fields]
    if len(fields) == 1 and isinstance(kept, slice):
        return [(level,) for level in fields[0].levels.to_list()], indices[0]
    index = np.zeros(size, np.int64)
    for texts, own in zip(fields, indices, strict=True):
        firsts, index = factorize(pl.Series(index * len(texts.levels) + own))
    values = [t.levels.gather(i[firsts]).to_list() for t, i in zip(fields, indices, strict=True)]
    return list(zip(*values, strict=True)), index
