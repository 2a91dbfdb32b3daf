"""Splitting agrees with Python's own JSON parser, wherever the windows of text end."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.errors import DataError
from bootstream_consumers.decoding import splitting, structure, syntax

TEXT = st.lists(st.sampled_from([*'\\",[]{}\né\ud800', "NaN", "ud"]), max_size=5).map("".join)
JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from([0.5, float("nan"), -float("inf")]) | TEXT,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)
FRAGMENTS = [*'[]{}",:\\-1 ', "NaN", "Infinity", "\\ud800", "\\u"]
WINDOWS = st.sampled_from([1, 2, 7, 1_000])


def lines_of(message, window):
    with pytest.MonkeyPatch.context() as patch:
        for module in (splitting, structure, syntax):
            patch.setattr(module, "WINDOW_BYTES", window)
        patch.setattr(splitting, "_MAX_QUICK_BYTES", window)
        text = b"".join(splitting.as_lines(message))
    *lines, rest = text.split(b"\n")
    assert len(text) <= len(message) + 1
    assert rest == b""
    return lines


@given(JSON, st.sampled_from([None, 1]), WINDOWS)
def test_a_document_gives_a_line_for_each_item(value, indent, window):
    lines = lines_of(b" \n%b\n " % json.dumps(value, indent=indent).encode(), window)
    items = value if isinstance(value, list) else [value]
    assert json.dumps([json.loads(line) for line in lines]) == json.dumps(items)


@given(st.lists(st.sampled_from(FRAGMENTS), max_size=6).map("".join), WINDOWS)
def test_a_line_is_refused_exactly_if_python_cannot_read_it(inside, window):
    message = f"[NaN, {inside}]".encode()
    try:
        items = json.loads(message)
    except ValueError:
        with pytest.raises(DataError):
            lines_of(message, window)
    else:
        assert len(lines_of(message, window)) == len(items)


@given(st.lists(st.sampled_from([b"", b" \r", b"broken", b'{"a": NaN}', b" 1"])), WINDOWS)
def test_json_lines_lose_only_their_blank_lines(lines, window):
    lines = [b"{", *lines, b"{}"]
    assert lines_of(b"\n".join(lines), window) == [line for line in lines if line.strip()]
