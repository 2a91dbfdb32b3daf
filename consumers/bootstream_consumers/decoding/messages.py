"""A list of messages as one frame, with a row for every event, readable or not."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import polars as pl

from bootstream.arrays import Integers
from bootstream.events.records import columns, paths
from bootstream_consumers.decoding.json import (
    MAX_MESSAGE_BYTES,
    Event,
    line_events,
    message_events,
    objects,
)
from bootstream_consumers.sources.reader import Payload, Unreadable

if TYPE_CHECKING:
    from bootstream_consumers.decoding.registry import Schemas

NAME_SAMPLE = 100

_TOMBSTONE = Unreadable("tombstone", "the message has no value")
_OVERSIZED = Unreadable("oversized_message", f"over {MAX_MESSAGE_BYTES >> 20} MB")
_FRAMED = Unreadable(
    "no_registry", "it looks framed for a schema registry; set the source's registry"
)


@dataclass(frozen=True)
class Decoded:
    frame: pl.DataFrame
    """The row of an unreadable event is all null."""
    firsts: Integers | None
    """Each message's first row, and then the height; None if each message is one row."""
    faults: dict[int, Unreadable]
    """By row."""
    names: list[str]
    """The paths in a sample of the events, if some field is null throughout."""


@dataclass(frozen=True)
class Decoder:
    fields: Collection[str]
    schemas: "Schemas | None" = None
    json_lines: bool = False

    def decode(self, payloads: Sequence[Payload]) -> Decoded:
        """Never raises on data. Raises `RegistryDown`."""
        records, others = self._single_objects(payloads)
        faults: dict[int, Unreadable] = {}
        firsts = None
        if others:
            singles, records, taken = records, [], 0
            counts = np.ones(len(payloads), np.int64)
            for index in others:
                records += singles[taken:index]
                events = self._events(payloads[index])
                counts[index], taken = len(events), index + 1
                for event in events:
                    if isinstance(event, Unreadable):
                        faults[len(records)], event = event, {}
                    records.append(event)
            records += singles[taken:]
            firsts = np.concatenate([[0], np.cumsum(counts)])
        frame = columns(records, self.fields)
        return Decoded(frame, firsts, faults, self._names(records, frame))

    def _single_objects(
        self, payloads: Sequence[Payload]
    ) -> tuple[list[dict[str, Any]], Sequence[int]]:
        """The usual case at full speed, and the indices of the messages that need more."""
        types = set(map(type, payloads))
        if types == {dict}:
            return cast("list[dict[str, Any]]", payloads), ()
        if self.json_lines or self.schemas:
            return [], range(len(payloads))
        texts = cast("Sequence[bytes]", payloads)
        if types != {bytes} or max(map(len, texts)) > MAX_MESSAGE_BYTES:
            texts = [
                each if isinstance(each, bytes) and len(each) <= MAX_MESSAGE_BYTES else b""
                for each in payloads
            ]
        records, faults = objects(texts)
        return records, sorted(faults)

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

    def _names(self, records: Sequence[dict[str, Any]], frame: pl.DataFrame) -> list[str]:
        if all(column.null_count() < frame.height for column in frame):
            return []
        return paths(records[:: len(records) // NAME_SAMPLE + 1])
