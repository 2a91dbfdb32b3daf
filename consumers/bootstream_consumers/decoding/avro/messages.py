"""Avro messages: one event, or an array of events."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from bootstream.schema import Unreadable
from bootstream_consumers.decoding.avro.schema import Array, InvalidSchema, Schema, Type, Union
from bootstream_consumers.decoding.avro.values import (
    MALFORMED,
    Budget,
    OverBudget,
    Read,
    Readers,
    read_count,
    read_size,
)
from bootstream_consumers.decoding.blocks import NOT_AN_OBJECT, Blocks, Event
from bootstream_consumers.decoding.limits import (
    MAX_EVENT_VALUES,
    MAX_MESSAGE_EVENTS,
    MAX_NESTING,
    TOO_DEEP,
    TOO_MANY,
    TOO_WIDE,
)
from bootstream_consumers.decoding.structure import WINDOW_BYTES

# Nulls and records take no bytes, so a few bytes can claim any number of them, and batches are
# sized by bytes. Real data has at most about two values a byte. At eight, one window of messages
# decodes to about 75 MB.
MAX_VALUES_PER_BYTE = 8
SPARE_VALUES = 64  # beside those and the schema's fields, so that no short list reaches the limit
BLOCK_VALUES = WINDOW_BYTES // 2  # the most that a window of JSON holds

_TOO_DENSE = Unreadable(
    "oversized_message", f"it claims over {MAX_VALUES_PER_BYTE} values for each of its bytes"
)


class _PastLimit(Exception):
    """Its argument is the message's reject."""


class AvroDecoder:
    """Reads the messages of one schema, given as for `Schema`. Raises `InvalidSchema`.

    A logical value that is out of range becomes `INVALID` text, which only its readers reject.
    """

    def __init__(self, texts: Iterable[str], label: str) -> None:
        self._invalid = Unreadable("invalid_avro", f"by schema {label}")
        self._budget = Budget()
        try:
            schema = Schema(texts)
            self._read = self._top_level(schema.root, Readers(schema, self._budget))
        except RecursionError:
            raise InvalidSchema("it is nested too deeply") from None
        self._spare = SPARE_VALUES + schema.field_count

    def blocks(self, body: bytes) -> Blocks:
        """The events of a message, or one reject if any of its bytes do not fit. Never raises."""
        try:
            return self._read(body, 0)
        except _PastLimit as error:
            return [[error.args[0]]]
        except RecursionError:  # only if the caller's own stack is very deep
            return [[TOO_DEEP]]
        except MALFORMED:
            return [[self._invalid]]

    def _top_level(self, kind: Type, readers: Readers) -> Callable[[bytes, int], Blocks]:
        if isinstance(kind, Array):
            return partial(self._array, readers.of(kind.items))
        if not isinstance(kind, Union):
            return partial(self._single, readers.of(kind))
        branches = [self._top_level(branch, readers) for branch in kind.branches]

        def read(body: bytes, at: int) -> Blocks:
            index, at = read_size(body, at)
            return branches[index](body, at)

        return read

    def _single(self, read: Read, body: bytes, at: int) -> Blocks:
        event, at, _ = self._event(read, body, at, self._spare + MAX_VALUES_PER_BYTE * len(body))
        if at != len(body):
            raise ValueError("the event and the message end at different bytes")
        return [[event]]

    def _array(self, read: Read, body: bytes, at: int) -> Blocks:
        if len(body) <= WINDOW_BYTES:
            return list(self._array_blocks(read, body, at))
        # A long message is read twice: to find a fault before any event counts, and then to hand
        # over its events without holding them all.
        deque(self._array_blocks(read, body, at), maxlen=0)
        return self._array_blocks(read, body, at)

    def _array_blocks(self, read: Read, body: bytes, at: int) -> Iterator[list[Event]]:
        left = self._spare + MAX_VALUES_PER_BYTE * len(body)
        events: list[Event] = []
        total = held = 0
        while True:
            count, at = read_count(body, at)
            if not count:
                break
            total, left = total + count, left - count
            if total > MAX_MESSAGE_EVENTS or left < 0:
                raise _PastLimit(TOO_MANY if total > MAX_MESSAGE_EVENTS else _TOO_DENSE)
            for _ in range(count):
                if held >= BLOCK_VALUES:
                    yield events
                    events, held = [], 0
                event, at, values = self._event(read, body, at, left)
                events.append(event)
                left, held = left - values, held + values + 1
        if at != len(body):
            raise ValueError("the array and the message end at different bytes")
        yield events

    def _event(self, read: Read, body: bytes, at: int, left: int) -> tuple[Event, int, int]:
        """An event of up to `left` values, the position after it, and the number of its values."""
        budget = self._budget
        budget.values = allowed = left if left < MAX_EVENT_VALUES else MAX_EVENT_VALUES
        budget.levels = MAX_NESTING
        value: Any
        try:
            value, at = read(body, at)
        except OverBudget:
            too_large = TOO_WIDE if allowed == MAX_EVENT_VALUES else _TOO_DENSE
            raise _PastLimit(TOO_DEEP if budget.levels < 0 else too_large) from None
        return value if type(value) is dict else NOT_AN_OBJECT, at, allowed - budget.values
