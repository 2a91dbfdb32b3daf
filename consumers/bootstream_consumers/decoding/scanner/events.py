"""The compiled walk over messages and their events, which notes the value of each field."""

from typing import Any, NamedTuple

import numpy as np

from bootstream.kernel.compilation import compiled, inlined, subroutine
from bootstream_consumers.decoding.scanner.paths import NO_FIELD, NOWHERE, ROOT
from bootstream_consumers.decoding.scanner.tokens import (
    FAILED,
    NEWLINE,
    NULL,
    QUOTE,
    SPAN_BITS,
    peek,
    scalar,
    skip_space,
    string,
    unescape,
)

MAX_DEPTH = 64  # deeper events are rare, and the general decoder has the limit that users see
_FULL = -2  # like `FAILED`, when no row is left for an event
_IN_ARRAY = -1
_OBJECT, _OBJECT_END, _ARRAY, _ARRAY_END, _COMMA, _COLON, _DOT = b"{}[],:."


class Table(NamedTuple):
    """What the walk writes to."""

    kinds: Any
    words: Any
    """Both by field and row. See `tokens`."""
    extents: Any
    """By row, where the event begins and ends."""
    visits: Any
    """By node of the trie, where the last event that reached it begins."""
    stack: Any
    """For each open object its node, and for each open array `_IN_ARRAY`."""
    key: Any
    """Room for a key, once unescaped. No event may be longer."""


@compiled
def scan(text: Any, starts: Any, ends: Any, trie: Any, table: Any, lines: bool, counts: Any) -> int:
    """Fill rows, and `counts` with each message's number of events or `FAILED`.

    With `lines`, each must be one object. Returns how many messages had room in the table.
    """
    row = 0
    for message in range(len(starts)):
        after = _message(text, starts[message], ends[message], trie, table, lines, row)
        if after == _FULL:
            return message
        counts[message] = FAILED if after == FAILED else after - row
        row = max(row, after)
    return len(starts)


@compiled
def gather(text: Any, words: Any) -> Any:
    """The strings at these spans, unescaped, each with a zero byte after it."""
    size = 0
    for word in words:
        size += (word & (1 << SPAN_BITS) - 1) + 1
    out, size = np.empty(size, np.uint8), 0
    for word in words:
        start = word >> SPAN_BITS
        size = unescape(text, start, start + (word & (1 << SPAN_BITS) - 1), out, size) + 1
        out[size - 1] = 0
    return out[:size]


@inlined
def _message(text: Any, at: int, end: int, trie: Any, table: Any, single: bool, row: int) -> int:
    """One event, an array of events or JSON Lines. Returns the next free row."""
    at, first_row = skip_space(text, at, end), row
    is_array = not single and peek(text, at, end) == _ARRAY
    if is_array:
        at = skip_space(text, at + 1, end)
    has_more = not (is_array and peek(text, at, end) == _ARRAY_END)
    while has_more:
        after: int = _event(text, at, end, trie, table, row)
        if after < 0:
            return after
        start, at, row = at, skip_space(text, after, end), row + 1
        has_more = peek(text, at, end) == _COMMA if is_array else at < end
        if is_array:
            at = skip_space(text, at + has_more, end)
        elif has_more or row > first_row + 1:
            # In JSON Lines, a line break stands after each event but the last, and within none.
            ends_line = not has_more or _has_newline(text, after, at)
            if single or not ends_line or _has_newline(text, start, after):
                return FAILED
    if is_array and (peek(text, at, end) != _ARRAY_END or skip_space(text, at + 1, end) < end):
        return FAILED
    return row


@inlined
def _event(text: Any, start: int, end: int, trie: Any, table: Any, row: int) -> int:
    """Fill a row from one object, and return where that ends."""
    if peek(text, start, end) != _OBJECT:
        return FAILED
    if row == table.kinds.shape[1]:
        return _FULL
    for field in range(len(table.kinds)):
        table.kinds[field, row] = NULL
    at, end = start, min(end, start + len(table.key))
    depth, node = 0, NOWHERE
    while True:
        # 1. A value, whose path leads to `node`.
        byte, field, is_first = peek(text, at, end), trie.fields[node], False
        if byte in (_OBJECT, _ARRAY):
            is_entered = byte == _ARRAY and trie.children[node, _ARRAY] != NOWHERE
            if field != NO_FIELD or is_entered or depth == MAX_DEPTH:
                return FAILED
            inside = trie.children[node, _DOT] if depth else ROOT
            table.stack[depth] = _IN_ARRAY if byte == _ARRAY else inside
            at, depth, is_first = at + 1, depth + 1, True
        else:
            at, kind, word = scalar(text, at, end)
            if at == FAILED:
                return FAILED
            if field != NO_FIELD:
                table.kinds[field, row], table.words[field, row] = kind, word

        # 2. The brackets that close here, and then the comma before the next item.
        at = skip_space(text, at, end)
        while peek(text, at, end) == (
            _ARRAY_END if table.stack[depth - 1] == _IN_ARRAY else _OBJECT_END
        ):
            if depth == 1:
                table.extents[row, 0], table.extents[row, 1] = start, at + 1
                return at + 1
            at, depth, is_first = skip_space(text, at + 1, end), depth - 1, False
        if not is_first:
            if peek(text, at, end) != _COMMA:
                return FAILED
            at = skip_space(text, at + 1, end)

        # 3. In an object, that item's key. Of two values for a path, the general decoder chooses.
        node = NOWHERE
        if table.stack[depth - 1] != _IN_ARRAY:
            at, node = _key(text, at, end, trie, table, table.stack[depth - 1])
            if at == FAILED or (node != NOWHERE and table.visits[node] == start):
                return FAILED
            table.visits[node] = start


@inlined
def _key(text: Any, at: int, end: int, trie: Any, table: Any, node: int) -> tuple[int, int]:
    """A key and its colon. Returns where the value begins, and the node that the key leads to."""
    if peek(text, at, end) != QUOTE:
        return FAILED, NOWHERE
    after, has_escape = string(text, at, end)
    if after == FAILED:
        return FAILED, NOWHERE
    if has_escape:
        node = _follow(trie, node, table.key, 0, unescape(text, at + 1, after - 1, table.key, 0))
    else:
        node = _follow(trie, node, text, at + 1, after - 1)
    at = skip_space(text, after, end)
    return skip_space(text, at + 1, end) if peek(text, at, end) == _COLON else FAILED, node


@inlined
def _follow(trie: Any, node: Any, text: Any, at: int, end: int) -> Any:
    while at < end and node != NOWHERE:
        node, at = np.int64(trie.children[np.uint64(node), text[np.uint64(at)]]), at + 1
    return node


@subroutine
def _has_newline(text: Any, start: int, stop: int) -> bool:
    found = False
    for at in range(start, stop):
        found |= text[np.uint64(at)] == NEWLINE
    return found
