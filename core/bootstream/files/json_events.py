"""Events from JSON Lines and from JSON documents."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bootstream.events import otlp, records
from bootstream.events.json_lines import decode_lines
from bootstream.events.kafka_connect import unwrapped
from bootstream.files import names
from bootstream.files.chunks import Chunk
from bootstream.files.json_document import Document
from bootstream.files.text import Text
from bootstream.schema.paths import field_suggestion

_SAMPLE_EVENTS = 1000  # searched in each chunk for a similar key; trades time against rare keys


class Objects(NamedTuple):
    """Consecutive events, whole."""

    events: list[Any]
    rows: Chunk
    """With no columns."""


def json_lines_objects(text: Text) -> Iterator[Objects]:
    """One row for each line that is not blank. Invalid JSON makes only that row unreadable."""
    for block in text.lines():
        # A comma after each object is what is left of an array without its brackets.
        # One before the closing brace is a slip of hand editing.
        lines = block.data.replace(b"},\n", b"}\n").replace(b",}\n", b"}\n").split(b"\n")
        filled = np.flatnonzero(np.fromiter(map(len, map(bytes.strip, lines)), np.int64))
        events, reasons = decode_lines([lines[at] for at in filled.tolist()])
        rows = Chunk(pl.DataFrame(), filled + block.first_line, block.progress, reasons)
        yield _with_records(events, replace(rows, has_undecoded=block.has_undecoded))


def json_objects(text: Text, fields: Sequence[str]) -> Iterator[Objects]:
    """One row for each event of a document. Raises `DataError` for invalid JSON.

    `fields` show which of its objects are the events.
    """
    document = Document(text, fields)
    for events, lines in document.batches():
        reasons = {row: "not_an_object" for row, e in enumerate(events) if type(e) is not dict}
        rows = Chunk(pl.DataFrame(), np.array(lines, np.int64), document.progress, reasons)
        yield _with_records(unwrapped(events), replace(rows, has_undecoded=True))


def _with_records(values: list[Any], rows: Chunk) -> Objects:
    """An OTLP export request gives a row for each of its spans or log records."""
    if not otlp.has_request(values):
        return Objects(values, rows)
    events: list[Any] = []
    counts, reasons = [], {}
    for row, value in enumerate(values):
        found: list[Any] | None = [value]
        if otlp.has_request([value]):
            found = otlp.request_events(value)
        if found is None or row in rows.unreadable:
            reasons[len(events)] = rows.unreadable.get(row, "invalid_otlp")
            found = [{}]
        events += found
        counts.append(len(found))
    return Objects(events, replace(rows, lines=np.repeat(rows.lines, counts), unreadable=reasons))


def read_objects(
    objects: Callable[[], Iterator[Objects]], fields: Sequence[str], label: str
) -> Iterator[Chunk]:
    """The fields of these events."""
    return starmap(_FieldResolver(fields, label).chunk, objects())


class _FieldResolver:
    """Finds the key of each field. It may first appear in any chunk, as events can differ."""

    def __init__(self, fields: Sequence[str], label: str) -> None:
        self._label = label
        self._fields = fields
        self._paths: dict[str, str] = {}  # only of the fields found so far
        self._known: list[str] = []

    def chunk(self, events: Sequence[Any], rows: Chunk) -> Chunk:
        columns = [self._column(field, events) for field in self._fields]
        cause = ""
        if rows.unreadable and not self._known:
            row, reason = min(rows.unreadable.items())
            cause = f"; line {rows.lines[row]} cannot be read ({reason})"
        missing = [field for field in self._fields if field not in self._paths]
        absent = {field: cause or field_suggestion(field, self._known) for field in missing}
        return replace(rows, frame=records.side_by_side(columns, len(events)), absent=absent)

    def _column(self, field: str, events: Sequence[Any]) -> pl.Series:
        column = records.column(field, records.values_at(events, self._paths.get(field, field)))
        if field in self._paths or column.null_count() < len(column):
            self._paths.setdefault(field, field)
            return column
        known = records.paths(events[:_SAMPLE_EVENTS])
        self._known = self._known or known
        if (found := names.find(field, known, self._label)) is None:
            return column
        self._paths[field] = known[found]
        return self._column(field, events)
