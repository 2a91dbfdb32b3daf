"""Rewriting one event, an array or JSON Lines as one line for each event, in bounded memory."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import msgspec
import numpy as np

from bootstream.errors import DataError
from bootstream_consumers.decoding.buffers import Bytes
from bootstream_consumers.decoding.structure import WINDOW_BYTES, slices, windows
from bootstream_consumers.decoding.syntax import ERRORS, is_lenient_json, syntax_error

# An array is split faster with an object for each item, which takes 130 bytes: 4 MB at the most.
_MAX_QUICK_BYTES, _MAX_QUICK_COMMAS = 2**20, 32_000
# Text whose first objects are all broken is not JSON Lines. This many take 0.1 s to check.
MAX_BROKEN_LINES = 10_000

_NOT_SPACE = re.compile(rb"\S")
_LINE_BREAK = re.compile(rb"\n")
_FIRST_LINE = re.compile(rb"(?:\s*\n)?([^\n]*)")
_LATER_OBJECT = re.compile(rb"\n(\{[^\n]*)")
_OBJECT_START = re.compile(rb"\s*\{")
_raw_items = msgspec.json.Decoder(list[msgspec.Raw]).decode


def as_lines(message: Bytes) -> Iterator[bytes]:
    """Parts of a text that has a line for each event, valid or not. A line may span parts.

    Every line ends with a line break, and the text is at most one byte longer than the message.
    Raises `DataError` at once if the message is not JSON.
    """
    view = memoryview(message)
    if bytes(view[:3]) == codecs.BOM_UTF8:
        view = view[3:]
    if not (whole := _stripped(view)):
        raise DataError("there is no JSON at all; send an event, an array of events or JSON Lines")
    is_array = whole[0] == ord("[")
    if is_array and (lines := short_array_lines(whole)):
        return iter([lines])
    if cause := syntax_error(whole):
        if _is_json_lines(view):
            return _without_blank_lines(view)
        if not is_lenient_json(whole):
            raise DataError(f"neither JSON nor JSON Lines in UTF-8: {cause}")
    # In valid JSON a line break is only ever white space.
    if is_array:
        return _item_lines(whole[1:-1])
    return chain((part.replace(b"\n", b" ") for part in slices(whole)), [b"\n"])


def whole_lines(text: memoryview, at_least: int) -> Iterator[memoryview]:
    """Consecutive parts, each up to the first line break after `at_least` bytes."""
    start = 0
    while start < len(text):
        end = _line_end(text, start + at_least)
        yield text[start:end]
        start = end


def _line_end(text: memoryview, start: int) -> int:
    found = _LINE_BREAK.search(text, start)
    return found.end() if found else len(text)


def _stripped(text: memoryview) -> memoryview:
    if not (first := _NOT_SPACE.search(text)):
        return text[:0]
    end = len(text)
    while (tail := bytes(text[max(end - WINDOW_BYTES, 0) : end])).isspace():
        end -= len(tail)
    return text[first.start() : end - len(tail) + len(tail.rstrip())]


def short_array_lines(array: Bytes) -> bytes | None:
    """A faster `as_lines` for a valid array of ordinary size. None for any other text."""
    if len(array) <= _MAX_QUICK_BYTES and (text := bytes(array)).count(b",") <= _MAX_QUICK_COMMAS:
        with suppress(*ERRORS):
            # Valid JSON has no zero byte, so one can mark the ends of the items.
            marked = b"\0".join([*_raw_items(text), b""])
            return marked.replace(b"\n", b" ").replace(b"\0", b"\n")
    return None


def _item_lines(items: memoryview) -> Iterator[bytes]:
    """`items` is what stands between the brackets of a valid array."""
    if _NOT_SPACE.search(items):
        for window in windows(items):
            codes = np.frombuffer(bytearray(window.text.replace(b"\n", b" ")), np.uint8)
            codes[window.commas & (window.depths == 0)] = ord("\n")
            yield codes.tobytes()
        yield b"\n"


def _is_json_lines(text: memoryview) -> bool:
    first = _FIRST_LINE.match(text)
    if not first or not _NOT_SPACE.search(text, first.end()):
        return False
    # The indented lines of a broken document may be objects too, but they are not events.
    later = islice(_LATER_OBJECT.finditer(text, first.end()), MAX_BROKEN_LINES)
    lines = (text[found.start(1) : found.end(1)] for found in chain([first], later))
    return any(_OBJECT_START.match(line) and is_lenient_json(line) for line in lines)


def _without_blank_lines(text: memoryview) -> Iterator[bytes]:
    start = 0
    while start < len(text):
        window = bytes(text[start : start + WINDOW_BYTES])
        if length := window.rfind(b"\n") + 1:
            yield b"\n".join([*filter(bytes.strip, window[:length].split(b"\n")), b""])
            start += length
            continue
        line = text[start : _line_end(text, start)]
        if _NOT_SPACE.search(line):
            yield from slices(line)
            yield b"" if line[-1] == ord("\n") else b"\n"
        start += len(line)
