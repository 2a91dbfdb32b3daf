"""Joining a group, under both group protocols."""

import threading
from contextlib import ExitStack, closing

from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka import membership
from bootstream_consumers.sources.kafka.topics import connect
from tests.support.consuming import assert_holds_exactly, consuming, orders, revenue, status_after
from tests.support.gateway import Gateway
from tests.support.partition_log import PartitionLog
from tests.support.waiting import free_port, wait_for

METRICS = {"revenue": revenue()}
CONSUMER_PROTOCOL = {"group.protocol": "consumer"}
SYNC_GROUP = 14


def with_consumer_protocol(address):
    return KafkaSource(
        servers=address, topic="orders", client="confluent", options=CONSUMER_PROTOCOL
    )


def test_a_standby_under_the_consumer_protocol_does_not_take_the_group_for_stuck(
    store, mock_cluster, monkeypatch
):
    monkeypatch.setattr(membership, "STUCK_SESSIONS", 0.2)
    broker, address = mock_cluster
    source, events = with_consumer_protocol(address), orders(80)
    with ExitStack() as running:
        consumers = [running.enter_context(consuming(store, source, METRICS)) for _ in range(5)]

        def states():
            return sorted(each.health.state for each in consumers)

        shared = ["consuming"] * broker.partitions("orders") + ["standby"]
        wait_for(lambda: states() == shared, "one consumer for each partition", 25)
        broker.produce("orders", events)
        status_after(store, "revenue", 80)
        # One that cannot join shows when the time for a stuck group has passed.
        with closing(connect(with_consumer_protocol(f"127.0.0.1:{free_port()}"))) as client:
            outsider = membership.Membership(client, "unreachable")
            wait_for(lambda: outsider.held() is None, "the time to pass")
            outsider.leave()
        assert states() == shared
    assert_holds_exactly(store, "revenue", events)


def test_a_join_for_an_added_partition_ends_even_if_a_poll_ends_first(
    scripted_broker, kafka_client
):
    logs = scripted_broker.logs[scripted_broker.create_topic()]
    soon = {"metadata_max_age_ms": 100}
    if kafka_client == "confluent":
        soon = {"topic.metadata.refresh.interval.ms": 100}
    syncing, released = threading.Event(), threading.Event()

    def hold(api, response):
        if api == SYNC_GROUP:
            syncing.set()
            released.wait(25)
        return response

    with ExitStack() as stack:
        gateway = stack.enter_context(Gateway(scripted_broker))
        source = scripted_broker.source(kafka_client, options=soon)
        client = connect(source.model_copy(update={"servers": (gateway.address,)}))
        stack.callback(client.close)
        member = stack.enter_context(closing(client.join("group")))
        wait_for(lambda: member.poll(0.05), "the first partition")
        gateway.rewrite = hold
        logs.append(PartitionLog(scripted_broker.changed))
        wait_for(lambda: member.poll(0.05) is None and syncing.is_set(), "the second join")
        released.set()
        wait_for(lambda: len(member.poll(0.05) or ()) == 2, "both partitions", 25)
