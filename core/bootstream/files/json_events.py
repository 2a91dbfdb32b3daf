"""Events from JSON Lines and from JSON documents."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from bootstream.errors import suggestion
from bootstream.events import records
from bootstream.events.json_lines import decode_lines
from bootstream.files import names
from bootstream.files.chunks import Chunk
from bootstream.files.json_document import Document
from bootstream.files.text import Text
from bootstream.kernel import Integers

_SAMPLE_EVENTS = 1000  # searched in each chunk for a similar key; trades time against rare keys


def read_json_lines(text: Text, fields: Sequence[str]) -> Iterator[Chunk]:
    """One row for each line that is not blank. Invalid JSON makes only that row unreadable."""
    resolver = _FieldResolver(fields, text.label)
    for block in text.lines():
        # A comma after each object is what is left of an array without its brackets.
        # One before the closing brace is a slip of hand editing.
        lines = block.data.replace(b"},\n", b"}\n").replace(b",}\n", b"}\n").split(b"\n")
        filled = np.flatnonzero(np.fromiter(map(len, map(bytes.strip, lines)), np.int64))
        events, reasons = decode_lines([lines[at] for at in filled.tolist()])
        chunk = resolver.chunk(events, filled + block.first_line, block.progress)
        yield replace(chunk, unreadable=reasons, has_undecoded=block.has_undecoded)


def read_json(text: Text, fields: Sequence[str]) -> Iterator[Chunk]:
    """One row for each event of a document. Raises `DataError` for invalid JSON."""
    resolver = _FieldResolver(fields, text.label)
    document = Document(text, fields)
    for events, lines in document.batches():
        reasons = {row: "not_an_object" for row, e in enumerate(events) if type(e) is not dict}
        chunk = resolver.chunk(events, np.array(lines, np.int64), document.progress)
        yield replace(chunk, unreadable=reasons, has_undecoded=True)


class _FieldResolver:
    """Finds the key of each field. It may first appear in any chunk, as events can differ."""

    def __init__(self, fields: Sequence[str], label: str) -> None:
        self._label = label
        self._fields = fields
        self._paths: dict[str, str] = {}  # only of the fields found so far
        self._known: list[str] = []

    def chunk(self, events: Sequence[Any], lines: Integers, progress: float) -> Chunk:
        columns = [self._column(field, events) for field in self._fields]
        absent = {f: suggestion(f, self._known) for f in self._fields if f not in self._paths}
        return Chunk(records.side_by_side(columns, len(events)), lines, progress, absent=absent)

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
