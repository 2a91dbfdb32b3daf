"""Leader elections, truncated logs and partitions with no leader, on the scripted broker."""

from contextlib import ExitStack, closing

import pytest

from bootstream.metrics.live import LiveMetric
from bootstream.store import Move
from bootstream_consumers import check_source
from bootstream_consumers.sources.registry import open_reader
from tests.support.consuming import (
    assert_holds_exactly,
    consuming,
    orders,
    revenue,
    status_after,
    status_once,
    warning,
)
from tests.support.scripted_broker import FETCH, OFFSET_FOR_LEADER_EPOCH
from tests.support.waiting import wait_for

METRICS = {"revenue": revenue()}
EVENTS = orders(300)
GZIP = 1


@pytest.fixture
def source(scripted_broker, log, kafka_client):
    return scripted_broker.source(kafka_client)


def write(log, events, **how):
    for first in range(0, len(events), 10):
        log.append(events[first : first + 10], **how)


def read_to(count, store, source, metrics=METRICS):
    with consuming(store, source, metrics):
        return [status_after(store, name, count) for name in metrics]


@pytest.mark.parametrize("restart", [False, True], ids=["running", "stopped"])
@pytest.mark.parametrize(
    ("written", "fetch_version"),
    [(70, 12), (70, 11), (40, 12), (10, 11)],
    ids=["longer", "longer before Kafka 2.7", "as long", "shorter"],
)
@pytest.mark.usefixtures("no_group")
def test_what_replaces_a_truncated_log_is_counted_and_the_loss_is_reported(
    store, scripted_broker, log, source, restart, written, fetch_version
):
    scripted_broker.newest_versions[FETCH] = fetch_version
    write(log, EVENTS[:100], codec=GZIP)
    with ExitStack() as running:
        running.enter_context(consuming(store, source, METRICS))
        status_after(store, "revenue", 100)
        if restart:
            running.close()
        with scripted_broker.changed:
            log.elect(keeping=60)
            write(log, EVENTS[100 : 100 + written])
        if restart:
            running.enter_context(consuming(store, source, METRICS))
        status_after(store, "revenue", 100 + written)
    assert "to offset 60 after it was read up to 100" in warning(store, "revenue", "events_lost")
    assert_holds_exactly(store, "revenue", EVENTS[: 100 + written])


@pytest.mark.usefixtures("no_group")
def test_each_metric_goes_back_only_if_it_had_read_past_the_cut(
    store, scripted_broker, log, source
):
    reached = {"below": 30, "at": 60, "between": 80, "past": 100}
    for name, end in reached.items():
        write(log, EVENTS[log.end : end])
        read_to(end, store, source, {name: revenue()})
    log.elect(keeping=60)
    write(log, new := EVENTS[100:140])
    read_to(100, store, source, {"later": revenue()})  # the same offset as "past", in the new log
    reached["later"] = 60

    with consuming(store, source, dict.fromkeys(reached, revenue())):
        write(log, newer := EVENTS[140:170])
        for name, end in reached.items():
            status = status_after(store, name, max(end, 60) + 70)
            assert [each.code for each in status.warnings] == ["events_lost"] * (end > 60)
    for name, end in reached.items():
        assert_holds_exactly(store, name, EVENTS[: max(end, 60)] + new + newer)


def test_a_metric_past_the_end_of_a_shorter_log_goes_back_while_another_is_read(store, log, source):
    write(log, EVENTS[:100])
    read_to(100, store, source)
    log.elect(keeping=60)
    write(log, EVENTS[100:110])
    with consuming(store, source, METRICS | {"later": revenue()}):
        status_after(store, "later", 70)
        status_after(store, "revenue", 110)


def test_a_cut_never_returns_a_metric_to_a_position_that_it_has_had(store, log, source):
    """A frozen consumer's commit from that position would count the removed events again."""
    write(log, EVENTS[:60])
    read_to(60, store, source)
    earlier = store.positions("revenue")["orders:0"]
    write(log, EVENTS[60:100])
    read_to(100, store, source)
    log.elect(keeping=60)
    with consuming(store, source, METRICS):
        warning(store, "revenue", "events_lost")
    position = store.positions("revenue")["orders:0"]
    assert position.startswith("60@")
    assert position != earlier


@pytest.mark.parametrize("between", [0, 10], ids=["an idle leader", "a busy leader"])
@pytest.mark.parametrize("read", [80, 100])
@pytest.mark.usefixtures("no_group")
def test_a_former_leader_that_returns_is_reported_and_nothing_counts_twice(
    store, log, source, read, between
):
    write(log, EVENTS[:read])
    read_to(read, store, source)
    write(log, EVENTS[read:100])
    former = log.copy()
    log.elect(keeping=60)
    write(log, EVENTS[100 : 100 + between])
    with consuming(store, source, METRICS):
        warning(store, "revenue", "events_lost")
        status_after(store, "revenue", read + between)
    log.elect_former(former)
    write(log, EVENTS[100 + between : 130])
    read_to(read + 30, store, source)
    assert "former leader came back" in warning(store, "revenue", "events_lost")
    assert_holds_exactly(store, "revenue", EVENTS[:read] + EVENTS[100:130])


def test_a_start_under_a_leader_that_wrote_nothing_is_no_loss(store, log, source):
    write(log, EVENTS[:20])
    log.elect()
    latest = source.model_copy(update={"start": "latest"})
    with consuming(store, latest, METRICS):
        wait_for(lambda: store.names() and store.positions("revenue"), "the start")
    log.elect(keeping=20)  # all the messages, but not the last leader's epoch
    write(log, EVENTS[20:30])
    assert read_to(10, store, latest)[0].warnings == []


def test_clean_elections_lose_nothing_and_give_no_warning(store, scripted_broker, log, source):
    write(log, EVENTS[:20])
    log.elect()
    write(log, EVENTS[20:40])
    with consuming(store, source, METRICS) as consumer:
        status_after(store, "revenue", 40)
        joins = scripted_broker.joins
        log.elect()
        write(log, EVENTS[40:50])
        status_after(store, "revenue", 50)
        assert scripted_broker.joins == joins, "it took the election for an outage"
        write(log, EVENTS[50:60], producer=7)
        log.elect()  # so the marker is of a later epoch than the last message
        log.end_transaction(7, commit=True)
        status_after(store, "revenue", 60)
        wait_for(lambda: consumer.health.lag == 0, "the marker to be passed")
    log.elect()
    log.elect()
    write(log, EVENTS[60:80])
    assert read_to(80, store, source)[0].warnings == []
    assert_holds_exactly(store, "revenue", EVENTS[:80])


def test_a_reader_asks_the_new_leader_after_an_election(store, log, source):
    with closing(open_reader(store, "shop", source, METRICS)) as reader:
        for epoch in range(3):
            assert reader.epoch("orders:0", reader.ends()["orders:0"]) == epoch
            log.elect()


def test_a_truncation_is_noticed_when_the_position_follows_a_transaction_marker(store, log, source):
    write(log, EVENTS[:10])
    write(log, EVENTS[10:20], producer=7)
    log.end_transaction(7, commit=True)
    with consuming(store, source, METRICS):
        status_after(store, "revenue", 20)
        wait_for(lambda: store.positions("revenue")["orders:0"].startswith("21@"), "the marker")
    log.elect(keeping=10)
    write(log, EVENTS[20:50])
    assert [each.code for each in read_to(50, store, source)[0].warnings] == ["events_lost"]
    assert_holds_exactly(store, "revenue", EVENTS[:50])


def test_a_truncation_below_the_start_of_a_metric_that_has_read_nothing_is_noticed(
    store, log, source
):
    write(log, EVENTS[:100])
    latest = source.model_copy(update={"start": "latest"})
    with consuming(store, latest, METRICS):
        wait_for(lambda: store.names() and store.positions("revenue"), "the start")
    log.elect(keeping=60)
    write(log, EVENTS[100:170])
    read_to(70, store, latest)
    assert_holds_exactly(store, "revenue", EVENTS[100:170])


def test_a_position_with_no_epoch_is_read_on_from_and_gains_one(store, log, source):
    write(log, EVENTS[:50])
    read_to(50, store, source)
    position = store.positions("revenue")["orders:0"]
    as_released = position.removesuffix("#0")
    store.writer("revenue", revenue()).move_positions({"orders:0": Move(position, as_released)}, {})
    log.elect()
    write(log, EVENTS[50:80])
    assert read_to(80, store, source)[0].warnings == []
    assert store.positions("revenue") == {"orders:0": f"80{as_released.removeprefix('50')}#1"}
    assert_holds_exactly(store, "revenue", EVENTS[:80])


def test_a_log_whose_epochs_began_again_is_reported_and_not_counted_twice(store, log, source):
    log.elect()
    write(log, EVENTS[:50])
    read_to(50, store, source)
    log.restart_epochs()
    write(log, EVENTS[50:80])
    read_to(80, store, source)
    assert "does not know leader epoch 1" in warning(store, "revenue", "events_lost")
    assert_holds_exactly(store, "revenue", EVENTS[:80])


def test_a_broker_that_cannot_be_asked_about_epochs_is_still_read(
    store, scripted_broker, log, source
):
    scripted_broker.newest_versions[OFFSET_FOR_LEADER_EPOCH] = -1
    write(log, EVENTS[:50])
    read_to(50, store, source)
    log.elect()
    write(log, EVENTS[50:80])
    assert read_to(80, store, source)[0].warnings == []


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_partition_with_no_leader_is_named_and_the_others_go_on(
    store, scripted_broker, kafka_client, from_the_start
):
    healthy, offline = scripted_broker.logs[scripted_broker.create_topic(2)]
    source = scripted_broker.source(kafka_client)
    write(healthy, EVENTS[:20])
    offline.has_leader = not from_the_start
    with consuming(store, source, METRICS) as consumer:
        status_after(store, "revenue", 20)
        offline.has_leader = False
        write(offline, EVENTS[20:50])
        message = warning(store, "revenue", "offline_partitions")
        assert "no broker leads orders:1," in message
        assert message in check_source(store, "shop", source)

        write(healthy, EVENTS[50:70])
        status_after(store, "revenue", 40)
        assert (consumer.health.state, consumer.health.ready) == ("consuming", True)
        answer = LiveMetric(store, "revenue").estimate()
        assert "offline_partitions" in [each.code for each in answer.warnings]

        offline.elect()
        status_after(store, "revenue", 70)
        status_once(store, "revenue", lambda it: not it.warnings and it.lag == 0, "no warning")
    assert_holds_exactly(store, "revenue", EVENTS[:70])


def test_start_latest_waits_for_a_leader_to_tell_the_end_of_its_partition(
    store, scripted_broker, kafka_client
):
    healthy, offline = logs = scripted_broker.logs[scripted_broker.create_topic(2)]
    source = scripted_broker.source(kafka_client, start="latest")
    for each in logs:
        write(each, EVENTS[:30])
    offline.has_leader = False
    with consuming(store, source, METRICS):
        wait_for(lambda: store.names() and store.positions("revenue"), "the start")
        write(healthy, EVENTS[30:50])
        status_after(store, "revenue", 20)
    offline.elect()
    with consuming(store, source, METRICS):
        wait_for(lambda: store.positions("revenue")["orders:1"].startswith("30@"), "its end")
        write(offline, EVENTS[50:60])
        status_once(store, "revenue", lambda it: it.read == 30 and not it.warnings, "30 events")
    assert_holds_exactly(store, "revenue", EVENTS[30:60])


def test_a_source_with_no_leader_at_all_is_waited_for(store, log, source):
    write(log, EVENTS[:20])
    log.has_leader = False
    with consuming(store, source, METRICS) as consumer:
        wait_for(lambda: "no broker leads orders:0" in consumer.health.detail, "the cause")
        assert (consumer.health.state, consumer.health.ready) == ("waiting", False)
        log.elect()
        status_after(store, "revenue", 20)
