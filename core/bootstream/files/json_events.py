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

_SAMPLE_EVENTS = 1000


def read_json_lines(text: Text, fields: Sequence[str]) -> Iterator[Chunk]:
    keys = _Keys(fields, text.label)
    for block in text.lines():
        # A comma after each object is what is left of an array without its brackets.
        lines = block.data.replace(b"},\n", b"}\n").split(b"\n")
        filled = np.flatnonzero(np.fromiter(map(len, map(bytes.strip, lines)), np.int64))
        events, broken = decode_lines([lines[at] for at in filled.tolist()])
        chunk = keys.chunk(events, filled + block.first_line, block.progress)
        yield replace(chunk, broken=broken, has_undecoded=block.has_undecoded)


def read_json(text: Text, fields: Sequence[str]) -> Iterator[Chunk]:
    keys = _Keys(fields, text.label)
    document = Document(text, fields)
    for events, lines in document.batches():
        broken = {row: "not_an_object" for row, e in enumerate(events) if type(e) is not dict}
        chunk = keys.chunk(events, np.array(lines, np.int64), document.progress)
        yield replace(chunk, broken=broken, has_undecoded=True)


class _Keys:
    """Which key each field is, given that events need not all have the same keys."""

    def __init__(self, fields: Sequence[str], label: str) -> None:
        self._label = label
        self._paths = {field: field for field in fields}
        self._unseen = set(fields)
        self._known: list[str] = []

    def chunk(self, events: Sequence[Any], lines: Integers, progress: float) -> Chunk:
        columns = []
        for field in self._paths:
            column = records.column(field, records.values_at(events, self._paths[field]))
            if field in self._unseen:
                if column.null_count() < len(column):
                    self._unseen.remove(field)
                elif self._look_for(field, events):
                    column = records.column(field, records.values_at(events, self._paths[field]))
            columns.append(column)
        absent = {field: suggestion(field, self._known) for field in self._unseen}
        return Chunk(records.side_by_side(columns, len(events)), lines, progress, absent=absent)

    def _look_for(self, field: str, events: Sequence[Any]) -> bool:
        known = records.paths(events[:_SAMPLE_EVENTS])
        self._known = self._known or known
        if (found := names.find(field, known, self._label)) is None:
            return False
        self._paths[field] = known[found]
        self._unseen.remove(field)
        return True
