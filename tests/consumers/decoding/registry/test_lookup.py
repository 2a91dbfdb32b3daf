"""Which schema an id or a GUID stands for, and when its absence is an outage."""

import json
from uuid import UUID

import pytest

from bootstream.errors import UsageError
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.decoding.payloads import Payloads
from bootstream_consumers.decoding.registry.http import RegistryDown
from bootstream_consumers.settings import Registry
from tests.support.registry import NO_ROUTE, avro, framed, record
from tests.support.waiting import free_port

GUID = UUID("0a1b2c3d-4e5f-4a6b-8c7d-9e0f1a2b3c4d")
# The same bytes fit both, so only the right lookup tells them apart.
EU, US = record("Order", euros="long"), record("Order", dollars="long")
FIVE = avro(1, EU, {"euros": 5})[5:]
STRAYS = [b"\0\x80stray bytes", b"\0\xff\xff\xff\xff", b"\1 stray bytes, and more of them"]
PAGE = 404, b"<html>Not Found</html>"


def reason(schemas, message):
    ((fault,),) = schemas.blocks(message)
    return fault.reason


@pytest.mark.parametrize("stray", STRAYS)
@pytest.mark.parametrize("answer", [None, NO_ROUTE, PAGE, (422, {"error_code": 42202})])
@pytest.mark.parametrize("lists_types", [True, False])
def test_a_stray_message_is_rejected_and_its_neighbours_count(
    connect, registry, stray, answer, lists_types
):
    registry.register(1, EU)
    if answer:
        registry.failures = {"/schemas/ids/-": answer, "/schemas/guids/": answer}
    if not lists_types:
        registry.failures["/schemas/types"] = NO_ROUTE
    decoded = Decoder(["euros"], connect()).decode(
        Payloads.of([framed(1, FIVE), stray, framed(1, FIVE)])
    )
    assert decoded.frame["euros"].to_list() == [5, None, 5]
    assert {row: fault.reason for row, fault in decoded.faults.items()} == {1: "unknown_schema"}


def test_an_id_is_signed(connect):
    ((fault,),) = connect().blocks(b"\0\x80\0\0\0")
    assert fault.detail == f"the registry has no schema {-(2**31)}"


@pytest.mark.parametrize(
    "failure", [NO_ROUTE, PAGE, (503, b""), (401, {}), (200, b"hi"), (200, [])]
)
def test_a_server_that_is_not_a_working_registry_rejects_nothing(connect, registry, failure):
    registry.failure, schemas = failure, connect("orders")
    for message in [*STRAYS, framed(1, FIVE), framed(GUID, FIVE)]:
        with pytest.raises(RegistryDown):
            schemas.blocks(message)


@pytest.mark.parametrize("stray", STRAYS)
def test_a_registry_that_cannot_be_reached_rejects_nothing(connect, stray):
    with pytest.raises(RegistryDown):
        connect(url=f"http://127.0.0.1:{free_port()}").blocks(stray)


def test_a_plain_404_for_a_possible_id_is_an_outage(connect, registry):
    registry.failures = {"/schemas/ids/": PAGE}
    with pytest.raises(RegistryDown, match="check its url"):
        connect().blocks(framed(1, FIVE))


def test_a_guid_names_a_schema_of_either_kind_and_is_fetched_once(connect, registry):
    registry.register_guid(GUID, EU)
    registry.register_guid(UUID(int=1), {}, schemaType="JSON")
    payloads = [framed(GUID, FIVE), framed(UUID(int=1), b'{"euros": 6}'), framed(GUID, FIVE)]
    assert Decoder(["euros"], connect()).decode(Payloads.of(payloads)).frame["euros"].to_list() == [
        5,
        6,
        5,
    ]
    assert len(registry.requests) == 2


def test_a_guid_needs_a_registry_and_all_of_its_bytes(connect):
    assert Decoder([]).decode(Payloads.of([framed(GUID, FIVE)])).faults[0].reason == "no_registry"
    assert (
        Decoder([], connect()).decode(Payloads.of([framed(GUID, b"")[:-1]])).faults[0].reason
        == "invalid_json"
    )


@pytest.mark.parametrize("failure", [(403, {"error_code": 40301}), (500, {"error_code": 50001})])
def test_a_guid_that_is_denied_or_fails_waits(connect, registry, failure):
    registry.failures = {"/schemas/guids/": failure}
    with pytest.raises(RegistryDown):
        connect().blocks(framed(GUID, FIVE))


def test_a_proxy_that_forbids_only_the_guid_route_does_not_stop_the_source(connect, registry):
    registry.failures = {"/schemas/guids/": (403, b"Forbidden")}
    assert connect().blocks(framed(GUID, FIVE))[0][0].reason == "unknown_schema"
    registry.failure = 403, b"Forbidden"
    with pytest.raises(RegistryDown, match="username and password"):
        connect().blocks(framed(GUID, FIVE))


def test_a_registry_that_has_known_a_guid_is_not_taken_for_an_older_one(connect, registry):
    registry.register_guid(GUID, EU)
    schemas = connect()
    schemas.blocks(framed(GUID, FIVE))
    registry.failures = {"/schemas/guids/": NO_ROUTE}
    with pytest.raises(RegistryDown):
        schemas.blocks(framed(UUID(int=1), FIVE))


def test_a_proxy_that_loses_every_second_request_rejects_no_guid(connect, registry, monkeypatch):
    registry.register_guid(GUID, EU)
    answer = registry.answer
    monkeypatch.setattr(
        registry, "answer", lambda *asked: PAGE if len(registry.requests) % 2 else answer(*asked)
    )
    assert connect().blocks(framed(GUID, FIVE)) == [[{"euros": 5}]]


@pytest.mark.parametrize(
    "references", [[{"name": "A"}], [{"subject": "a"}], [{"version": 1}], ["a"], [None], "a", 7]
)
def test_a_reference_with_no_subject_or_version_is_a_clear_error(connect, registry, references):
    registry.register(1, EU, references=references)
    with pytest.raises(RegistryDown, match="schema 1 has a reference with no subject"):
        connect().blocks(framed(1, FIVE))


def test_a_reference_is_missing_only_if_the_registry_says_so(connect, registry):
    registry.register(1, "Order", references=[{"name": "Order", "subject": "o", "version": 2}])
    for code in 40401, 40402:
        registry.failures = {"/subjects/": (404, {"error_code": code})}
        ((fault,),) = connect().blocks(framed(1, FIVE))
        assert fault.reason == "unknown_schema"
        assert 'version "2" of "o"' in fault.detail
    registry.failures = {"/subjects/": PAGE}
    with pytest.raises(RegistryDown):
        connect().blocks(framed(1, FIVE))


@pytest.mark.parametrize(
    ("context", "path", "field"),
    [
        (None, "", "dollars"),
        (".", "", "dollars"),
        (".eu", "", "euros"),
        ("eu", "", "euros"),
        (None, "/contexts/.eu/", "euros"),
    ],
)
def test_an_id_and_its_references_are_read_in_the_named_context(
    connect, registry, context, path, field
):
    to_order = registry.register_subject("order", US)
    registry.register_subject(":.eu:order", EU)
    registry.register(1, US)
    registry.register_in(".eu", 1, EU)
    registry.register(2, "Order", references=[to_order])
    registry.register_in(".eu", 2, "Order", references=[to_order])
    registry.register_guid(GUID, "Order", [".", ".eu"] if context or path else ["."])
    registry.answers[f"/schemas/guids/{GUID}"]["references"] = [to_order]
    schemas = connect("orders", url=registry.url + path, context=context)
    assert "answers" in schemas.check()
    for number in 1, 2, GUID:
        assert schemas.blocks(framed(number, FIVE)) == [[{field: 5}]]
    assert reason(schemas, framed(3, FIVE)) == "unknown_schema"


def test_a_qualified_reference_takes_its_own_references_from_its_context(connect, registry):
    to_order = registry.register_subject("order", US)
    registry.register_subject(":.us:order", US)
    registry.register_subject(":.eu:order", EU)
    cart = registry.register_subject(":.eu:cart", record("Cart", o="Order"), references=[to_order])
    registry.register(1, "Cart", references=[cart])
    registry.register_in(".us", 1, "Cart", references=[cart])
    for context in None, ".us":
        assert connect(context=context).blocks(framed(1, FIVE)) == [[{"o": {"euros": 5}}]]


def test_the_topic_finds_an_id_in_another_context(connect, registry):
    to_order = registry.register_subject("order", US)
    registry.register_subject(":.eu:order", EU)
    registry.register_in(".eu", 1, EU, "orders-value")
    referring = {"schema": "Order", "under": "orders-value", "references": [to_order]}
    registry.register_in(".eu", 2, **referring, subject=":.eu:orders-value")
    registry.register_in(".eu", 3, **referring)
    schemas = connect("refunds", "orders")
    assert schemas.blocks(framed(1, FIVE)) == schemas.blocks(framed(2, FIVE)) == [[{"euros": 5}]]
    with pytest.raises(RegistryDown, match="schema 3 is in another context; set the registry's"):
        schemas.blocks(framed(3, FIVE))


def test_an_id_that_may_be_two_schemas_waits_for_a_context(connect, registry):
    registry.register(1, US)
    registry.register_in(".eu", 1, EU, "orders-value")
    with pytest.raises(RegistryDown, match="schema 1 differs between contexts; set the registry's"):
        connect("orders").blocks(framed(1, FIVE))
    assert connect("orders", context=".").blocks(framed(1, FIVE)) == [[{"dollars": 5}]]


def test_a_user_who_may_not_read_the_topics_subject_reads_by_id(connect, registry, monkeypatch):
    found, denied = (200, {"schema": json.dumps(EU)}), (403, {"error_code": 40301})
    monkeypatch.setattr(registry, "answer", lambda _, subject: denied if subject else found)
    assert connect("orders").blocks(framed(1, FIVE)) == [[{"euros": 5}]]


def test_the_references_of_a_guid_come_from_the_contexts_that_hold_it(connect, registry):
    references = [registry.register_subject("order", US)]
    registry.register_subject(":.eu:order", EU)
    registry.register_guid(GUID, "Order", [".eu"], references=references)
    assert connect().blocks(framed(GUID, FIVE)) == [[{"euros": 5}]]
    registry.register_guid(GUID, "Order", [".", ".eu"], references=references)
    with pytest.raises(RegistryDown, match="differs between contexts"):
        connect().blocks(framed(GUID, FIVE))


def test_a_misspelt_context_rejects_nothing(connect, registry):
    registry.register_in(".europe", 1, EU)
    for schemas in connect(context=".eurpe"), connect(url=f"{registry.url}/contexts/.eurpe"):
        with pytest.raises(RegistryDown, match=r'no context "\.eurpe"; did you mean "\.europe"'):
            schemas.blocks(framed(1, FIVE))
        with pytest.raises(RegistryDown, match="no context"):
            schemas.check()


def test_a_registry_with_no_contexts_never_answers_for_one(connect, registry):
    registry.register(1, US)
    registry.failures = {"/contexts": NO_ROUTE}
    with pytest.raises(RegistryDown, match="check its url and context"):
        connect(context=".eu").blocks(framed(1, FIVE))


def test_a_context_has_one_valid_name(connect, registry):
    for name in "", ":.eu:", "a/b", "..":
        with pytest.raises(UsageError, match=r'write it as "\.name"'):
            Registry.parse({"url": registry.url, "context": name})
    with pytest.raises(UsageError, match="remove one"):
        connect(url=f"{registry.url}/contexts/.eu", context=".us")
