"""Avro messages. fastavro writes them, and is the oracle for what they hold."""

import io
import tracemalloc
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import fastavro
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from bootstream.events.transform import transform
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.decoding.limits import MAX_EVENT_VALUES, MAX_MESSAGE_EVENTS, MAX_NESTING
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.sources.reader import MessageBatch
from tests.support.consuming import revenue
from tests.support.registry import avro, framed, record

LONG_MAX = 2**63 - 1
NOON = datetime(2024, 5, 1, 12, tzinfo=UTC)
LONGS, TEXT = st.integers(-LONG_MAX - 1, LONG_MAX), st.text(st.characters(codec="utf-8"))


def logical(underlying, name, **more):
    return {"type": underlying, "logicalType": name, **more}


def fixed(size, name="F"):
    return {"type": "fixed", "name": name, "size": size}


def array(items):
    return {"type": "array", "items": items}


def long(number):
    return avro(0, "long", number)[5:]


def by_fastavro(schema, body):
    return fastavro.schemaless_reader(io.BytesIO(body), schema)


@pytest.fixture
def schemas(connect):
    return connect()


@pytest.fixture
def read(schemas):
    """The events of a message, with its reason in place of each reject."""
    return lambda message: [
        getattr(event, "reason", event) for block in schemas.blocks(message) for event in block
    ]


def tallies(schemas, payloads, *definitions):
    """Each metric's events and tally, from one decode."""
    fields = {field: None for definition in definitions for field in definition.inputs}
    batch = MessageBatch(
        "orders:0", 0, len(payloads), "", range(len(payloads)), Payloads.of(payloads)
    )
    raw = Chunk.decode([batch], Decoder(fields, schemas), lambda *_: "").raw_events()
    results = (transform(definition, raw) for definition in definitions)
    return [(events, validation.tally()) for events, validation in results]


INSTANTS = st.integers(-62_135_596_800_000, 253_402_300_799_999)  # in ms, the years 1 to 9999
CENTS = st.integers(-(10**9) + 1, 10**9 - 1).map(lambda cents: Decimal(cents).scaleb(-2))
EVERY_TYPE = {
    "nothing": ("null", st.none()),
    "flag": ("boolean", st.booleans()),
    "small": ({"type": "int"}, st.integers(-(2**31), 2**31 - 1)),
    "large": ("long", LONGS),
    "single": ("float", st.floats(width=32)),
    "double": ("double", st.floats()),
    "data": ("bytes", st.binary()),
    "text": ("string", TEXT | TEXT.map(lambda text: text * 70)),
    "three": (fixed(3, "other.Three"), st.binary(min_size=3, max_size=3)),
    "again": (["null", "other.Three"], st.none() | st.binary(min_size=3, max_size=3)),
    "symbol": (
        {"type": "enum", "name": "E", "symbols": [f"s{n}" for n in range(70)]},
        st.integers(0, 69).map("s{}".format),
    ),
    "branch": ([fixed(n, f"B{n}") for n in range(70)], st.integers(0, 69).map(bytes)),
    "vector": (array("float"), st.lists(st.floats(width=32))),
    "matrix": (array(array("double")), st.lists(st.lists(st.floats()), max_size=3)),
    "counts": ({"type": "map", "values": ["null", "long"]}, st.dictionaries(TEXT, LONGS)),
    "inner": (record("Inner", e="E"), st.just({"e": "s1"})),
    "date": (logical("int", "date"), st.dates()),
    "clock": (logical("int", "time-millis"), st.integers(0, 86_399_999)),
    "fine_clock": (logical("long", "time-micros"), st.integers(0, 86_399_999_999)),
    "ms": (logical("long", "timestamp-millis"), INSTANTS),
    "us": (logical("long", "timestamp-micros"), INSTANTS.map(lambda ms: ms * 1000 + 7)),
    "ns": (logical("long", "timestamp-nanos"), LONGS),
    "local_ms": (logical("long", "local-timestamp-millis"), INSTANTS),
    "local_us": (logical("long", "local-timestamp-micros"), INSTANTS),
    "uuid": (logical("string", "uuid"), st.uuids().map(lambda uuid: uuid.hex.upper())),
    "money": (logical("bytes", "decimal", precision=9, scale=2), CENTS),
    "fixed_money": (fixed(4, "M") | logical("fixed", "decimal", precision=9, scale=2), CENTS),
    "span": (
        fixed(12, "D") | logical("fixed", "duration"),
        st.binary(min_size=3, max_size=3).map(
            lambda b: b"".join(n.to_bytes(4, "little") for n in b)
        ),
    ),
}
WHOLE = record("shop.Whole", **{name: kind for name, (kind, _) in EVERY_TYPE.items()})
WHOLE_EVENTS = st.fixed_dictionaries({name: values for name, (_, values) in EVERY_TYPE.items()})


@seed(1)
@settings(max_examples=60)
@given(WHOLE_EVENTS)
def test_every_type_is_read_as_fastavro_reads_it(read, registry, event):
    registry.register(1, WHOLE)
    message = avro(1, WHOLE, event)
    assert repr(read(message)) == repr([by_fastavro(WHOLE, message[5:])])


@seed(2)
@settings(max_examples=60)
@given(WHOLE_EVENTS, st.data())
def test_a_damaged_message_is_one_event_and_a_short_one_is_rejected(read, registry, event, data):
    registry.register(1, WHOLE)
    message = avro(1, WHOLE, event)
    at, noise = data.draw(st.integers(5, len(message) - 1)), data.draw(st.binary(max_size=9))
    assert len(read(message[:at] + noise + message[at + 1 :])) == 1
    assert read(message[:at]) == ["invalid_avro"]


def test_arrays_and_maps_may_come_in_blocks_that_give_their_size(read, registry):
    registry.register(1, schema := record("R", a=array("int"), m={"type": "map", "values": "int"}))
    body = b"".join(map(long, [-2, 2, 5, 6, 1, 7, 0, -1, 3, 1])) + b"k" + long(8) + long(0)
    assert read(framed(1, body)) == [by_fastavro(schema, body)] == [{"a": [5, 6, 7], "m": {"k": 8}}]


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        (["null", "long"], long(-1) + long(1)),
        ({"type": "enum", "name": "E", "symbols": ["a", "b"]}, long(-1)),
        ("boolean", b"\7"),
        ("long", b"\xff" * 12 + b"\1"),
        ("long", b"\xff" * 9 + b"\2"),
        ("string", long(-1)),
        ("string", long(1) + b"\xff"),
        ("bytes", long(LONG_MAX)),
    ],
)
def test_bytes_that_no_writer_makes_are_rejected(read, registry, kind, body):
    registry.register(1, record("R", x=kind))
    assert read(framed(1, body)) == ["invalid_avro"]


def test_a_top_level_union_of_references_reads_each_event_type(read, registry):
    user = record("shop.User", id="long")
    to_user = registry.register_subject("user", user)
    kinds = [record("shop.Paid", user="User", amount="double"), record("shop.Left", user="User")]
    references = [registry.register_subject(k["name"], k, references=[to_user]) for k in kinds]
    registry.register(1, ["shop.Paid", "shop.Left", array("shop.Left")], references=references)
    inline = [record("shop.Paid", user=user, amount="double"), kinds[1], array("shop.Left")]
    paid, left = {"user": {"id": 1}, "amount": 2.5}, {"user": {"id": 2}}
    assert read(avro(1, inline, ("shop.Paid", paid))) == [paid]
    assert read(avro(1, inline, ("shop.Left", left))) == [left]
    assert read(avro(1, inline, [left, left])) == [left, left]


@pytest.mark.parametrize("top", ["shop.User", {"type": "shop.User"}])
def test_a_schema_may_be_only_the_name_of_a_reference(read, registry, top):
    user = record("shop.User", id="long")
    registry.register(1, top, references=[registry.register_subject("user", user)])
    assert read(avro(1, user, {"id": 7})) == [{"id": 7}]


def test_a_name_with_two_definitions_is_read_only_where_its_meaning_is_clear(read, registry):
    a = record("A", price=record("Money", cents="long"), tax="Money")
    b = record("B", price=record("Money", euros="long"), tax="Money")
    like_a = record("C", price=record("Money", cents="long") | {"doc": "The same."})
    to_a, to_b, to_c = (registry.register_subject(s["name"], s) for s in (a, b, like_a))
    registry.register(1, ["A", "B"], references=[to_a, to_b])
    registry.register(2, record("D", x="Money"), references=[to_a, to_c])
    registry.register(3, record("D", x="Money"), references=[to_a, to_b])
    for index, unit in enumerate(["cents", "euros"]):
        body = long(index) + long(5) + long(1)
        assert read(framed(1, body)) == [{"price": {unit: 5}, "tax": {unit: 1}}]
    assert read(framed(2, long(5))) == [{"x": {"cents": 5}}]
    assert read(framed(3, long(5))) == ["unsupported_schema"]


@pytest.mark.parametrize(
    "text", ["{", "7", '"Nowhere"', '{"type": "array"}', '{"type": {}}', "[" * 5000 + "]" * 5000]
)
def test_a_schema_that_cannot_be_parsed_rejects_its_messages(read, registry, text):
    registry.answers["/schemas/ids/1"] = {"schema": text}
    assert read(framed(1, b"\0")) == ["unsupported_schema"]


OUT_OF_RANGE = [
    (logical("long", "timestamp-millis"), LONG_MAX),
    (logical("long", "timestamp-millis"), 1_714_564_800_000_000),  # a valid time, in microseconds
    (logical("long", "local-timestamp-micros"), -LONG_MAX - 1),
    (logical("int", "date"), 2**31 - 1),
    (logical("int", "date"), 20_240_501),
    (logical("int", "time-millis"), 86_400_000),
    (logical("long", "time-micros"), -1),
    (logical("string", "uuid"), ""),
    (logical("string", "uuid"), "12"),
    (logical("bytes", "decimal", precision=3, scale=2), (12_345).to_bytes(2)),
    (logical("bytes", "decimal", precision=3), b"1" * 2**20),
    (fixed(12) | logical("fixed", "duration"), b"\xff" * 12),
]
READERS = {
    "invalid_value": {"value": "x"},
    "invalid_denominator": {"denominator": "x"},
    "invalid_entity": {"entities": ["x"]},
    "invalid_group": {"group_by": ["x"]},
    "invalid_time": {"time": "x"},
    "invalid_vector": {"vector": "x"},
    "invalid_filter": {"filter": {"x": {"present": True}}},
}


def order_with(kind, value):
    """A schema with `kind` in a union, and a message that holds the underlying value."""
    plain = {key: part for key, part in kind.items() if key != "logicalType"}
    event = {"user": 1, "x": value, "amount": 2.5}
    message = avro(1, record("R", user="long", x=["null", plain], amount="double"), event)
    return record("R", user="long", x=["null", kind], amount="double"), message


@pytest.mark.parametrize(("kind", "value"), OUT_OF_RANGE, ids=range(len(OUT_OF_RANGE)))
def test_a_value_out_of_range_is_rejected_only_by_the_metrics_that_read_it(
    schemas, registry, kind, value
):
    schema, message = order_with(kind, value)
    registry.register(1, schema)
    readers = [revenue(**keys) for keys in READERS.values()]
    (events, tally), *others = tallies(schemas, [message], revenue(), *readers)
    assert (events.numbers.tolist(), tally.rejects) == ([[2.5]], {})
    assert [(t.counted, t.rejects) for _, t in others] == [(0, {reason: 1}) for reason in READERS]
    assert f"invalid {kind['logicalType']}" in others[0][1].reject_examples[0].detail


def test_a_value_out_of_range_leaves_its_neighbours_and_other_conditions_alone(schemas, registry):
    schema = record("R", user=logical("string", "uuid"), amount="double")
    schema["fields"] += record("R", ts=logical("long", "timestamp-millis"))["fields"]
    registry.register(1, schema)
    rows = [(1.0, NOON), (2.0, LONG_MAX), (-3.0, LONG_MAX), (4.0, NOON)]
    payloads = [avro(1, schema, {"user": UUID(int=1), "amount": a, "ts": ts}) for a, ts in rows]
    positive = {"amount": {"min": 0}}
    metrics = (
        revenue(time="ts", filter=positive),
        revenue(time="ts", time_format="milliseconds"),
        revenue(filter=positive | {"ts": {"present": True}}),
    )
    (events, tally), (_, as_count), (_, by_filter) = tallies(schemas, payloads, *metrics)
    assert events.numbers.ravel().tolist() == [1, 4]
    assert events.times.tolist() == [NOON.timestamp()] * 2
    assert (tally.filtered, tally.rejects) == (1, {"invalid_time": 1})
    assert as_count.rejects == {"invalid_time": 2}
    assert (by_filter.counted, by_filter.filtered) == (2, 1)
    assert by_filter.rejects == {"invalid_filter": 1}


def test_a_vector_with_an_item_out_of_range_is_rejected(schemas, registry):
    schema, message = order_with(array("bytes"), [b"\1", (12_345).to_bytes(2)])
    schema["fields"][1]["type"][1] = array(logical("bytes", "decimal", precision=3))
    registry.register(1, schema)
    ((_, tally),) = tallies(schemas, [message], revenue(vector="x"))
    assert tally.rejects == {"invalid_vector": 1}


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (logical("long", "decimal", precision=2, scale=5), 53),
        (logical("string", "timestamp-millis"), "53"),
        (logical("long", "date"), 53),
        (logical("long", "no-such-type"), 53),
        (logical("long", ["date"]), 53),
        (fixed(2) | logical("fixed", "duration"), b"53"),
    ],
)
def test_an_invalid_logical_type_is_read_as_its_underlying_type(read, registry, kind, value):
    schema, message = order_with(kind, value)
    registry.register(1, schema)
    assert read(message) == [{"user": 1, "x": value, "amount": 2.5}]


@pytest.mark.parametrize(
    "kind",
    [
        logical("bytes", "decimal"),
        logical("bytes", "decimal", precision=0),
        logical("bytes", "decimal", precision="4"),
        logical("bytes", "decimal", precision=2, scale=3),
        logical("bytes", "decimal", precision=2, scale=-1),
        fixed(1) | logical("fixed", "decimal", precision=3),
    ],
)
def test_an_invalid_decimal_type_is_bytes_that_never_spell_a_number(schemas, registry, kind):
    schema, message = order_with(kind, (53).to_bytes(1))  # the byte is the text "5"
    registry.register(1, schema)
    metrics = revenue(group_by=["x"]), revenue(value="x")
    (events, _), (_, tally) = tallies(schemas, [message], *metrics)
    assert (events.numbers.tolist(), events.groups) == ([[2.5]], [("5",)])
    assert tally.rejects == {"invalid_value": 1}


def doubling(levels):
    """A record that holds 2 ** levels empty records."""
    schema = record("L0")
    for level in range(levels):
        schema = record(f"L{level + 1}", a=schema, b=f"L{level}")
    return schema


@pytest.mark.parametrize(
    ("schema", "body"),
    [
        (record("R", x=array("null")), long(2**40) + long(0)),
        (record("R", x=array(record("Empty"))), long(MAX_EVENT_VALUES - 2) + long(0)),
        (record("R", x=array(fixed(0))), long(-(2**40)) + long(0) + long(0)),
        (record("R", x=array("null")), long(1000) * 1000 + long(0)),
        (record("R", x=array(array("null"))), long(1000) + (long(1000) + long(0)) * 1000 + long(0)),
        (record("R", x=array("double")), long(2**40)),
        (record("R", x={"type": "map", "values": "null"}), long(2**40)),
        (array(record("Empty")), long(2**40) + long(0)),
        (array(record("Empty")), long(MAX_MESSAGE_EVENTS) + long(0)),
        (array(record("R", x=array("null"))), long(999) + (long(999) + long(0)) * 999 + long(0)),
        (doubling(60), b""),
    ],
    ids=range(11),
)
def test_a_few_bytes_that_claim_many_values_are_rejected_in_little_memory(
    read, registry, schema, body
):
    registry.register(1, schema)
    read(framed(1, body))
    tracemalloc.start()
    try:
        assert read(framed(1, body)) == ["oversized_message"]
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_an_event_may_have_as_many_values_as_in_json(read, registry):
    registry.register(1, schema := record("R", x=array("float")))
    most = {"x": [0.5] * (MAX_EVENT_VALUES - 1)}
    assert read(avro(1, schema, most)) == [most]
    assert read(avro(1, schema, {"x": [0.5] * MAX_EVENT_VALUES})) == ["oversized_message"]


def test_many_fields_that_take_no_bytes_are_read(read, registry):
    event = {f"f{number}": None for number in range(500)}
    registry.register(1, record("R", **dict.fromkeys(event, "null")))
    assert read(framed(1, b"")) == [event]


def test_an_event_may_be_as_deep_as_in_json(read, registry):
    registry.register(1, record("Node", next=["null", "Node"]))
    registry.register(2, record("Endless", next="Endless"))
    (deepest,) = read(framed(1, b"\2" * (MAX_NESTING - 1) + b"\0"))
    assert str(deepest).count("{") == MAX_NESTING
    for levels in MAX_NESTING, 200_000:
        assert read(framed(1, b"\2" * levels + b"\0")) == ["oversized_nesting"]
    assert read(framed(2, bytes(100))) == ["oversized_nesting"]


def test_a_long_array_of_events_comes_in_blocks_or_is_one_reject(schemas, read, registry):
    registry.register(1, schema := array(record("R", user="long")))
    events = [{"user": user} for user in range(70_000)]
    message = avro(1, schema, events)
    blocks = list(schemas.blocks(message))
    assert len(blocks) > 1
    assert [event for block in blocks for event in block] == events
    assert read(message[:-1]) == read(message + b"\0") == ["invalid_avro"]
    assert read(avro(1, schema, [])) == []
