"""JSON messages: one event, an array of events, or JSON Lines."""

import codecs
import json
from collections.abc import Sequence
from itertools import compress, count
from typing import Any

import msgspec
import numpy as np

from bootstream.errors import DataError
from bootstream.events.json_lines import decode_lines
from bootstream.schema import Unreadable

MAX_MESSAGE_BYTES = 32 * 2**20  # bounds the memory that decoding one message takes
MAX_NESTING = 256  # well below Python's recursion limit of 1,000

Event = dict[str, Any] | Unreadable

_FAULTS = {reason: Unreadable(reason) for reason in ("invalid_json", "not_an_object")}
_TOO_DEEP = Unreadable("oversized_nesting", f"over {MAX_NESTING} levels deep")
_NOT_OPENERS = bytes(set(range(256)) - set(b"[{"))
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_ERRORS = (msgspec.MsgspecError, RecursionError, ValueError)
_decode_raw = msgspec.json.Decoder(msgspec.Raw).decode
_decode_raw_items = msgspec.json.Decoder(list[msgspec.Raw]).decode


def is_within_limits(data: object) -> bool:
    """Whether it is bytes that are neither too long nor too deeply nested."""
    return isinstance(data, bytes) and len(data) <= MAX_MESSAGE_BYTES and not _too_deep(data)


def message_events(message: bytes) -> list[Event]:
    """The events of a message in any of the three forms. Never raises."""
    try:
        return line_events(event_lines(message))
    except DataError as error:
        return [Unreadable("invalid_json", str(error))]


def line_events(lines: Sequence[bytes]) -> list[Event]:
    """One event for each line. Never raises."""
    decoded, broken = decode_lines(lines)
    events: list[Event] = list(decoded)
    for index, reason in broken.items():
        events[index] = _FAULTS[reason]
    if max(map(len, lines), default=0) > 2 * MAX_NESTING:
        for index in compress(count(), map(_too_deep, lines)):
            events[index] = _TOO_DEEP
    return events


def event_lines(message: bytes) -> list[bytes]:
    """A line of text for each event, valid or not. Raises `DataError` if not JSON."""
    message = message.removeprefix(codecs.BOM_UTF8)
    if not (whole := message.strip()):
        raise DataError("there is no JSON at all; send an event, an array of events or JSON Lines")
    try:
        items = _decode_raw_items(whole) if whole.startswith(b"[") else [_decode_raw(whole)]
        # In valid JSON a line break is only ever white space.
        return [bytes(item).replace(b"\n", b" ") for item in items]
    except _ERRORS as error:
        cause = str(error) if isinstance(error, msgspec.DecodeError) else "it is nested too deeply"
    lines = [line for line in message.split(b"\n") if line.strip()]
    # The indented lines of a broken document may be objects too, but they are not events.
    candidates = (line for line in lines if line is lines[0] or line.startswith(b"{"))
    if len(lines) > 1 and any(map(_is_object, candidates)):
        return lines
    try:
        # Python's own encoder writes NaN and Infinity, which are not JSON.
        lenient = json.loads(whole.decode())
        values = lenient if isinstance(lenient, list) else [lenient]
        return [json.dumps(value).encode() for value in values]
    except _ERRORS:
        raise DataError(f"neither JSON nor JSON Lines in UTF-8: {cause}") from None


def _is_object(line: bytes) -> bool:
    return not decode_lines([line])[1]


def _too_deep(text: bytes) -> bool:
    if len(text) <= 2 * MAX_NESTING or len(text.translate(None, _NOT_OPENERS)) <= MAX_NESTING:
        return False
    bare = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    outside_strings = np.frombuffer(b"".join(bare.split(b'"')[::2]), np.uint8)
    opens = (outside_strings == ord("[")) | (outside_strings == ord("{"))
    return bool(np.cumsum(np.where(opens, 1, -1)).max(initial=0) > MAX_NESTING)
