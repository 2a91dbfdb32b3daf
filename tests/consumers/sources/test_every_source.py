"""One suite that every kind of source passes."""

import logging
import re

import pytest

from bootstream.store import Store
from bootstream_consumers import check_source
from tests.support.consuming import (
    HttpPipe,
    KafkaPipe,
    StreamPipe,
    assert_holds_exactly,
    consuming,
    orders,
    revenue,
    status_after,
    status_once,
    warning,
)
from tests.support.oracle import codes
from tests.support.redis import client_of
from tests.support.waiting import wait_for

LOGS = ["flat-stream", "json-stream", "kafka-python", "confluent"]
# An inbox keeps no event that its metrics have read, so nothing can be read from it again.
replayable = pytest.mark.parametrize("pipe", LOGS, indirect=True)


@pytest.fixture(params=[*LOGS, "http"])
def pipe(request, store):
    if request.param == "http":
        return HttpPipe(store)
    if request.param.endswith("stream"):
        return StreamPipe(store, "body" if request.param == "json-stream" else None)
    return KafkaPipe(request.getfixturevalue("broker"), request.param)


def test_events_before_during_and_between_runs_count_once(store, pipe):
    events, metrics = orders(900), {"revenue": revenue()}
    pipe.send(events[:300])
    with consuming(store, pipe.source, metrics) as consumer:
        status_after(store, "revenue", 300)
        pipe.send(events[300:600])
        status_after(store, "revenue", 600)
        wait_for(lambda: (consumer.health.lag, consumer.health.events_read) == (0, 600))
        assert (consumer.health.state, consumer.health.ready) == ("consuming", True)
        status_once(store, "revenue", lambda it: it.lag == 0 and not it.stale, "a heartbeat")
    assert (consumer.health.state, consumer.health.ready) == ("stopped", False)
    assert consumer.health.commits == store.status("revenue").commits
    assert store.status("revenue").consumers == []

    pipe.send(events[600:])
    with consuming(store, pipe.source, metrics):
        status = status_after(store, "revenue", 900)
    assert_holds_exactly(store, "revenue", events)
    assert status.warnings == []
    assert check_source(store, "shop", pipe.source)


@pytest.mark.usefixtures("no_group")
def test_bad_events_are_counted_by_reason_for_each_metric_of_one_read(store, pipe):
    good = orders(40)
    bad = [
        b'{"user": "u1", "amount": ',
        b"5}",  # with the one before, it would be an event
        b'{"user": "u1", "amount": 1e200, "arm": "A"}',
        {"user": "u2", "arm": "B"},
        {"amount": 3, "arm": "B"},
    ]
    pipe.send(good[:20] + bad + good[20:])
    metrics = {"all": revenue(), "a": revenue(filter={"arm": "A"})}
    with consuming(store, pipe.source, metrics) as consumer:
        every, some = (status_after(store, name, 45) for name in metrics)
    in_a = [event for event in good if event["arm"] == "A"]
    assert_holds_exactly(store, "all", good)
    assert_holds_exactly(store, "a", in_a)
    assert (every.counted, every.filtered, every.rejected) == (40, 0, 5)
    assert every.rejects["missing_entity"] == every.rejects["oversized_value"] == 1
    assert some.counted == len(in_a)
    assert some.filtered >= 42 - len(in_a)
    assert len(every.reject_examples) == 5
    assert len({example.position for example in every.reject_examples}) == 5
    assert consumer.health.events_read == 45


@replayable
@pytest.mark.usefixtures("no_group")
def test_a_new_metric_catches_up_and_a_renamed_source_reads_nothing_again(store, pipe):
    events = orders(600)
    pipe.send(events[:400])
    with consuming(store, pipe.source, {"old": revenue()}):
        status_after(store, "old", 400)
    pipe.send(events[400:])
    with consuming(store, pipe.source, {"old": revenue(), "new": revenue()}, name="renamed"):
        status_after(store, "new", 600)
        status_after(store, "old", 600)
    assert_holds_exactly(store, "old", events)
    assert_holds_exactly(store, "new", events)


@replayable
@pytest.mark.usefixtures("no_group")
def test_an_idle_consumer_follows_a_store_that_lost_writes(store, pipe):
    events = orders(500)
    pipe.send(events[:200])
    with consuming(store, pipe.source, {"revenue": revenue()}):
        status_after(store, "revenue", 200)
        replica = {key: client_of(store).dump(key) for key in client_of(store).keys("*revenue*")}
        pipe.send(events[200:])
        status_after(store, "revenue", 500)

        for kept in (replica, {}):  # a failover to a replica that is behind; an empty restart
            with client_of(store).pipeline() as at_once:
                at_once.delete(*client_of(store).keys("*revenue*"))
                for key, value in kept.items():
                    at_once.restore(key, 0, value)
                at_once.execute()
            wait_for(lambda: client_of(store).keys("*revenue*positions*"), "positions")
            status_after(store, "revenue", 500)
            assert_holds_exactly(store, "revenue", events)


@replayable
@pytest.mark.usefixtures("no_group")
def test_a_source_can_start_at_the_latest(store, pipe):
    for event in orders(3, seed=1):  # one at a time: Tansu misreports the end of a longer batch
        pipe.send([event])
    source, events = pipe.source.model_copy(update={"start": "latest"}), orders(60)
    with consuming(store, source, {"revenue": revenue()}):
        status_once(store, "revenue", lambda it: not it.stale, "the start")
    pipe.send(events)
    with consuming(store, source, {"revenue": revenue()}):
        status_after(store, "revenue", 60)
    assert_holds_exactly(store, "revenue", events)


def test_two_consumers_count_once_and_one_continues_alone(store, redis_url, pipe):
    events, metrics = orders(900), {"revenue": revenue()}
    with consuming(store, pipe.source, metrics):
        pipe.send(events[:300])
        status_after(store, "revenue", 300)
        second = consuming(Store.open(redis_url), pipe.source, metrics)
        survivor = second.__enter__()
        state = "consuming" if isinstance(pipe, KafkaPipe) else "standby"
        wait_for(lambda: survivor.health.state == state, "the second consumer")
        pipe.send(events[300:600])
        status_after(store, "revenue", 600)
    try:
        pipe.send(events[600:])
        status_after(store, "revenue", 900)
    finally:
        second.__exit__(None, None, None)
    assert_holds_exactly(store, "revenue", events)


def test_a_misspelt_field_is_reported_until_it_appears_and_a_drop_affects_no_other_metric(
    store, pipe, caplog
):
    metrics = {"typo": revenue(value="ammount"), "dropped": revenue()}
    pipe.send(orders(1))
    with caplog.at_level(logging.WARNING), consuming(store, pipe.source, metrics) as consumer:
        message = warning(store, "typo", "missing_field")
        assert message == 'no field "ammount" in the 1 event read so far; did you mean "amount"?'
        assert status_after(store, "dropped", 1).warnings == []

        store.drop("dropped")
        pipe.send([{"user": "u1", "ammount": 4, "arm": "A"}])
        assert codes(status_after(store, "typo", 2)) == {"rejected_events"}
        wait_for(lambda: '"dropped"' in consumer.health.detail, "the drop to show")
    assert store.names() == ["typo"]
    assert caplog.text.count(message) == caplog.text.count('metric "dropped" was dropped') == 1


@pytest.mark.usefixtures("no_group")
def test_positions_are_stored_in_the_documented_notation(store, pipe):
    pipe.send(orders(6))
    with consuming(store, pipe.source, {"revenue": revenue()}):
        status_after(store, "revenue", 6)
    pattern = {
        KafkaPipe: r"events-\w+:[012] 2@[0-9a-f]{32}#0",
        StreamPipe: r"stream:orders \d{13}-\d+#6",
        HttpPipe: r"http \d{13}-1#1@shop",
    }[type(pipe)]
    positions = [" ".join(pair) for pair in store.positions("revenue").items()]
    assert positions
    assert [each for each in positions if not re.fullmatch(pattern, each)] == []
