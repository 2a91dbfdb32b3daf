"""Paths into lists, `unnest` and Kafka Connect's envelope: the same by every way in."""

import base64
import io
import json

import pandas as pd
import polars as pl
import pytest

from bootstream.events.transform import transform
from bootstream.schema import Definition
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.sources.reader import MessageBatch
from tests.support.events import groups, transformed, values


def tags(**pairs):
    return [{"key": key, "value": value} for key, value in pairs.items()]


ORDERS = [
    {"shop": "a", "items": [{"price": 1.0}, {"price": 2.0, "shop": "x"}], "tags": tags(os="mac")},
    {"shop": "b", "items": [], "tags": tags(region="eu", os="ios") + tags(os="later")},
    {"shop": "c", "items": [{"price": 4.0}], "tags": []},
    {"shop": "d", "items": None, "tags": None},
]


def from_stream(events, **keys):
    definition = Definition.parse(keys)
    payloads = Payloads.of([json.dumps(event).encode() for event in events])
    batch = MessageBatch("p", 0, len(events), "", range(len(events)), payloads)
    chunk = Chunk.decode([batch], Decoder.for_metrics([definition], None, False), "{}@{}".format)
    found, validation = transform(definition, chunk.unnested(definition.unnest).raw_events())
    return found, validation.tally()


def as_parquet(events):
    pl.DataFrame(events).write_parquet(file := io.BytesIO())
    return file.getvalue()


def as_csv(events):
    cells = [{k: json.dumps(v) if type(v) is list else v for k, v in e.items()} for e in events]
    return pd.DataFrame(cells).to_csv(index=False)


FRAMES = {"records": list, "polars": pl.DataFrame, "pandas": pd.DataFrame}
FILES = {
    "json": json.dumps,
    "jsonl": lambda events: "".join(json.dumps(event) + "\n" for event in events),
    "parquet": as_parquet,
    "csv": as_csv,
}


@pytest.fixture(params=["stream", *FRAMES, *FILES])
def way_in(request, read):
    if request.param in FRAMES:
        return lambda events, **keys: transformed(FRAMES[request.param](events), **keys)
    if request.param in FILES:
        return lambda events, **keys: read(FILES[request.param](events), **keys)
    return from_stream


def test_a_path_enters_a_list_by_position_or_by_a_key(way_in):
    assert values(way_in(ORDERS, value="items[0].price")[0]) == [1, 4]
    assert values(way_in(ORDERS, value="items[-1].price")[0]) == [2, 4]
    assert way_in(ORDERS, value="items[1].price")[1].rejects == {"missing_value": 3}
    assert groups(way_in(ORDERS, group_by="tags[key=os].value")[0]) == ["mac", "ios", None, None]
    fields = {"x": "COALESCE(items[0].price, 0) + (tags[key=os].value IS NULL)"}
    assert values(way_in(ORDERS, value="x", fields=fields)[0]) == [1, 0, 5, 1]


def test_a_field_that_has_the_path_as_its_name_wins(way_in):
    events = [order | {"items[0].price": 9.0} for order in ORDERS]
    assert values(way_in(events, value="items[0].price")[0]) == [9] * 4


@pytest.mark.parametrize("value", ["price", "items.price"])
def test_each_element_is_an_event_that_also_has_the_outer_fields(way_in, value):
    events, tally = way_in(ORDERS, unnest="items", value=value, group_by="shop")
    assert (values(events), groups(events)) == ([1, 2, 4], ["a", "x", "c"])
    assert (tally.counted, tally.filtered, tally.rejects) == (3, 1, {"missing_list": 1})
    assert len(set(events.keys[:, 0].tolist())) == 3


@pytest.mark.parametrize(
    "keys", [{"event_id": "id"}, {"event_id": "x", "fields": {"x": "LOWER(id)"}}]
)
def test_elements_that_share_the_outer_id_differ_by_their_place(way_in, keys):
    order = {"id": "a", "items": [{"id": None, "n": 1}, {"id": None, "n": 1}]}
    batch = {"id": "b", "items": [{"id": "c", "n": 1}, {"id": "c", "n": 1}]}
    other = order | {"id": "d"}
    ids = way_in([order, batch, order, other], unnest="items", value="n", **keys)[0].ids.tolist()
    assert [ids.index(each) for each in ids] == [0, 1, 2, 2, 0, 1, 6, 7]


def test_a_field_at_both_levels_can_be_named_at_either(way_in):
    orders = [{"id": n, "n": 10, "items": [{"id": "sku", "n": 1}] * 2} for n in "aba"]

    def outcome(event_id):
        keys = {"unnest": "items", "value": "x", "fields": {"x": "$.n + n"}, "event_id": event_id}
        events, tally = way_in(orders, **keys)
        assert values(events) == [11] * 6
        return len(set(events.ids.tolist())), dict(tally.flagged)

    assert outcome("$.id") == (4, {})
    assert outcome("items.id") == (1, {})
    assert outcome("id") == (1, {"ambiguous_event_id": 6})


@pytest.mark.parametrize("way_in", ["stream", *FRAMES, "json", "jsonl"], indirect=True)
@pytest.mark.parametrize("field", ["discount", "$.discount"])
def test_a_field_with_a_default_may_be_in_no_event(way_in, field):
    fields = {"x": f"price - COALESCE({field}, 0)"}
    events, tally = way_in(ORDERS, unnest="items", value="x", fields=fields)
    assert (values(events), tally.flagged) == ([1, 2, 4], {f"missing_field:{field}": 3})


def test_a_files_filter_may_ask_for_an_outer_field_that_no_event_has(read):
    keys = {"unnest": "items", "value": "price", "filter": {"$.refund": {"present": False}}}
    assert values(read(json.dumps(ORDERS), **keys)[0]) == [1, 2, 4]


@pytest.mark.parametrize("keys", [{"value": "items[0].n"}, {"unnest": "items", "value": "n"}])
def test_lists_in_cells_may_hold_numbers_in_one_chunk_and_text_in_another(read, small_chunks, keys):
    events = [{"shop": "a", "items": [{"n": n}]} for n in [1.234] * 100 + ["1.200,5"] * 100]
    assert values(read(as_csv(events), **keys)[0])[::199] == [1.234, 1200.5]


def test_an_element_inherits_in_place_of_nan(way_in):
    events = [{"n": 5.0, "items": [{"n": float("nan")}, {"n": 1.0}]}]
    assert values(way_in(events, unnest="items", value="n")[0]) == [5, 1]


def test_a_list_of_numbers_can_be_unnested(way_in):
    assert values(way_in([{"ms": [1, 2]}, {"ms": [3]}], unnest="ms", value="ms")[0]) == [1, 2, 3]


def test_a_bad_element_or_list_is_rejected_alone_with_its_place():
    sent = [{"batch": [{"n": 1}, {"n": "x"}, 7, {"n": 2}]}, {"batch": "none"}]
    events, tally = from_stream(sent, unnest="batch", value="n")
    assert values(events) == [1, 2]
    assert [(each.position, each.reason) for each in tally.reject_examples] == [
        ("p@0, event 2", "invalid_value"),
        ("p@0, event 3", "missing_value"),
        ("p@1", "invalid_list"),
    ]


def connect_message(amount):
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "field": "amount"}
    after = {"type": "struct", "fields": [decimal | {"parameters": {"scale": "2"}}]}
    schema = {"type": "struct", "fields": [after | {"field": "after"}, {"field": "op"}]}
    return {"schema": schema, "payload": {"after": {"amount": amount}, "op": "c"}}


@pytest.mark.parametrize("value", ["after.amount", "payload.after.amount"])
@pytest.mark.parametrize("way_in", ["stream", "records", "json", "jsonl"], indirect=True)
def test_kafka_connects_decimals_are_numbers(way_in, value):
    # The last one's base64 is "1234", which would pass for a number.
    cents = [1999, -5, 0, int.from_bytes(base64.b64decode("1234"), signed=True)]
    encoded = [base64.b64encode(each.to_bytes(3, signed=True)).decode() for each in cents]
    messages = list(map(connect_message, [*encoded, 2.5, "not base64"]))
    events, tally = way_in(messages, value=value, filter={"op": "c"})
    assert values(events) == [each / 100 for each in cents] + [2.5]
    assert tally.rejects == {"invalid_value": 1}
