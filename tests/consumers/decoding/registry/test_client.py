import base64
import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.events.transform import transform
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.decoding.registry.client import RegistryClient
from bootstream_consumers.decoding.registry.http import RegistryDown
from bootstream_consumers.settings import Registry
from bootstream_consumers.sources.reader import MessageBatch
from tests.support.consuming import revenue
from tests.support.registry import avro, framed, record
from tests.support.waiting import free_port

ORDER = record("Order", user="long", amount=["null", "double"])


@pytest.fixture
def schemas(registry, connect):
    registry.register(1, ORDER)
    return connect()


def test_a_schema_is_fetched_once(schemas, registry):
    for user in range(3):
        event = {"user": user, "amount": 2.5}
        assert schemas.blocks(avro(1, ORDER, event)) == [[event]]
    assert registry.requests == ["/schemas/ids/1"]


def test_references_logical_types_and_plain_json_can_be_mixed_in_one_metric(schemas, registry):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    instant = {"type": "long", "logicalType": "timestamp-millis"}
    user = record("User", id="long")
    registry.answers["/subjects/shop%2Fuser/versions/4"] = {"schema": json.dumps(user)}
    references = [{"name": "User", "subject": "shop/user", "version": 4}]
    registry.register(
        2, record("Paid", user="User", amount=money, ts=instant), references=references
    )
    registry.register(3, {}, schemaType="JSON")
    noon = datetime(2024, 5, 1, 12, tzinfo=UTC)
    event = {"user": {"id": 2**60 + 1}, "amount": Decimal("12.34"), "ts": noon}
    text = json.dumps(event | {"amount": 12.34, "ts": noon.isoformat()}).encode()
    payloads = [avro(2, record("Paid", user=user, amount=money, ts=instant), event)]
    payloads += [text, framed(3, text), framed(3, b"[%b,%b]" % (text, text))]

    definition = revenue(entities=["user.id"], group_by=[], time="ts")
    batch = MessageBatch("orders:0", 0, 4, "", range(4), Payloads.of(payloads))
    chunk = Chunk.decode([batch], Decoder(definition.inputs, schemas), lambda *_: "")
    events, _ = transform(definition, chunk.raw_events())
    assert events.numbers.ravel().tolist() == [12.34] * 5
    assert events.times.tolist() == [noon.timestamp()] * 5
    assert len(set(events.keys.ravel())) == 1


@given(st.binary(max_size=40))
def test_arbitrary_bytes_after_a_known_id_are_one_event(schemas, body):
    ((event,),) = schemas.blocks(framed(1, body))
    assert set(event) == {"user", "amount"} if isinstance(event, dict) else event.reason


def test_a_message_that_no_retry_can_fix_is_rejected(schemas, registry):
    registry.register(5, "message Order {}", schemaType="PROTOBUF")
    registry.register(6, {"type": "record"})
    valid = avro(1, ORDER, {"user": 1, "amount": 2.5})
    payloads = [valid[:-1], valid + b"\0", framed(5, b""), framed(6, b""), framed(9, b"")]
    assert [schemas.blocks(payload)[0][0].reason for payload in payloads] == [
        *["invalid_avro"] * 2,
        *["unsupported_schema"] * 2,
        "unknown_schema",
    ]


@pytest.mark.parametrize(
    "failure",
    [(500, {"error_code": 50001}), (404, b"no such page"), (403, {}), (200, b"<html>"), (200, {})],
)
def test_any_other_answer_is_an_outage_that_is_not_cached(schemas, registry, failure):
    message = avro(1, ORDER, event := {"user": 1, "amount": 2.5})
    registry.failure = failure
    with pytest.raises(RegistryDown, match=registry.url):
        schemas.blocks(message)
    registry.failure = None
    assert schemas.blocks(message) == [[event]]


def test_a_password_is_sent_and_never_shown(registry):
    registry.authorization = "Basic " + base64.b64encode(b"ann:h@rse").decode()
    in_url = Registry(url=registry.url.replace("//", "//ann:h%40rse@"))
    beside = Registry(url=registry.url, username="ann", password="h@rse")
    for settings in (in_url, beside):
        assert "rse" not in RegistryClient(settings).check() + repr(settings)
    with pytest.raises(RegistryDown, match="check its username and password"):
        RegistryClient(Registry(url=registry.url)).check()
    with pytest.raises(RegistryDown, match=r"at http://127\.0\.0\.1"):
        RegistryClient(Registry(url=f"http://ann:horse@127.0.0.1:{free_port()}")).check()
