"""Kafka as it is deployed, through both clients."""

import json
import uuid
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from kafka.protocol.metadata import MetadataRequest

from bootstream.errors import BootstreamError
from bootstream.store import Store
from bootstream_consumers import check_source
from bootstream_consumers.decoding.registry import client as registry_client
from bootstream_consumers.runtime import unread_partitions
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.membership import group_name
from bootstream_consumers.sources.kafka.position import Cursor
from bootstream_consumers.sources.registry import open_reader
from tests.support.consuming import (
    QUICK_GROUP,
    KafkaPipe,
    assert_holds_exactly,
    consuming,
    orders,
    revenue,
    status_after,
    warning,
)
from tests.support.gateway import METADATA
from tests.support.kafka import Tansu
from tests.support.registry import avro, framed, record
from tests.support.waiting import wait_for

METRICS = {"revenue": revenue()}
NOON = 1_700_000_000


def test_every_codec_and_message_form_of_several_topics_counts(store, broker, kafka_client):
    pipe, other, events = KafkaPipe(broker, kafka_client), broker.create_topic(1), orders(420)
    for at, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        some = events[100 * at : 100 * at + 100]
        pipe.send(some, options={"compression.type": codec}, timestamp=1000 * (NOON + at))
    array = json.dumps(events[400:410], indent=2).encode()
    lines = "\r\n".join(map(json.dumps, events[410:])).encode()
    broker.produce(other, [array, None, lines + b"\nbroken\n", b"[]"], timestamp=1000 * NOON)

    source = pipe.source.model_copy(update={"topic": (pipe.topic, other), "group": other})
    with consuming(store, source, METRICS):
        status = status_after(store, "revenue", 422)
    assert_holds_exactly(store, "revenue", events)
    assert {example.reason: example.position for example in status.reject_examples} == {
        "tombstone": f"{other}:0@1",
        "invalid_json": f"{other}:0@2, event 11",
    }
    assert (status.oldest_event.timestamp(), status.newest_event.timestamp()) == (NOON, NOON + 3)

    lag_tool = Consumer({"bootstrap.servers": broker.address, "group.id": other})
    assert lag_tool.committed([TopicPartition(other, 0)], 30)[0].offset == 4
    lag_tool.close()


def test_a_recreated_topic_is_reported_and_read_from_its_beginning(store, broker, kafka_client):
    pipe, events = KafkaPipe(broker, kafka_client, partitions=1), orders(300)
    pipe.send(events[:100])
    with ExitStack() as running:
        running.enter_context(consuming(store, pipe.source, METRICS))
        status_after(store, "revenue", 100)
        # librdkafka 2.16 crashes on Tansu's answer to a fetch from a deleted topic.
        if stopped := kafka_client == "confluent" and isinstance(broker, Tansu):
            running.close()
        broker.delete_topic(pipe.topic)
        broker.create_topic(1, pipe.topic)
        pipe.send(events[100:])  # more than before, so the old offset is in range
        if stopped:
            running.enter_context(consuming(store, pipe.source, METRICS))
        assert "was recreated" in warning(store, "revenue", "events_lost")
        status_after(store, "revenue", 300)
    assert_holds_exactly(store, "revenue", events)


@pytest.mark.usefixtures("no_group")
def test_going_back_to_a_former_cluster_counts_nothing_twice(store, broker, tmp_path):
    here, events = KafkaPipe(broker, "kafka-python", partitions=1), orders(60)
    with Tansu(tmp_path) as other:
        other.create_topic(1, here.topic)
        there = here.source.model_copy(update={"servers": (other.address,)})
        for visit, (cluster, source) in enumerate([(broker, here.source), (other, there)] * 2, 1):
            cluster.produce(here.topic, events[15 * visit - 15 : 15 * visit])
            with consuming(store, source, METRICS):
                status_after(store, "revenue", 15 * visit)
    assert "another cluster" in warning(store, "revenue", "events_lost")
    assert_holds_exactly(store, "revenue", events)


def test_aborted_transactions_do_not_count_and_an_open_one_holds_its_partition(
    store, scripted_broker, log, kafka_client
):
    events = orders(60)
    log.append(events[:10], producer=1)
    log.append(events[10:20], producer=2)
    log.append(events[20:30])
    log.end_transaction(2, commit=False)
    log.end_transaction(1, commit=True)
    log.append(events[30:40], producer=2)
    log.append(events[40:50])
    with consuming(store, scripted_broker.source(kafka_client), METRICS) as consumer:
        status_after(store, "revenue", 20)
        wait_for(lambda: consumer.health.lag == 20, "the lag behind the open transaction")
        log.end_transaction(2, commit=True)
        log.append(events[50:], producer=1)
        log.end_transaction(1, commit=False)
        status_after(store, "revenue", 40)
        wait_for(
            lambda: store.positions("revenue")["orders:0"].startswith("64@"), "the last marker"
        )
        wait_for(lambda: consumer.health.lag == 0, "no lag")
    assert_holds_exactly(store, "revenue", events[:10] + events[20:50])


def test_a_transaction_that_apache_kafka_aborted_does_not_count(store, broker, kafka_client):
    if isinstance(broker, Tansu):
        pytest.skip("Tansu shows aborted messages; Apache Kafka needs Docker")
    pipe, events = KafkaPipe(broker, kafka_client, partitions=1), orders(30)
    producer = Producer({"bootstrap.servers": broker.address, "transactional.id": pipe.topic})
    producer.init_transactions(60)
    commit, abort = producer.commit_transaction, producer.abort_transaction
    for some, end in ((events[:10], commit), (events[10:20], abort), (events[20:], commit)):
        producer.begin_transaction()
        for event in some:
            producer.produce(pipe.topic, json.dumps(event))
        producer.flush(60)
        end(60)
    with consuming(store, pipe.source, METRICS) as consumer:
        status_after(store, "revenue", 20)
        wait_for(lambda: consumer.health.lag == 0, "the last marker to be passed")
    assert_holds_exactly(store, "revenue", events[:10] + events[20:])


def test_the_client_may_change_between_runs(store, broker):
    pipe, events = KafkaPipe(broker, "kafka-python"), orders(200)
    for client, end in (("kafka-python", 100), ("confluent", 200)):
        pipe.send(events[end - 100 : end])
        with consuming(store, pipe.source.model_copy(update={"client": client}), METRICS):
            assert status_after(store, "revenue", end).warnings == []
    assert_holds_exactly(store, "revenue", events)


@pytest.fixture
def strict(mock_cluster, kafka_client, no_group):
    broker, address = mock_cluster
    options = QUICK_GROUP | ({"api_version": (2, 1)} if kafka_client == "kafka-python" else {})
    return broker, KafkaSource(
        servers=address, topic="orders", client=kafka_client, options=options
    )


def first_batch(reader):
    return wait_for(lambda: reader.read(0.1), "a message batch")[0]


def test_messages_lost_to_retention_are_reported(store, strict, monkeypatch):
    broker, source = strict
    events = [event | {"padding": "x" * 100_000} for event in orders(70)]
    broker.produce("orders", events[:3], partition=0)
    with consuming(store, source, METRICS):
        status_after(store, "revenue", 3)
    position = store.positions("revenue")["orders:0"]
    broker.produce("orders", events[3:], partition=0)

    with closing(open_reader(store, "shop", source, METRICS)) as reader:
        with monkeypatch.context() as patch:  # as if retention deleted them just after the seek
            patch.setattr(
                reader._client, "bounds", lambda asked, end: dict.fromkeys(asked, Cursor(0))
            )
            reader.seek({"orders:0": position})
        jump = first_batch(reader)
    assert f"offsets 3 to {jump.end - 1}, were deleted" in jump.loss.message

    with consuming(store, source, METRICS):
        assert warning(store, "revenue", "events_lost") == jump.loss.message
        status_after(store, "revenue", 73 - jump.end)
    assert_holds_exactly(store, "revenue", events[:3] + events[jump.end :])


def test_a_position_past_the_end_is_reported_and_never_recounts_the_same_topic(store, strict):
    broker, source = strict
    broker.produce("orders", orders(5), partition=0)
    with closing(open_reader(store, "shop", source, METRICS)) as reader:
        _, at, topic_id = reader.ends()["orders:0"].partition("@")
        reader.seek({"orders:0": f"99{at}{topic_id}"})
        jump = first_batch(reader)
    assert (jump.start, jump.end) == (99, 5 if topic_id else 0)
    assert ("truncated" if topic_id else "was recreated") in jump.loss.message


@pytest.mark.usefixtures("no_group")
def test_a_registry_that_is_down_delays_events_and_rejects_none(store, broker, registry):
    pipe, events = KafkaPipe(broker, "kafka-python", registry=registry.url), orders(90)
    first = record("Order", user="string", amount="double", arm="string")
    second = record("Order", note=["null", "string"], arm="string", amount="double", user="string")
    registry.register(1, first)
    registry.register(2, second)
    registry.register(3, {"type": "object"}, schemaType="JSON")
    pipe.send([avro(1, first, event) for event in events[:30]])
    with consuming(store, pipe.source, METRICS) as consumer:
        status_after(store, "revenue", 30)
        registry.failure = 503, b"down for repairs"
        pipe.send([avro(2, second, event | {"note": None}) for event in events[30:60]])
        pipe.send([framed(3, json.dumps(event).encode()) for event in events[60:]])
        wait_for(lambda: registry.url in consumer.health.detail, "the outage to show")
        assert (consumer.health.state, consumer.health.ready) == ("waiting", False)
        assert store.status("revenue").read == 30
        registry.failure = None
        status_after(store, "revenue", 90)
        wait_for(lambda: consumer.health.ready, "the recovery to show")
    assert_holds_exactly(store, "revenue", events)


def test_schemas_are_found_by_header_guid_and_context_and_a_stray_message_stops_nothing(
    store, scripted_broker, log, kafka_client, registry, monkeypatch
):
    monkeypatch.setattr(registry_client, "UNKNOWN_RETRY_SECONDS", 0)
    events = orders(40)
    schema, guid = record("Order", user="string", amount="double", arm="string"), uuid.UUID(int=7)
    registry.register_guid(guid, schema)
    registry.register_in(".eu", 1, schema, under="orders-value")
    prefix, header = framed(guid, b""), "__value_schema_id"
    bare = [avro(guid, schema, event).removeprefix(prefix) for event in events]
    log.append([*bare[:10], None], headers=[("trace", b"1"), (header, prefix)])
    log.append([b"\0\x80stray"])
    log.append(bare[:1], headers=[(header, b"7")])
    log.append([prefix + body for body in bare[10:20]], headers=[(header, None)])
    log.append([framed(1, body) for body in bare[20:30]])
    log.append(events[30:])
    with consuming(store, scripted_broker.source(kafka_client, registry=registry.url), METRICS):
        status = status_after(store, "revenue", 43)
    assert status.rejects == {"tombstone": 1, "unknown_schema": 2}
    assert_holds_exactly(store, "revenue", events)


def test_only_consumers_with_the_same_store_and_metrics_share_the_default_group(store, redis_url):
    source = KafkaSource(servers="127.0.0.1:1", topic="orders")
    elsewhere = Store.open(redis_url.removesuffix("0") + "1")
    group = group_name(store, source, ["a", "b"])
    assert group == group_name(Store.open(redis_url), source, ["b", "a"])
    assert group != group_name(store, source, ["a"])
    assert group != group_name(elsewhere, source, ["a", "b"])


def test_consumers_with_other_metrics_in_one_group_report_the_unread_partitions(
    store, broker, monkeypatch
):
    monkeypatch.setattr(unread_partitions, "CHECK_SECONDS", 0.5)
    pipe = KafkaPipe(broker, "confluent", partitions=2)
    source = pipe.source.model_copy(update={"group": pipe.topic})
    with (
        consuming(store, source, {"mine": revenue()}) as one,
        consuming(store, source, {"theirs": revenue()}) as other,
    ):
        wait_for(lambda: one.health.state == other.health.state == "consuming", "both to join")

        def warned():
            pipe.send(orders(2))
            return [each.message for each in store.status("mine").warnings]

        (message,) = wait_for(warned, "the warning")
    assert f"wait unread in {pipe.topic}:" in message


def test_a_missing_topic_is_named_with_the_nearest_and_never_created(store, broker, kafka_client):
    pipe = KafkaPipe(broker, kafka_client)
    source = pipe.source.model_copy(update={"topic": (pipe.topic + "s",)})
    with pytest.raises(BootstreamError, match=f'no topic .*; did you mean "{pipe.topic}"'):
        check_source(store, "shop", source)
    with consuming(store, source, METRICS) as consumer:
        wait_for(lambda: "no topic" in consumer.health.detail, "the consumer to wait")
    assert broker.partitions(pipe.topic + "s") == 0


def test_no_request_lets_the_broker_create_a_topic(store, broker, gateway, kafka_client):
    """Otherwise a running consumer would bring back a topic that was deleted."""
    allowed = set()

    def note(api, request):
        if api == METADATA:
            asked = MetadataRequest.decode(request, int.from_bytes(request[2:4]), header=True)
            if asked.topics:
                allowed.add(asked.allow_auto_topic_creation)
        return request

    gateway.rewrite_request = note
    pipe = KafkaPipe(broker, kafka_client, partitions=1, servers=gateway.address)
    pipe.send(orders(10))
    with consuming(store, pipe.source, METRICS):
        status_after(store, "revenue", 10)
    assert allowed == {False}
