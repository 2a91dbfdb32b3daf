"""Checking that text is JSON, without building its values."""

import codecs

import msgspec

from bootstream_consumers.decoding.buffers import Bytes, temporary_buffer
from bootstream_consumers.decoding.structure import WINDOW_BYTES, slices

ERRORS = (msgspec.MsgspecError, RecursionError, ValueError)

# What Python's encoder writes and JSON forbids: these words, and half of a surrogate pair. Each
# stand-in has the same length and is valid in the same places, inside a string or outside.
_STAND_INS = {
    b"-Infinity": b"[       ]",
    b"Infinity": b"[      ]",
    b"NaN": b"[ ]",
    b"\\ud": b"\\u0",
    b"\\uD": b"\\u0",
}
_OVERLAP = max(map(len, _STAND_INS))
_skip = msgspec.json.Decoder(msgspec.Raw).decode


def syntax_error(text: Bytes) -> str | None:
    """Why the text is not one JSON value, or None if it is. It does not check the encoding."""
    try:
        _skip(text)
    except ERRORS as error:
        return str(error) if isinstance(error, msgspec.DecodeError) else "it is nested too deeply"
    return None


def is_lenient_json(text: Bytes) -> bool:
    """Whether it is one value in UTF-8 that `json.loads` reads. It may take one copy of memory."""
    return _is_utf8(text) and (syntax_error(text) is None or _is_json_with_stand_ins(text))


def _is_utf8(text: Bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for part in slices(text):
            decoder.decode(part)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _is_json_with_stand_ins(text: Bytes) -> bool:
    with temporary_buffer(len(text)) as buffer:
        buffer.append(text)
        copy = buffer.view()
        for start in range(0, len(copy), WINDOW_BYTES):
            window = copy[start : start + WINDOW_BYTES + _OVERLAP]
            part = bytes(window)
            for word, stand_in in _STAND_INS.items():
                part = part.replace(word, stand_in)
            window[:] = part
        return syntax_error(copy) is None
