"""The fields that a sample of events has, each with its likely type."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from bootstream.events import records
from bootstream.events.column import ParsedColumn
from bootstream.events.numbers import read_numbers
from bootstream.events.texts import read_texts
from bootstream.events.times import read_times
from bootstream.schema.paths import list_step

SAMPLE_EVENTS = 10_000  # enough to see a field that one event in a thousand has
MAX_FIELDS = 500  # bounds the time for an object whose keys are data
_MOST = 0.9  # the share of a field's values that decides its type
_RECENT = 946_684_800, 4_102_444_800  # the years 2000 to 2099
_TIME_WORDS = {"time", "timestamp", "ts", "date", "datetime", "epoch", "at", "created", "msec"}

FieldType = Literal["number", "boolean", "time", "text", "list"]


class FieldSummary(NamedTuple):
    """What a sample shows about one field."""

    path: str
    type: FieldType
    present: int
    """How many events have a value."""
    distinct: int
    is_whole: bool = False
    """Whether it is a number, and never has a fraction."""


def survey(events: Sequence[Mapping[str, Any]]) -> list[FieldSummary]:
    """The first `MAX_FIELDS` fields that have a value, in order of appearance."""
    found: dict[str, list[Any]] = defaultdict(list)
    for event in events:
        for path, value in dict(_leaves(event, "", records.MAX_DEPTH)).items():
            if value is not None and (path in found or len(found) < MAX_FIELDS):
                found[path].append(value)
    return [each for path, values in found.items() if (each := _summary(path, values)).present]


def words_in(path: str) -> list[str]:
    """The words of a name in lower case: `context.userId` has context, user and id."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+", path)]


def is_mostly_valid(parsed: ParsedColumn) -> bool:
    """Whether most of the values that are there can be read."""
    valid, failed = parsed.outcomes()
    return bool(valid.any() and valid.sum() >= _MOST * (valid.sum() + failed.sum()))


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, inner in value.items() if depth else ():
            if key:
                yield from _leaves(inner, f"{path}.{key}" if path else str(key), depth - 1)
    elif not isinstance(value, list):
        yield path, value
    elif value and (key := _naming_key(value)):
        for element in reversed(value):  # a path finds the first of its name
            if (step := list_step(text := f"[{key}={element[key]}]")) and not step.rest:
                yield from _leaves({**element, key: None}, path + text, depth)
    elif value:
        yield path, value
        if isinstance(value[0], Mapping):
            yield from _leaves(value[0], f"{path}[0]", depth)


def _naming_key(elements: list[Any]) -> str | None:
    """The key that names each element, if the list is of names with values."""
    for key in ("key", "name"):
        if all(isinstance(e, Mapping) and e.keys() == {key, "value"} for e in elements):
            return key if all(isinstance(each[key], str) for each in elements) else None
    return None


def _summary(path: str, values: list[Any]) -> FieldSummary:
    column = records.whole_column(path, values)
    if 2 * sum(isinstance(value, list) for value in values) > len(values):
        return FieldSummary(path, "list", len(values), column.n_unique())
    texts = read_texts(column)
    levels = texts.levels.drop_nulls().unique()
    present = int(texts.rows_where(texts.levels.is_not_null()).sum())
    if levels.is_in(["true", "false"]).all():
        return FieldSummary(path, "boolean", present, len(levels))
    is_number = is_mostly_valid(numbers := read_numbers(column))
    if _is_time(column, is_number):
        return FieldSummary(path, "time", present, len(levels))
    if not is_number:
        return FieldSummary(path, "text", present, len(levels))
    is_valid, _ = numbers.outcomes()
    valid, distinct = numbers.values[is_valid], min(len(levels), column.filter(is_valid).n_unique())
    return FieldSummary(path, "number", len(valid), distinct, bool((valid % 1 == 0).all()))


def _is_time(column: pl.Series, is_number: bool) -> bool:
    """An id may be as large as a count of seconds, so a number also needs the name of a time."""
    if is_number and _TIME_WORDS.isdisjoint(words_in(column.name)):
        return False
    if not is_mostly_valid(times := read_times(column, by_column=True)):
        return False
    return not is_number or _RECENT[0] <= np.median(times.values[times.outcomes()[0]]) < _RECENT[1]
