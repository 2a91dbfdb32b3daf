"""A data frame that several definitions read, each of which may need fields that it lacks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from bootstream.events.batch import Events
from bootstream.events.frames import CHUNK_ROWS, field_names, rereadable, to_frame
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.events.unnesting import unnest as unnested
from bootstream.schema import Definition, Tally
from bootstream.schema.paths import field_suggestion, is_within


class FrameTable:
    """It converts `fields` once, from any kind of frame. Raises `DataError` if it cannot."""

    label, naming = "the data", 'update(data, source="SOURCE")'

    def __init__(self, data: Any, fields: Sequence[str]) -> None:
        data = rereadable(data)
        self._frame = to_frame(data, fields, optional=fields)
        self._names = field_names(data)

    def absent(self, fields: Sequence[str], unnest: str | None) -> Mapping[str, str] | None:
        """The fields that no event has, each with a suggestion. None if there are no events."""
        if not self._frame.height:
            return None
        absent, names = [f for f in fields if self._frame[f].dtype == pl.Null], self._names
        if unnest and unnest not in absent:
            inner = unnested(pl.DataFrame([self._frame[field] for field in fields]), unnest)
            absent = [f for f in absent if f in inner.absent and not is_within(f, inner.names)]
            names = [*inner.names, *names]
        return {field: field_suggestion(field, names) for field in absent}

    def events(self, definition: Definition) -> Iterator[tuple[Events, Tally]]:
        """Every row, transformed, in at least one batch. An absent field is null."""
        frame = pl.DataFrame([self._frame[field] for field in definition.inputs])
        if definition.unnest:
            frame = unnested(frame, definition.unnest).frame
        for first in range(0, max(len(frame), 1), CHUNK_ROWS):
            raw = RawEvents.numbered(frame.slice(first, CHUNK_ROWS), first)
            events, validation = transform(definition, raw)
            yield events, validation.tally()
