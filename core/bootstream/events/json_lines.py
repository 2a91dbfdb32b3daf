"""Decoding of JSON Lines, in which any line may be invalid."""

import json
from collections.abc import Sequence
from typing import Any

import msgspec

from bootstream.events.kafka_connect import unwrapped

_DECODE = msgspec.json.Decoder().decode


def decode_lines(lines: Sequence[bytes]) -> tuple[list[dict[str, Any]], dict[int, str]]:
    """One object for each line, and the reason for each index whose line holds none.

    Such a line gives an empty object. The caller must remove blank lines. Never raises.
    """
    try:
        decoded = list(map(_DECODE, lines))
    except (msgspec.MsgspecError, RecursionError, ValueError):
        decoded = list(map(decode_leniently, lines))
    reasons = {}
    if set(map(type, decoded)) != {dict}:
        for index, value in enumerate(decoded):
            if type(value) is not dict:
                reasons[index] = "invalid_json" if value is ... else "not_an_object"
                decoded[index] = {}
    return unwrapped(decoded), reasons


def decode_leniently(line: bytes) -> Any:
    """Any JSON value, or `...` if the text is not one."""
    try:
        return _DECODE(line)
    except (msgspec.MsgspecError, RecursionError, ValueError):
        pass
    try:
        # Python's own encoder writes NaN and Infinity, often in a field that no metric reads.
        return json.loads(line.decode())
    except (RecursionError, ValueError):
        return ...
