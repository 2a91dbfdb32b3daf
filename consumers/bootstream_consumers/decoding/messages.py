"""A list of messages as one frame, with a row for every event, readable or not."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self, TypeVar

import numpy as np
import polars as pl

from bootstream.events.records import columns, paths, take_rows
from bootstream.kernel import Integers, Mask
from bootstream.schema import Unreadable
from bootstream_consumers.decoding.json import MAX_MESSAGE_BYTES, Event, line_events, message_events
from bootstream_consumers.decoding.projection import Projection
from bootstream_consumers.decoding.schema_registry import RegistryClient

Payload = bytes | dict[str, str] | Unreadable | None
"""A message: bytes to decode, the fields of a flat entry, or None for a tombstone."""

NAME_SAMPLE = 100  # events searched for "did you mean": more find rarer names, but take longer
T = TypeVar("T")

_TOMBSTONE = Unreadable("tombstone", "the message has no value")
_OVERSIZED = Unreadable("oversized_message", f"over {MAX_MESSAGE_BYTES >> 20} MB")
_FRAMED = Unreadable(
    "no_registry", "it looks framed for a schema registry; set the source's registry"
)


@dataclass(frozen=True)
class Decoded:
    """The events of some messages. The row of an unreadable event is all null."""

    frame: pl.DataFrame
    first_rows: Integers
    """The first row of each message, followed by the number of rows."""
    faults: dict[int, Unreadable]
    """By row."""
    names: list[str]
    """The field names in a sample of the events. Empty unless some column is all null."""

    def only(self, messages: Mask) -> Self:
        """The rows of the messages that the mask selects."""
        counts = np.diff(self.first_rows)
        kept = np.repeat(messages, counts)
        moved = (np.cumsum(kept) - 1).tolist()
        return replace(
            self,
            frame=take_rows(self.frame, np.flatnonzero(kept)),
            first_rows=np.append(0, np.cumsum(counts[messages])),
            faults={moved[row]: fault for row, fault in self.faults.items() if kept[row]},
        )


@dataclass(frozen=True)
class Decoder:
    """Decodes JSON, framed messages and flat stream entries to a column for each of `fields`."""

    fields: Collection[str]
    schemas: RegistryClient | None = None
    json_lines: bool = False

    def decode(self, payloads: Sequence[Payload]) -> Decoded:
        """Never raises on bad data, which it lists in `faults`. Raises `RegistryDown`."""
        types = set(map(type, payloads))
        projection = self._projection if bytes in types else None
        records: list[Any] = []
        others: Sequence[int] = range(len(payloads))
        if projection:
            records, others = projection.decode(payloads, all_bytes=types == {bytes})
        elif types == {dict}:
            records, others = list(payloads), ()
        faults: dict[int, Unreadable] = {}
        counts = np.ones(len(payloads), np.int64)
        if others:
            singles, records, taken = records, [], 0
            for index in others:
                records += singles[taken:index]
                events = self._events(payloads[index])
                counts[index], taken = len(events), index + 1
                for event in events:
                    if isinstance(event, Unreadable):
                        faults[len(records)], event = event, {}
                    records.append(projection.record_of(event) if projection else event)
            records += singles[taken:]
        frame = projection.columns(records) if projection else columns(records, self.fields)
        names = []
        if any(column.null_count() == frame.height for column in frame):
            if projection:  # its records lack the other keys
                records = list(chain.from_iterable(map(self._events, _sample(payloads))))
            names = paths(_sample(records))
        return Decoded(frame, np.append(0, np.cumsum(counts)), faults, names)

    @cached_property
    def _projection(self) -> Projection | None:
        applies = not (self.json_lines or self.schemas) and Projection.can_read(self.fields)
        return Projection(self.fields) if applies else None

    def _events(self, payload: Payload) -> list[Event]:
        if not isinstance(payload, bytes):
            return [_TOMBSTONE if payload is None else payload]
        if self.json_lines:
            return line_events(payload.removesuffix(b"\n").split(b"\n"))
        if len(payload) > MAX_MESSAGE_BYTES:
            return [_OVERSIZED]
        if len(payload) >= 5 and payload[0] == 0:
            return self.schemas.events(payload) if self.schemas else [_FRAMED]
        return message_events(payload)


def _sample(items: Sequence[T]) -> Sequence[T]:
    return items[:: len(items) // NAME_SAMPLE + 1]
