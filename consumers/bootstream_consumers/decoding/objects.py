"""The general decoder, which reads any message, with a Python object for each event."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bootstream.kernel import Integers
from bootstream.schema import Unreadable
from bootstream_consumers.decoding.blocks import Blocks, Event
from bootstream_consumers.decoding.field_values import (
    LATER_NAME_SAMPLE,
    NAME_SAMPLE,
    FieldValues,
    sample,
)
from bootstream_consumers.decoding.framing import prefix_size
from bootstream_consumers.decoding.json import line_blocks, message_blocks
from bootstream_consumers.decoding.limits import MAX_MESSAGE_BYTES, TOO_LARGE
from bootstream_consumers.decoding.payloads import Payload
from bootstream_consumers.decoding.projection import Projection
from bootstream_consumers.decoding.schemas import Schemas
from bootstream_consumers.decoding.structure import WINDOW_BYTES

_MIN_COUNTED_BYTES = 32  # even an empty Protobuf message gives a value for each field
_TOMBSTONE = Unreadable("tombstone", "the message has no value")
_FRAMED = Unreadable(
    "no_registry", "it looks framed for a schema registry; set the source's registry"
)


class Objects(NamedTuple):
    """The events of some messages. An unreadable one has None for each field."""

    counts: Integers
    """The number of events in each message."""
    values: FieldValues
    faults: dict[int, Unreadable]
    """By event."""


@dataclass(frozen=True)
class ObjectDecoder:
    """Decodes JSON, framed messages and flat stream entries to the values of `fields`."""

    fields: Collection[str]
    schemas: Schemas | None = None
    json_lines: bool = False

    def decode(self, payloads: Sequence[Payload], max_rows: int) -> Objects:
        """Never raises on bad data, which it lists in `faults`. Raises `RegistryDown`.

        It may stop after any message that ends past `max_rows`; `counts` shows where.
        """
        types = set(map(type, payloads))
        projection = self._projection if bytes in types else None
        singles: list[Any] = []
        others: Sequence[int] = range(len(payloads))
        if projection:
            singles, others = projection.decode(payloads, all_bytes=types == {bytes})
        elif types == {dict}:
            singles, others = list(payloads), ()
        rows = _Rows(self.fields, projection)
        counts = np.ones(len(payloads), np.int64)
        taken = 0
        for index in others:
            if singles:
                rows.records += singles[taken:index]
            payload = payloads[index]
            size = len(payload) if isinstance(payload, bytes) else 0
            counts[index], taken = rows.add_message(self.blocks(payload), size), index + 1
            if rows.values.rows >= max_rows:
                counts = counts[:taken]
                break
        else:
            rows.records += singles[taken:]
        rows.collect(compact=False)
        # A projection's records lack the other keys, so a few messages are decoded again.
        whole = self._sampled(payloads, singles) if projection else sample(singles)
        rows.values.search(whole)
        return Objects(counts, rows.values, rows.faults)

    @cached_property
    def _projection(self) -> Projection | None:
        applies = not (self.json_lines or self.schemas) and Projection.can_read(self.fields)
        return Projection(self.fields) if applies else None

    def blocks(self, payload: Payload) -> Blocks:
        """The whole events of one message. Raises `RegistryDown`."""
        if not isinstance(payload, bytes):
            return [[_TOMBSTONE if payload is None else payload]]
        if self.json_lines:
            return line_blocks(payload)
        if len(payload) > MAX_MESSAGE_BYTES:
            return [[TOO_LARGE]]
        is_framed = prefix_size(payload)
        if self.schemas and (is_framed or self.schemas.reads_bare):
            return self.schemas.blocks(payload)
        return [[_FRAMED]] if is_framed else message_blocks(payload)

    def _sampled(self, payloads: Sequence[Payload], singles: Sequence[Any]) -> Iterator[Event]:
        """Whole events, for a sample of the messages that a projection has read."""
        for payload, record in zip(sample(payloads), sample(singles), strict=True):
            if record is not None:
                for events in self.blocks(payload):
                    yield from events


class _Rows:
    """The rows of one `decode`. It keeps whole events only until they fill a window of text."""

    def __init__(self, fields: Collection[str], projection: Projection | None) -> None:
        self.values, self._projection = FieldValues(fields, projection), projection
        self.faults: dict[int, Unreadable] = {}
        self.records: list[Any] = []
        """The rows that are not yet in `values`."""
        self._events: list[Event] = []
        self._size = 0

    def __len__(self) -> int:
        return self.values.rows + len(self.records)

    def add_message(self, blocks: Blocks, size: int) -> int:
        """Add the events of a message of `size` bytes, and return their number."""
        count = 0
        for events in blocks:
            count += len(events)
            self._events += events
            readable: list[Any] = events
            if Unreadable in map(type, events):
                faults = enumerate(events, len(self))
                self.faults |= {row: e for row, e in faults if isinstance(e, Unreadable)}
                readable = [{} if isinstance(event, Unreadable) else event for event in events]
            self.records += (
                map(self._projection.record_of, readable) if self._projection else readable
            )
            self._size += max(size, _MIN_COUNTED_BYTES)
            if self._size >= WINDOW_BYTES:
                self.collect(compact=True)
        return count

    def collect(self, *, compact: bool) -> None:
        """Move the records into `values`."""
        size = LATER_NAME_SAMPLE if self.values.rows else NAME_SAMPLE
        self.values.add(self.records, compact=compact)
        self.values.search(sample(self._events, size))
        self.records, self._events, self._size = [], [], 0
