from contextlib import closing

import pytest

from bootstream.errors import UsageError
from bootstream.store import Store
from bootstream_consumers import check_source
from bootstream_consumers.settings import RedisStreamSource
from bootstream_consumers.sources.redis import lease, stream
from bootstream_consumers.sources.redis.stream import StreamReader
from tests.support.consuming import (
    StreamPipe,
    assert_holds_exactly,
    consuming,
    orders,
    revenue,
    status_after,
    warning,
)
from tests.support.redis import RedisServer, client_of, is_redis_6
from tests.support.relay import REDIS_6, Relay
from tests.support.topologies import OneAddress
from tests.support.waiting import wait_for

METRICS = {"revenue": revenue()}
COUNTS_ENTRIES = pytest.mark.skipif(is_redis_6(), reason="Redis 6.2 does not count entries")
NOW = 1_767_225_600_000


@pytest.fixture
def pipe(store):
    return StreamPipe(store)


def losses(store, pipe, meanwhile):
    """What a reader reports when it resumes after ten entries, and how many more it reads."""
    pipe.send(orders(10))
    reader = StreamReader(store, pipe.source, METRICS)
    reader.seek({"stream:orders": None})
    position = reader.read(0)[-1].position
    meanwhile()
    reader.seek({"stream:orders": position})
    batches = reader.read(0)
    return [batch.loss.message for batch in batches if batch.loss], sum(
        len(batch.offsets) for batch in batches
    )


@COUNTS_ENTRIES
@pytest.mark.parametrize(("kept", "lost"), [(25, 0), (20, 0), (19, 1), (0, 20)])
def test_a_trim_is_reported_only_if_it_deleted_unread_entries(store, pipe, kept, lost):
    def trim():
        pipe.send(orders(20))
        client_of(store).xtrim("orders", kept, approximate=False)

    reports, read = losses(store, pipe, trim)
    assert [report.split()[0] for report in reports] == [str(lost)] * bool(lost)
    assert read == 20 - lost


@pytest.mark.parametrize(
    ("entry_id", "report", "read"),
    [
        pytest.param("9999999999999-0", "recreated;", 1, marks=COUNTS_ENTRIES),
        ("1-1", "not read", 0),
    ],
)
def test_a_recreated_stream_is_reported(store, pipe, entry_id, report, read):
    def recreate():
        client_of(store).delete("orders")
        client_of(store).xadd("orders", orders(1)[0], entry_id)

    (found,), count = losses(store, pipe, recreate)
    assert report in found
    assert count == read


@pytest.fixture
def old_store(store, valkey):
    """The store, as Redis 6.2 describes a stream."""
    with Relay(valkey, REDIS_6) as relay, closing(Store.open(relay.url)) as opened:
        yield opened


@pytest.mark.parametrize(
    ("later", "kept", "outcome"),
    [
        ([(5, 0), (6, 0)], 3, "nothing"),
        ([(0, 2), (0, 3)], 2, "nothing"),
        ([], 0, "nothing"),
        ([(5, 0), (5, 1)], 2, "doubt"),
        ([(5, 0), (6, 0)], 1, "doubt"),  # a loss, which looks just like the case above
        ([(5, 7), (6, 8)], 2, "doubt"),
        ([(5, 0), (5, 1), (6, 0)], 2, "loss"),
        ([(0, 2), (0, 3)], 1, "loss"),
        ([(5, 0)], 0, "loss"),
    ],
)
@pytest.mark.parametrize("watching", [False, True])
def test_on_redis_6_only_a_known_loss_is_reported_as_one(
    old_store, pipe, later, kept, outcome, watching
):
    def add(ids):
        for milliseconds, sequence in ids:
            pipe.client.xadd("orders", {"user": 1}, f"{NOW + milliseconds}-{sequence}")

    first_reader = StreamReader(old_store, pipe.source, METRICS)

    def read_from(position):
        same = watching or position is None
        reader = first_reader if same else StreamReader(old_store, pipe.source, METRICS)
        reader.seek({"stream:orders": position})
        return reader.read(0)

    add([(0, 0), (0, 1)])
    position = read_from(None)[-1].position
    add(later)
    pipe.client.xtrim("orders", kept, approximate=False)
    batches = read_from(position)
    assert sum(len(batch.offsets) for batch in batches) == min(kept, len(later))
    codes = {"loss": ["events_lost"], "doubt": ["possible_loss"], "nothing": []}
    assert [batch.loss.code for batch in batches if batch.loss] == codes[outcome]


def test_on_redis_6_entries_after_a_stream_was_seen_emptied_give_no_warning(old_store, pipe):
    pipe.client.xadd("orders", {"user": 1}, f"{NOW}-0")
    reader = StreamReader(old_store, pipe.source, METRICS)
    reader.seek({"stream:orders": None})
    reader.read(0)
    pipe.client.xtrim("orders", 0, approximate=False)
    assert reader.read(0) == []
    pipe.client.xadd("orders", {"user": 1}, f"{NOW + 9}-0")
    assert [(len(batch.offsets), batch.loss) for batch in reader.read(0)] == [(1, None)]


@pytest.mark.parametrize("lost", [0, 1])
def test_on_redis_6_a_trim_that_overtakes_a_reader_is_reported(old_store, pipe, monkeypatch, lost):
    monkeypatch.setattr(stream, "MAX_READ_ENTRIES", 8)
    for number in range(20):
        pipe.client.xadd("orders", {"user": 1}, f"{NOW + number}-0")
    reader = StreamReader(old_store, pipe.source, METRICS)
    reader.seek({"stream:orders": None})
    position = reader.read(0)[-1].position
    pipe.client.xtrim("orders", 12 - lost, approximate=False)
    for _ in range(2):  # as after a commit that failed
        reader.seek({"stream:orders": position})
        assert sum(bool(batch.loss) for batch in reader.read(0)) == lost


@COUNTS_ENTRIES
def test_only_the_metric_that_missed_entries_gets_a_warning(store, pipe):
    events = orders(100)
    pipe.send(events[:20])
    with consuming(store, pipe.source, {"old": revenue()}):
        status_after(store, "old", 20)
    pipe.send(events[20:])
    client_of(store).xtrim("orders", 50, approximate=False)
    with consuming(store, pipe.source, {"old": revenue(), "new": revenue()}):
        assert warning(store, "old", "events_lost").startswith('30 entries of stream "orders"')
        status_after(store, "old", 70)
        assert status_after(store, "new", 50).warnings == []
    assert_holds_exactly(store, "old", events[:20] + events[50:])


def test_a_second_consumer_stands_by_until_the_first_ones_lease_expires(store, pipe, monkeypatch):
    dead = StreamReader(store, pipe.source, METRICS)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 600)
    assert dead.held()
    pipe.send(orders(10))
    with (
        consuming(store, pipe.source, METRICS) as second,
        consuming(store, pipe.source, {"other": revenue()}),
    ):
        status_after(store, "other", 10)
        wait_for(lambda: second.health.state == "standby" and second.health.ready, "the stand-by")
        assert store.status("revenue").read == 0
        for key in client_of(store).keys("bootstream:lease:*"):
            assert client_of(store).pttl(key) > 0
            client_of(store).pexpire(key, 1)
        status_after(store, "revenue", 10)


def test_json_in_a_single_field_needs_no_setting_and_a_wrong_field_is_named(store):
    StreamPipe(store, "payload").send(events := orders(10))
    with (
        consuming(store, RedisStreamSource(stream="orders"), METRICS),
        consuming(store, RedisStreamSource(stream="orders", field="paylod"), {"typo": revenue()}),
    ):
        status_after(store, "revenue", 10)
        status = status_after(store, "typo", 10)
    assert_holds_exactly(store, "revenue", events)
    assert status.reject_examples[0].detail == 'no "paylod"; did you mean "payload"?'


def test_a_read_is_bounded_in_bytes(store, pipe, monkeypatch):
    monkeypatch.setattr(stream, "MAX_READ_BYTES", 10_000)
    pipe.send([{"padding": "x" * 5_000}] * 100)
    reader = StreamReader(store, pipe.source, METRICS)
    reader.seek({"stream:orders": None})
    assert 0 < len(reader.read(0)[-1].offsets) < 10


def test_a_stream_on_another_server_is_waited_for(store, tmp_path):
    server = RedisServer(tmp_path, flavour="redis")
    source = RedisStreamSource(stream="orders", redis=server.url)
    with consuming(store, source, METRICS) as consumer:
        wait_for(lambda: str(server.port) in consumer.health.detail, "the outage to show")
        with server:
            StreamPipe(Store.open(server.url)).send(events := orders(30))
            status_after(store, "revenue", 30)
    assert_holds_exactly(store, "revenue", events)


def test_a_stream_on_another_server_is_followed_through_a_switchover(store, tmp_path):
    with OneAddress(tmp_path) as pair:
        events = orders(30)
        for event in events[:10]:
            pair.old.client.xadd("orders", event)
        with consuming(store, RedisStreamSource(stream="orders", redis=pair.url), METRICS):
            status_after(store, "revenue", 10)
            pair.switch(replicating=False)
            for event in events[10:]:
                pair.new.client.xadd("orders", event)
            assert status_after(store, "revenue", 30).warnings == []
    assert_holds_exactly(store, "revenue", events)


def test_a_key_that_is_not_a_stream_stops_the_consumer(store, pipe):
    client_of(store).rpush("orders", "an item")
    with pytest.raises(UsageError, match="something other than a stream"):
        check_source(store, "shop", pipe.source)
    with (
        pytest.raises(UsageError, match="something other than a stream"),
        consuming(store, pipe.source, METRICS) as consumer,
    ):
        wait_for(lambda: consumer.health.state == "stopped", "the consumer to stop")
