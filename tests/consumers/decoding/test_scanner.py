"""The scanner against the general decoder, and against Python's own JSON parser."""

import json
import random
import struct
from uuid import UUID

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bootstream.events.transform import transform
from bootstream.schema import Unreadable
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.decoding import messages
from bootstream_consumers.decoding.messages import Decoded, Decoder
from bootstream_consumers.decoding.objects import ObjectDecoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.decoding.scanner.events import MAX_DEPTH
from bootstream_consumers.sources.reader import MessageBatch
from tests.support.consuming import revenue
from tests.support.events import columns
from tests.support.registry import framed

FIELDS = ["user", "amount", "arm", "a.b", "a.b.c", "größe", 'q"\n', "😀"]
KEYS = st.sampled_from([*FIELDS, "a", "b", "c", "b.c", "", "a.", "use", "users"])
EDGES = [0, 2**53, 2**63, 2**64, 10**18, 10**19]
SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-9, 9),
    st.builds(
        lambda edge, step, sign: sign * (edge + step),
        st.sampled_from(EDGES),
        st.integers(-2, 2),
        st.sampled_from([1, -1]),
    ),
    st.floats(),
    st.floats(-1e3, 1e3).map(lambda number: round(number, 2)),
    st.text(st.characters(), max_size=4),
    st.sampled_from(["1", "1.0", "true", "", "\0", "\ud800"]),
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3)
)
EVENTS = st.dictionaries(KEYS, SCALARS | SCALARS | VALUES, max_size=5)
# What a mutation puts into a message: each is on one side of a rule of JSON or of UTF-8.
FRAGMENTS = [
    *(bytes([byte]) for byte in b'{}[]",:\\ \t\r\n\x0b\x0c\0\x1f\x7f-+.eE019u'),
    *b"true false null nul NaN Infinity -0 -0.0 1e400 1E-400 1e22 1e23 0e0 00 1. .5".split(),
    *rb"\u0041 \u00e9 \u20AC \ud83d\ude00 \ud83d \ude00 \u0000 \u12g4 \/ \b \x \u002e".split(),
    *(text.encode() for text in ("é", "€", "😀", "\ufeff", "\U0010ffff", "\ud7ff")),
    *b"\xc0\xaf \xc2 \x80 \xe0\x9f\xbf \xed\xa0\x80 \xf0\x8f\xbf\xbf \xf4\x90\x80\x80 \xff".split(),
    *b'"user":1, "a":{"b":2}, "a.b":null, "a":3, {} [] }{ }\\n{'.split(),
    b"9" * 70,
    b"}\n{",
]
SEEDS = [
    b'{"user":"u1","amount":12.5,"arm":"x","n":[1,{"user":2},[]],"t":true,"z":null}',
    b'{ "a" : { "b" : { "c" : -1e3 } , "x" : {} } , "amount" : 10 , "user" : 7 }',
    b'[{"user":"\\u00e9\\n","amount":0.1234567890123456789},{"gr\\u00f6\\u00dfe":false}]',
    b'{"user":1,"amount":2}\n{"user":"\xc3\xa9","a":{"b":"c"}}\n',
]


def written(value, ensure_ascii, indent):
    text = json.dumps(value, ensure_ascii=ensure_ascii, indent=indent)
    return text.encode(errors="surrogatepass")


def documents(values):
    return st.builds(written, values, st.booleans(), st.sampled_from([None, None, 1]))


MESSAGES = st.one_of(
    documents(EVENTS),
    documents(EVENTS),
    documents(st.lists(EVENTS | VALUES, max_size=3)),
    st.lists(documents(EVENTS), max_size=3).map(b"\n".join),
    st.lists(st.sampled_from(FRAGMENTS), max_size=8).map(b"".join),
    st.binary(max_size=20),
    st.sampled_from([None, {"user": "1", "amount": "2"}, Unreadable("missing_field")]),
)


def mutated(message, draw):
    for _ in range(draw.choice([0, 1, 1, 1, 2, 3])):
        at = draw.randrange(len(message) + 1)
        inserted = draw.choice(FRAGMENTS) if draw.random() < 0.8 else b""
        message = message[:at] + inserted + message[at + draw.choice([0, 0, 1, 1, 3]) :]
    return message


class GeneralDecoder:
    """Decodes with no scanner, and gives each field's values to `columns`."""

    def __init__(self, fields, schemas=None, json_lines=False):
        self._fields, self._decoder = fields, ObjectDecoder(fields, schemas, json_lines)

    def decode(self, payloads):
        counts, values, faults = self._decoder.decode(payloads.unpack(), 10**9)
        records = [
            dict(zip(self._fields, row, strict=True))
            for row in zip(*values.by_field.values(), strict=True)
        ]
        first_rows = np.append(0, np.cumsum(counts))
        return Decoded(columns(records, self._fields), first_rows, faults, [])


def exactly(frame):
    """Its types and values, with −0.0 apart from 0.0 and NaN equal to itself."""
    return frame.schema, repr(frame.rows())


def outcome(decoder, payloads):
    offsets = range(len(payloads))
    batch = MessageBatch("orders:0", 0, len(offsets), "", offsets, Payloads.of(payloads))
    chunk = Chunk.decode([batch], decoder, "{}@{}".format)
    events, validation = transform(revenue(), chunk.raw_events(), now=0)
    counted = (
        events.keys.tolist(),
        events.numbers.tolist(),
        events.groups,
        events.group_index.tolist(),
    )
    decoded = chunk.decoded
    return (
        exactly(decoded.frame),
        decoded.first_rows.tolist(),
        decoded.faults,
        counted,
        validation.tally(),
    )


def assert_both_agree(payloads, json_lines):
    fast, slow = (kind(FIELDS, None, json_lines) for kind in (Decoder, GeneralDecoder))
    assert outcome(fast, payloads) == outcome(slow, payloads)


@pytest.fixture
def left(monkeypatch):
    """The messages that reach the general decoder."""
    found, decode = [], ObjectDecoder.decode

    def noting(decoder, payloads, max_rows):
        found.extend(payloads)
        return decode(decoder, payloads, max_rows)

    monkeypatch.setattr(ObjectDecoder, "decode", noting)
    return found


@settings(max_examples=200)
@given(st.lists(MESSAGES, min_size=1, max_size=6), st.booleans())
def test_both_decoders_give_the_same_events_rejects_and_counters(payloads, json_lines):
    assert_both_agree(payloads, json_lines)


@pytest.mark.parametrize("json_lines", [False, True])
def test_both_decoders_agree_on_messages_that_are_nearly_valid(json_lines):
    draw = random.Random(1)
    for size in (*[3] * 100, 20_000):
        assert_both_agree([mutated(draw.choice(SEEDS), draw) for _ in range(size)], json_lines)


def random_floats(draw, count):
    """Decimals of any length, and doubles of any bits within the scanner's range."""
    for _ in range(count):
        digits = str(draw.randrange(10 ** draw.randint(1, 24)))
        yield f"{digits[0]}.{digits[1:]}0e{draw.randint(-25, 25)}"
        yield f"-{digits[:3]}.{digits[3:]}5"
        (double,) = struct.unpack("d", draw.randbytes(8))
        yield repr(double if 1e-190 < abs(double) < 1e190 else draw.uniform(0, 1))


@pytest.mark.parametrize("other", ["1.5", "7", '"text"', "true"])
def test_every_float_is_read_as_python_reads_it_in_any_mix_of_types(other, left):
    floats = list(random_floats(random.Random(2), 5_000))
    for texts in (floats, [text for text in floats if abs(float(text)) < 2**53]):
        payloads = [f'{{"x": {text}}}'.encode() for text in (other, *texts)]
        expected = columns(list(map(json.loads, payloads)), ["x"])
        assert exactly(Decoder(["x"]).decode(Payloads.of(payloads)).frame) == exactly(expected)
    assert left == []


def test_ordinary_messages_never_reach_the_general_decoder(left):
    event = {"user": 2**64 - 1, "amount": 1.7e18, "größe": 'é😀"\\\n', "a": {"b": 2**63 - 1}}
    event |= {"😀": None, "unread": [[], {}, {"user": [True, -0.5, "x"]}]}
    payloads = [written(event, escaped, indent) for escaped in (0, 1) for indent in (None, 2)]
    payloads += [
        written([event] * 100, False, 2),
        b"[ ]",
        b"%b\r\n\n%b\n" % (payloads[0], payloads[2]),
    ]
    decoded = Decoder(FIELDS).decode(Payloads.of(payloads))
    assert exactly(decoded.frame) == exactly(columns([event] * 106, FIELDS))
    assert (np.diff(decoded.first_rows).tolist(), left) == ([1, 1, 1, 1, 100, 0, 2], [])


@pytest.mark.parametrize(
    "odd",
    [
        b'{"amount": 1',
        b'{"amount": NaN}',
        b'{"amount": [1]}',
        b'{"amount": 1, "amount": 2}',
        b'{"x": %b%b}' % (b"[" * MAX_DEPTH, b"]" * MAX_DEPTH),
    ],
    ids=["broken", "lenient", "a list", "a key twice", "deep"],
)
def test_an_odd_message_or_line_goes_the_slow_way_alone(odd, left):
    payloads = [b'{"amount": 1}', odd, b'{"amount": 2}']
    Decoder(["amount"]).decode(Payloads.of(payloads))
    Decoder(["amount"], json_lines=True).decode(Payloads.of([b"\n".join(payloads)]))
    assert left == [odd, odd + b"\n"]


def test_names_come_from_scanned_events_when_a_field_is_absent():
    payloads = Payloads.of([b'{"amont": 1, "x": {"y": 2}}'] * 500 + [b'{"late": NaN}'])
    assert Decoder(["amount"]).decode(payloads).names == ["late", "amont", "x.y"]
    assert Decoder(["amont"]).decode(payloads).names == []


@given(st.lists(MESSAGES, min_size=1, max_size=6), st.booleans(), st.integers(1, 4))
def test_stopping_at_the_row_limit_loses_and_repeats_no_event(payloads, json_lines, limit):
    decoder, rest, parts = Decoder(FIELDS, None, json_lines), Payloads.of(payloads), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(messages, "MAX_ROWS", limit)
        while len(rest):
            decoded = decoder.decode(rest)
            taken = len(decoded.first_rows) - 1
            parts.append((rest[:taken], decoded))
            rest = rest[taken:]
            assert taken
    for some, decoded in parts:
        expected = GeneralDecoder(FIELDS, None, json_lines).decode(some)
        assert exactly(decoded.frame) == exactly(expected.frame)
        assert decoded.first_rows.tolist() == expected.first_rows.tolist()
        assert decoded.faults == expected.faults


@pytest.mark.parametrize("schema_id", [256, UUID(int=256)])
def test_framed_json_is_scanned_once_its_schema_is_known(schema_id, registry, connect, left):
    path = "guids" if isinstance(schema_id, UUID) else "ids"
    registry.answers[f"/schemas/{path}/{schema_id}"] = {"schema": "{}", "schemaType": "JSON"}
    registry.register(2, "string")
    others = [framed(schema_id, b'{"amount":'), framed(2, b'{"amount": 3}'), b"\0\0"]
    payloads = [framed(schema_id, b'{"amount": 1}'), b'{"amount": 2}', *others]
    decoder = Decoder(["amount"], connect())
    first, second = (decoder.decode(Payloads.of(payloads)) for _ in range(2))
    assert (
        first.frame["amount"].to_list() == second.frame["amount"].to_list() == [1, 2, *[None] * 3]
    )
    assert first.faults == second.faults
    assert left == [payloads[0], *others, *others]
