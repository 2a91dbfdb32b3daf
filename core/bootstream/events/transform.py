"""From a frame of any column types to one metric's checked events."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from bootstream.events.batch import MAX_MAGNITUDE, NO_TIME, Events
from bootstream.events.factorize import factorize
from bootstream.events.filtering import matches
from bootstream.events.numbers import read_numbers
from bootstream.events.texts import Texts, read_ids, read_texts
from bootstream.events.times import read_times
from bootstream.events.validation import Screening
from bootstream.events.vectors import read_vectors
from bootstream.kernel.arrays import Floats, Integers, Keys
from bootstream.kernel.keys import seeded
from bootstream.schema.covariates import Covariate
from bootstream.schema.definition import Definition
from bootstream.schema.groups import Group
from bootstream.schema.tally import Tally

MAX_SECONDS_AHEAD = 86_400


def extract(
    definition: Definition,
    frame: pl.DataFrame,
    *,
    position_keys: Callable[[], Keys],
    locate: Callable[[int], str],
    times: Integers | None = None,
    now: float | None = None,
    dimensions: int | None = None,
) -> tuple[Events, Tally]:
    """The rows that count, and what became of every row. Never raises on data.

    `position_keys` gives a key for each row, and is called only if the metric has no entities.
    `locate` names a row's position for a reject. `times` are the source's epoch seconds, used if
    the metric has no time field; with `now`, a time over a day ahead is rejected. `dimensions`
    is the vectors' length if the metric names none; without it, the commonest in this frame.
    """
    read = frame.height
    passed: Integers | slice = slice(None)
    if definition.filter and not (met := matches(definition.filter, frame)).all():
        passed = np.flatnonzero(met)
        frame = frame[passed]

    screening = Screening(frame, private=definition.entities)
    numbers = _numbers(definition, frame, screening)
    keys = [_keys(frame[field], definition.seed, screening) for field in definition.entities]
    keys = keys or [seeded(position_keys()[passed], definition.seed)]
    group_texts = [read_texts(frame[field]) for field in definition.group_by]
    for field, texts in zip(definition.group_by, group_texts, strict=True):
        screening.reject(field, "group", texts.faults)

    if definition.time is not None:
        parsed = read_times(frame[definition.time])
        screening.reject(definition.time, "time", parsed.faults)
        seconds = parsed.values
    else:
        seconds = np.full(frame.height, NO_TIME) if times is None else times[passed]
    if now is not None:
        screening.reject(definition.time, "time", {"future": seconds > now + MAX_SECONDS_AHEAD})

    vectors = None
    if isinstance(definition.vector, tuple):
        vectors = np.column_stack(
            [_checked(frame[field], "vector", screening) for field in definition.vector]
        )
    elif definition.vector is not None:
        length = definition.dimensions or dimensions
        parsed = read_vectors(frame[definition.vector], length, screening.kept)
        screening.reject(definition.vector, "vector", parsed.faults)
        vectors = parsed.values

    kept = slice(None) if screening.kept.all() else np.flatnonzero(screening.kept)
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
    return events, screening.tally(
        filtered=read - frame.height,
        locate=lambda row: locate(row if isinstance(passed, slice) else int(passed[row])),
    )


def _checked(column: pl.Series, role: str, screening: Screening) -> Floats:
    parsed = read_numbers(column)
    screening.reject(column.name, role, parsed.faults)
    return parsed.values


def _numbers(definition: Definition, frame: pl.DataFrame, screening: Screening) -> Floats:
    field = definition.value
    value = _checked(frame[field], "value", screening) if field else np.ones(frame.height)
    if definition.binary:
        screening.reject(definition.value, "value", {"nonbinary": (value != 0) & (value != 1)})
    parts = [value]
    if definition.denominator:
        parts.append(_checked(frame[definition.denominator], "denominator", screening))
    parts += [_expanded(each, frame[each.field], screening) for each in definition.covariates]
    return np.column_stack(parts)


def _expanded(covariate: Covariate, column: pl.Series, screening: Screening) -> Floats:
    if covariate.reads_text:
        texts = read_texts(column)
        values = texts.levels.to_numpy()[texts.index]
        faults = {"missing": texts.rows_where(texts.levels.is_null()), **texts.faults}
    else:
        parsed = read_numbers(column)
        values, faults = parsed.values, parsed.faults
    screening.reject(covariate.field, "covariate", faults)
    expanded = np.zeros((len(column), covariate.width))
    if screening.kept.any():
        kept = slice(None) if screening.kept.all() else screening.kept
        with np.errstate(over="ignore", invalid="ignore"):
            expanded[kept] = covariate.expand(values[kept])
    largest = np.abs(expanded).max(axis=1)
    faults = {"invalid": np.isnan(largest), "oversized": largest > MAX_MAGNITUDE}
    screening.reject(covariate.field, "covariate", faults)
    return expanded


def _keys(column: pl.Series, seed: int, screening: Screening) -> Keys:
    texts = read_ids(column)
    ids = texts.levels
    if ids.has_nulls():
        screening.reject(column.name, "entity", {"missing": texts.rows_where(ids.is_null())})
        ids = ids.fill_null("")
    screening.reject(column.name, "entity", texts.faults)
    from bootstream.kernel.hashing import column_keys  # a process that only answers needs no numba

    return column_keys(ids, column.name, seed)[texts.index]


def _groups(
    fields: Sequence[Texts], kept: Integers | slice, size: int
) -> tuple[list[Group], Integers]:
    if not fields:
        return [()], np.zeros(size, np.int64)
    indices = [texts.index[kept] for texts in fields]
    index = indices[0]
    if len(fields) == 1 and isinstance(kept, slice):
        values = [fields[0].levels.to_list()]
    else:
        index = np.zeros(size, np.int64)
        for texts, own in zip(fields, indices, strict=True):
            firsts, index = factorize(pl.Series(index * len(texts.levels) + own))
        values = [
            texts.levels.gather(own[firsts]).to_list()
            for texts, own in zip(fields, indices, strict=True)
        ]
    # Two spellings, such as 1 and "1.0", may name one group.
    places: dict[Group, int] = {}
    merged = [places.setdefault(group, len(places)) for group in zip(*values, strict=True)]
    return list(places), index if len(places) == len(merged) else np.array(merged)[index]
