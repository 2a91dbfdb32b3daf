"""Decoding only the keys that the metrics read, which takes half the time of whole objects."""

from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter
from typing import Any

import msgspec

from bootstream.events.kafka_connect import SCHEMA
from bootstream.events.records import values_under
from bootstream.schema.paths import splits
from bootstream_consumers.decoding.json import is_within_limits
from bootstream_consumers.decoding.limits import MAX_NESTING


class Projection:
    """Decodes JSON objects to opaque records, from which `values_at` reads the fields."""

    def __init__(self, fields: Collection[str]) -> None:
        keys = {key for field in fields for key in (field, *(head for head, _ in splits(field)))}
        self._slots = {key: f"slot{at}" for at, key in enumerate({SCHEMA, *keys})}
        self._record: Any = msgspec.defstruct(
            "Record",
            [(slot, Any, None) for slot in self._slots.values()],
            rename={slot: key for key, slot in self._slots.items()},
            gc=False,
        )
        self._decode = msgspec.json.Decoder(self._record).decode

    @staticmethod
    def can_read(fields: Collection[str]) -> bool:
        """False if JSON would have to escape a name, which msgspec does not support."""
        return all(field.isprintable() and not {'"', "\\"} & set(field) for field in fields)

    def decode(self, messages: Sequence[Any], *, all_bytes: bool) -> tuple[list[Any], list[int]]:
        """A record for each message, and the indices of those that are not one plain JSON object.

        Messages are never joined for parsing: a broken one could then merge with the next.
        """
        if not all_bytes or max(map(len, messages)) > 2 * MAX_NESTING:
            messages = [message if is_within_limits(message) else b"" for message in messages]
        records: list[Any] = []
        others, rest = [], iter(messages)
        while len(records) < len(messages):
            try:
                records.extend(map(self._decode, rest))  # it keeps what came before an error
            except (msgspec.MsgspecError, RecursionError, ValueError):
                others.append(len(records))
                records.append(None)
        # What may be an envelope of Kafka Connect must be opened first.
        if dict in map(type, schemas := [getattr(r, self._slots[SCHEMA], None) for r in records]):
            others = sorted(others + [at for at, it in enumerate(schemas) if type(it) is dict])
        return records, others

    def record_of(self, event: Mapping[str, Any]) -> Any:
        return self._record(*map(event.get, self._slots))

    def values_at(self, records: Sequence[Any], field: str) -> list[Any]:
        def values_of(key: str) -> list[Any]:
            return list(map(attrgetter(self._slots[key]), records))

        return values_under(values_of, field)
