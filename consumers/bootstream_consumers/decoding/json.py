"""JSON messages: one event, an array of events, or JSON Lines."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from bootstream.errors import DataError
from bootstream.events.json_lines import decode_lines
from bootstream.schema import Unreadable
from bootstream_consumers.decoding.blocks import NOT_AN_OBJECT, Blocks, Event
from bootstream_consumers.decoding.buffers import Bytes
from bootstream_consumers.decoding.limits import (
    MAX_EVENT_VALUES,
    MAX_MESSAGE_BYTES,
    MAX_MESSAGE_EVENTS,
    MAX_NESTING,
    TOO_DEEP,
    TOO_MANY,
    TOO_WIDE,
)
from bootstream_consumers.decoding.splitting import as_lines, short_array_lines
from bootstream_consumers.decoding.structure import WINDOW_BYTES, depth_of, slices, values_in

_FAULTS = {"invalid_json": Unreadable("invalid_json"), "not_an_object": NOT_AN_OBJECT}
_NOT_OPENERS = bytes(set(range(256)) - set(b"[{"))


def is_within_limits(data: object) -> bool:
    """Whether it is bytes that may be decoded whole, as one event."""
    return isinstance(data, bytes) and len(data) <= MAX_MESSAGE_BYTES and not _past_limit(data)


def has_too_many_values(event: Bytes) -> bool:
    # A value takes at least two bytes, with its comma or bracket.
    return len(event) > 2 * MAX_EVENT_VALUES and values_in(event) > MAX_EVENT_VALUES


def message_blocks(message: bytes) -> Blocks:
    """The events of a message in any of the three forms. Never raises."""
    if len(message) <= WINDOW_BYTES and (lines := short_array_lines(message)):
        return line_blocks(lines)
    try:
        may_have_too_many = len(message) > 2 * MAX_MESSAGE_EVENTS
        if may_have_too_many and _count_events(message) > MAX_MESSAGE_EVENTS:
            return [[TOO_MANY]]
        return _blocks(as_lines(message))
    except DataError as error:
        return [[Unreadable("invalid_json", str(error))]]


def line_blocks(lines: bytes) -> Blocks:
    """One event for each line. Never raises."""
    if len(lines) <= WINDOW_BYTES:
        return [_line_events(lines.removesuffix(b"\n").split(b"\n"))]
    return _blocks(chain(slices(lines), [] if lines.endswith(b"\n") else [b"\n"]))


def _count_events(message: bytes) -> int:
    return sum(part.count(b"\n") for part in as_lines(message))


def _blocks(parts: Iterable[bytes]) -> Iterator[list[Event]]:
    begun: list[bytes] = []
    for part in parts:
        *lines, rest = part.split(b"\n")
        if lines:
            lines[0], begun = b"".join([*begun, lines[0]]), []
            yield _line_events(lines)
        begun.append(rest)


def _line_events(lines: Sequence[bytes]) -> list[Event]:
    oversized = {}
    if max(map(len, lines)) > 2 * MAX_NESTING:
        oversized = {at: fault for at, fault in enumerate(map(_past_limit, lines)) if fault}
        lines = [b"{}" if at in oversized else line for at, line in enumerate(lines)]
    decoded, broken = decode_lines(lines)
    events: list[Event] = list(decoded)
    for index, reason in broken.items():
        events[index] = _FAULTS[reason]
    for index, fault in oversized.items():
        events[index] = fault
    return events


def _past_limit(event: bytes) -> Unreadable | None:
    if len(event) <= 2 * MAX_NESTING:
        return None
    if len(event.translate(None, _NOT_OPENERS)) > MAX_NESTING and depth_of(event) > MAX_NESTING:
        return TOO_DEEP
    return TOO_WIDE if has_too_many_values(event) else None
