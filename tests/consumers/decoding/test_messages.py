"""Decoding, with arbitrary bytes and arbitrary JSON among good events."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.events.transform import transform
from bootstream.schema import Tally
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.decoding import json as json_module
from bootstream_consumers.decoding import messages, objects
from bootstream_consumers.decoding.limits import MAX_EVENT_VALUES, MAX_MESSAGE_BYTES, MAX_NESTING
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.sources.reader import MessageBatch
from tests.support.consuming import revenue
from tests.support.events import columns

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["user", "amount", "arm", "x"]), inner)
    ),
    max_leaves=6,
)
FRAGMENTS = [b"{", b"}", b"[", b"]", b'"', b'{"amount":', b'1,"user":1}', b"\n", b",", b"\\", b"\0"]
NOISE = st.one_of(
    st.none(),
    st.binary(max_size=30),
    st.lists(st.sampled_from(FRAGMENTS), max_size=6).map(b"".join),
    JSON.map(lambda value: json.dumps(value).encode()),
)
GOOD = st.builds(dict, user=st.integers(0, 9), amount=st.floats(-1e6, 1e6), arm=st.just("good"))


def read(payloads, definition=None, first=0):
    definition = definition or revenue()
    offsets = range(first, first + len(payloads))
    batch = MessageBatch(
        "orders:0", offsets.start, offsets.stop, "", offsets, Payloads.of(payloads)
    )
    chunk = Chunk.decode([batch], Decoder(definition.inputs), lambda _, offset: f"@{offset}")
    events, validation = transform(definition, chunk.raw_events())
    return events, validation.tally()


def amounts(events, arm="good"):
    arms = [events.groups[index] for index in events.group_index]
    return [n for n, group in zip(events.numbers[:, 0], arms, strict=True) if group == (arm,)]


@given(st.lists(GOOD | NOISE, min_size=1, max_size=12))
def test_good_messages_all_count_and_no_message_affects_another(items):
    payloads = [json.dumps(item).encode() if isinstance(item, dict) else item for item in items]
    definition = revenue(entities=[])
    events, tally = read(payloads, definition)
    assert amounts(events) == [item["amount"] for item in items if isinstance(item, dict)]
    assert len(events) == tally.counted
    assert np.isfinite(events.numbers**6).all()

    alone = [read([payload], definition, at) for at, payload in enumerate(payloads)]
    together = sum((own for _, own in alone[1:]), alone[0][1])
    assert (tally.counted, tally.rejects) == (together.counted, together.rejects)
    np.testing.assert_array_equal(events.keys, np.concatenate([own.keys for own, _ in alone]))
    for payload, (_, own) in zip(payloads, alone, strict=True):
        assert own.read or json.loads(payload) == []


@given(st.lists(GOOD | JSON, max_size=8), st.sampled_from([None, 2]))
def test_each_item_of_an_array_is_one_event(items, indent):
    events, tally = read([json.dumps(items, indent=indent).encode()])
    assert tally.read == len(items)
    assert amounts(events) == [item["amount"] for item in items if _is_good(item)]


@given(GOOD, st.lists(GOOD | NOISE, max_size=8), st.sampled_from([b"\n", b"\r\n"]), st.data())
def test_each_line_of_json_lines_is_one_event(good, items, ending, data):
    items.insert(data.draw(st.integers(0, len(items))), good)
    lines = [json.dumps(item).encode() if _is_good(item) else item or b"" for item in items]
    message = ending.join(lines)
    try:
        json.loads(message)  # the noise happens to make one document of it
    except ValueError:
        events, tally = read([message])
        assert tally.read == sum(bool(line.strip()) for line in message.split(b"\n"))
        assert amounts(events) == [item["amount"] for item in items if _is_good(item)]


def _is_good(item):
    return isinstance(item, dict) and item.get("arm") == "good"


def test_equal_events_get_keys_of_their_own():
    events, _ = read([b"[{}, {}, {}]", b"{}", b"{}\n{}"], revenue(value=None, entities=[]))
    assert len(set(events.keys.ravel())) == 6


def nested(depth):
    return b'{"user": 1, "amount": 2, "x": %b%b}' % (b"[" * (depth - 1), b"]" * (depth - 1))


@pytest.mark.parametrize(
    ("payload", "outcome"),
    [
        (b'\xef\xbb\xbf{"user": 1, "amount": 2}', "counted"),
        (b'{"user": 1, "amount": 2, "unread": NaN}', "counted"),
        (b'[{"user": 1, "amount": 2, "unread": Infinity}]', "counted"),
        (b'{"user": 1, "amount": 2, "x": "%b"}' % (b'[\\"{' * 900), "counted"),
        (nested(MAX_NESTING), "counted"),
        (nested(MAX_NESTING + 1), "oversized_nesting"),
        (nested(100_000), "invalid_json"),
        (b'{"user": 1, "amount": 1e200}', "oversized_value"),
        (b'{"user": 1, "amount": 1e999}', "infinite_value"),
        (b'{"user": "\xff", "amount": 2}', "invalid_json"),
        (b'{\n  "items": [\n    {"user": 1, "amount": 2}\n', "invalid_json"),
        (b"", "invalid_json"),
        (b"7", "not_an_object"),
        (None, "tombstone"),
        (b"\0\0\0\0\1\2", "no_registry"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_an_unusual_message_is_one_event_with_a_known_outcome(payload, outcome):
    _, tally = read([payload])
    assert tally.read == 1
    assert list(tally.rejects or ["counted"]) == [outcome]


PATHS = ["a", "a.b", "a.b.c", "b", "slot0", "größe", "a b", 'a"b', "a\\b", "a\nb"]
NESTED = st.recursive(
    st.none() | st.integers(0, 3) | st.just("x"),
    lambda inner: st.dictionaries(st.sampled_from([*PATHS, "c", "b.c"]), inner, max_size=4),
)


@given(
    st.lists(st.dictionaries(st.sampled_from(PATHS), NESTED), min_size=1, max_size=5),
    st.lists(st.sampled_from(PATHS), unique=True, max_size=3),
    st.booleans(),
)
def test_decoding_only_the_fields_equals_decoding_whole_objects(events, fields, escaped):
    payloads = [json.dumps(event, ensure_ascii=escaped).encode() for event in [*events, events]]
    assert Decoder(fields).decode(Payloads.of(payloads)).frame.equals(columns(2 * events, fields))


def test_a_message_over_the_limit_is_rejected_alone():
    small = b'{"user": 1, "amount": 2}'
    _, tally = read([small, small.ljust(MAX_MESSAGE_BYTES + 1), small.ljust(MAX_MESSAGE_BYTES)])
    assert (tally.counted, tally.rejects) == (2, {"oversized_message": 1})
    assert tally.reject_examples[0].position == "@1"


def test_a_metric_that_reads_no_field_counts_only_readable_events():
    _, tally = read([b"{}", b"no", b"[{}, 1]"], revenue(value=None, entities=[], group_by=[]))
    assert (tally.counted, tally.rejects) == (2, {"invalid_json": 1, "not_an_object": 1})


@given(st.lists(st.lists(GOOD | JSON, max_size=4) | JSON, min_size=1, max_size=6))
def test_the_columns_do_not_depend_on_how_often_values_are_collected(values):
    payloads = [json.dumps(value).encode() for value in values]
    decoder = Decoder(["user", "amount", "x.arm"])
    whole = decoder.decode(Payloads.of(payloads))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(objects, "WINDOW_BYTES", 1)
        parts = decoder.decode(Payloads.of(payloads))
    assert (parts.frame.schema, parts.faults) == (whole.frame.schema, whole.faults)
    assert parts.frame.equals(whole.frame)


@pytest.mark.parametrize("json_lines", [False, True])
def test_decoding_keeps_only_the_values_that_are_read(json_lines):
    payload = b'{"amont": 1, "x": [%b{}]}\n' % (b"{}," * 100) * 4_000
    tracemalloc.start()
    try:
        decoded = Decoder(["amount", "x"], json_lines=json_lines).decode(Payloads.of([payload]))
        assert tracemalloc.get_traced_memory()[1] < 15e6  # the events take 30 MB as objects
    finally:
        tracemalloc.stop()
    assert (decoded.frame.height, decoded.names) == (4_000, ["amont", "x"])


def test_an_event_of_too_many_values_is_rejected_alone():
    small = b'{"user": 1, "amount": 2}'
    wide = b'{"user": 1, "amount": 2, "x": [%b0]}' % (b"0," * MAX_EVENT_VALUES)
    _, tally = read(
        [wide, b"[%b, %b]" % (wide, small), wide.replace(b"[", b'"').replace(b"]", b'"')]
    )
    assert (tally.counted, tally.rejects) == (2, {"oversized_message": 2})


def test_a_message_of_too_many_events_is_rejected_alone(monkeypatch):
    monkeypatch.setattr(json_module, "MAX_MESSAGE_EVENTS", 3)
    monkeypatch.setattr(messages, "MAX_ROWS", 2)  # which is the lower limit, as it really is
    tally = sum((read([b'{"user": 1, "amount": 2}\n' * count])[1] for count in (3, 4)), Tally())
    assert (tally.counted, tally.rejects) == (3, {"oversized_message": 1})


def test_the_search_for_names_holds_one_event_at_a_time():
    payloads = Payloads.of([b'{"x": [%b{}]}' % (b'{"":{}},' * 5_000)] * 30)
    decoder = Decoder(["amount"])
    decoder.decode(payloads[:1])
    tracemalloc.start()
    try:
        assert decoder.decode(payloads).names == ["x"]
        assert tracemalloc.get_traced_memory()[1] < 10e6  # the events take 37 MB as objects
    finally:
        tracemalloc.stop()
