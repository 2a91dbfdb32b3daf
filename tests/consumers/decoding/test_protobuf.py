from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream import UsageError
from bootstream.schema import Unreadable
from bootstream_consumers import check_source
from bootstream_consumers.decoding.framing import HEADER
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.decoding.protobuf.descriptor_set import DescriptorSet
from bootstream_consumers.decoding.registry.http import RegistryDown
from bootstream_consumers.settings import KafkaSource, Protobuf
from tests.support.consuming import (
    KafkaPipe,
    assert_holds_exactly,
    consuming,
    orders,
    revenue,
    status_after,
)
from tests.support.registry import framed

ZEROS = {"counts": {}, "user": "", "amount": 0, "arm": "A", "items": [], "id": 0, "paid": False}
NOON = datetime(2026, 3, 2, 12, 0, 0, 250_000, UTC)


def bare(protos, message="shop.Order"):
    return DescriptorSet(Protobuf(**protos.settings(message)))


def event_of(schemas, message):
    ((event,),) = schemas.blocks(message)
    return event


@pytest.fixture(params=["descriptor set", "registry"])
def decode(request, protos, registry, connect):
    if request.param == "descriptor set":
        schemas = bare(protos)
        return lambda body: event_of(schemas, body)
    protos.register(registry)
    schemas = connect()
    return lambda body: event_of(schemas, framed(1, b"\0" + body))


def test_a_zero_that_is_off_the_wire_is_a_zero_and_an_unset_optional_is_missing(decode, protos):
    assert protos.encode(amount=0, arm="A", paid=False) == b""
    assert decode(b"") == ZEROS
    given = protos.encode(rating=0, tip={}, points=0, age={"value": 0})
    assert decode(given) == ZEROS | {"rating": 0, "tip": {"cents": 0}, "points": 0, "age": 0}


def test_each_type_becomes_the_value_that_it_stands_for(decode, protos):
    same = {"user": "é", "id": 2**64 - 1, "arm": "B", "counts": {"x": 0}, "at": NOON}
    same |= {"extra": {"a": [1.5, None, {"b": True}]}}
    tax = {"value": (-1999).to_bytes(2, signed=True), "scale": 2}
    items = [{"price": 9.99, "code": b"ab"}, {}]
    message = protos.encode(**same, took=timedelta(seconds=1.5), tax=tax, items=items)
    items = [{"price": 9.99, "code": "ab"}, {"price": 0, "code": ""}]
    assert decode(message) == ZEROS | same | {"took": 1.5, "tax": "-19.99", "items": items}


def test_proto2_has_only_the_defaults_that_it_declares(protos):
    assert event_of(bare(protos, ".Old"), b"") == {"b": 7}


def test_a_new_field_or_enum_value_is_read_but_a_field_of_another_type_is_not(decode, protos):
    field_99 = b"\x98\x06\x01"
    assert decode(protos.encode(arm=5) + field_99) == ZEROS | {"arm": 5}
    fault = decode(protos.encode("shop.Refund", reason="late"))
    assert (fault.reason, '"amount" has another type' in fault.detail) == ("invalid_protobuf", True)
    assert decode(b'{"amount": 5}').reason == "invalid_protobuf"


def test_a_message_past_a_limit_is_rejected(decode, protos):
    assert decode(protos.encode(user="x" * 2**22)).reason == "oversized_message"
    assert decode(b"\x3a\x00" * 200_000).reason == "oversized_message"


def test_any_bytes_give_an_event_or_a_reject(protos):
    schemas, whole = bare(protos), protos.encode(at=NOON, items=[{}], extra={"a": 1}, user="u")

    @given(st.integers(0, len(whole)), st.binary(max_size=12))
    def check(at, more):
        assert isinstance(event_of(schemas, whole[:at] + more + whole[at + 1 :]), dict | Unreadable)

    check()


def test_a_time_out_of_range_spoils_only_its_own_field(protos):
    messages = [protos.encode(at={"seconds": 2**60}, amount=2), b"{}", b""]
    decoded = Decoder(["amount"], bare(protos)).decode(Payloads.of(messages))
    assert decoded.frame["amount"].to_list() == [2, None, 0]
    assert list(decoded.faults) == [1]


def test_message_indexes_choose_the_type(protos, registry, connect):
    protos.register(registry)
    schemas, refund = connect(), protos.encode("shop.Refund", reason="late")
    assert event_of(schemas, framed(1, b"\2\2" + refund)) == {"reason": "late"}
    assert event_of(schemas, framed(1, b"\4\0\0")) == {"price": 0, "code": ""}
    assert event_of(schemas, framed(1, b"\2\0")) == ZEROS
    for indexes in (b"", b"\2\4", b"\1", b"\xff" * 20, b"\6\0"):
        assert event_of(schemas, framed(1, indexes)).reason == "invalid_protobuf"
    # A descriptor set reads framed messages too, but only those of its type.
    assert event_of(bare(protos), framed(9, b"\0")) == ZEROS
    assert event_of(bare(protos), framed(9, b"\2\2")).reason == "invalid_protobuf"


def test_a_registry_with_no_compiled_form_says_what_to_do(protos, registry, connect):
    protos.register(registry)
    del registry.answers["/schemas/ids/1"]["serialized"]
    assert "set the source's protobuf" in event_of(connect(), framed(1, b"\0")).detail
    registry.answers["/schemas/ids/1"]["serialized"] = 422
    assert "set the source's protobuf" in event_of(connect(), framed(1, b"\0")).detail
    registry.answers["/schemas/ids/1"]["serialized"] = 503
    with pytest.raises(RegistryDown, match="503"):
        connect().blocks(framed(1, b"\0"))


def test_a_bad_setting_names_its_fix(protos, tmp_path):
    (tmp_path / "empty").touch()
    for path, message, said in (
        (protos.path, "Order", 'did you mean "shop.Order"'),
        (protos.without_imports, "shop.Order", 'lacks the import "common/money.proto"'),
        (protos.path.with_name("order.proto"), "shop.Order", "not a compiled one"),
        (tmp_path / "empty", "shop.Order", "protoc --include_imports"),
        (tmp_path / "absent", "shop.Order", "cannot be read"),
    ):
        with pytest.raises(UsageError, match=said):
            DescriptorSet(Protobuf(descriptor_set=str(path), message=message))
    keys = {"servers": "a", "topic": "t", "registry": "http://a", "protobuf": protos.settings()}
    with pytest.raises(UsageError, match="remove one"):
        KafkaSource.parse(keys)


@pytest.mark.parametrize("form", ["bare", "framed", "header"])
@pytest.mark.usefixtures("no_group")
def test_a_topic_of_protobuf_counts_its_zeros(store, broker, registry, protos, kafka_client, form):
    events = orders(200) + [{"user": "u1", "amount": 0.0, "arm": "A"}] * 50
    messages, guid, sent = [protos.encode(**event) for event in events], uuid4(), {}
    keys = {"protobuf": protos.settings()} if form == "bare" else {"registry": registry.url}
    protos.register(registry, guid=guid if form == "header" else None)
    if form == "framed":
        messages = [framed(1, b"\0" + each) for each in messages]
    elif form == "header":
        sent = {"headers": [(HEADER, framed(guid, b"\0"))]}
    pipe = KafkaPipe(broker, kafka_client, **keys)
    pipe.send(messages, **sent)
    with consuming(store, pipe.source, {"revenue": revenue()}):
        status_after(store, "revenue", len(events))
    assert_holds_exactly(store, "revenue", events)
    assert ("shop.Order" if form == "bare" else "registry") in check_source(store, "", pipe.source)
