import gzip
import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from redis.crc import key_slot

from bootstream.errors import DataError, StoreError
from bootstream.store import Move, Store
from bootstream_consumers.settings import HttpSource
from bootstream_consumers.sources.http import inbox as module
from bootstream_consumers.sources.http.inbox import BacklogFull, BodyTooLarge, Inbox, KeyReused
from bootstream_consumers.sources.http.reader import InboxReader, inbox_key
from tests.support.consuming import (
    assert_holds_exactly,
    consuming,
    encoded,
    orders,
    revenue,
    status_after,
)
from tests.support.redis import client_of
from tests.support.relay import SERVERLESS, Relay
from tests.support.topologies import OneAddress
from tests.support.waiting import wait_for

SOURCE = HttpSource()
STREAM = inbox_key("shop", "events")


@pytest.fixture
def inbox(store):
    return Inbox(store, "shop", SOURCE)


def test_every_form_of_body_counts_and_the_stream_is_then_trimmed(store, inbox):
    events = orders(5_000)
    lines = b"\r\n".join(map(encoded, events[3_000:]))
    bodies = [
        (json.dumps(events[0], indent=2).encode(), None),
        (b"\xef\xbb\xbf" + json.dumps(events[1:3_000], indent=1).encode(), "identity"),
        (gzip.compress(b"{\n" + lines[:99]) + gzip.compress(lines[99:] + b"\n\n}"), "GZIP"),
        (b"[]", None),
    ]
    assert [inbox.accept(*body).events for body in bodies] == [1, 2_999, 2_002, 0]
    assert client_of(store).xlen(STREAM) > len(bodies)
    assert len({key_slot(key) for key in client_of(store).keys("*inbox*")}) == 1
    with consuming(store, SOURCE, {"revenue": revenue()}):
        assert status_after(store, "revenue", 5_002).rejects == {"invalid_json": 2}
        wait_for(lambda: client_of(store).xlen(STREAM) == 0, "the trim")
    assert_holds_exactly(store, "revenue", events)


def test_retries_with_one_key_are_stored_once_even_at_the_same_moment(store, inbox):
    body = encoded(orders(3))
    with ThreadPoolExecutor(8) as pool:
        receipts = list(pool.map(lambda _: inbox.accept(body, None, "batch-1"), range(8)))
    assert sorted((it.events, it.duplicate) for it in receipts) == [(3, False)] + [(3, True)] * 7
    assert inbox.accept(gzip.compress(body), "gzip", "batch-1").duplicate
    with pytest.raises(KeyReused, match='"batch-1"'):
        inbox.accept(encoded(orders(4)), None, "batch-1")
    assert client_of(store).xlen(STREAM) == 1

    assert not Inbox(store, "other", SOURCE).accept(body, None, "batch-1").duplicate
    assert not any(inbox.accept(body).duplicate for _ in range(2))
    assert client_of(store).xlen(STREAM) == 3


def test_a_command_that_the_client_sends_twice_is_stored_once(store, inbox, monkeypatch):
    inbox.accept(b"{}")
    send = client_of(store).evalsha
    monkeypatch.setattr(client_of(store), "evalsha", lambda *given: send(*given) and send(*given))
    assert not inbox.accept(b"{}").duplicate
    assert client_of(store).xlen(STREAM) == 2


def test_a_request_that_touches_thousands_of_cells_counts_once_on_a_limited_server(store, valkey):
    events = [event | {"arm": number} for number, event in enumerate(orders(1_100))]
    with Relay(valkey, SERVERLESS) as relay, closing(Store.open(relay.url)) as limited:
        for _ in range(2):
            Inbox(limited, "shop", SOURCE).accept(encoded(events), None, "batch-1")
        with consuming(limited, SOURCE, {"revenue": revenue(max_groups=2_000)}):
            status_after(store, "revenue", 1_100)
    assert_holds_exactly(store, "revenue", events)


def test_events_are_taken_and_counted_across_a_switchover(tmp_path):
    events = orders(20)
    with (
        OneAddress(tmp_path) as pair,
        closing(Store.open(pair.url)) as api,
        closing(Store.open(pair.url)) as store,
        consuming(store, SOURCE, {"revenue": revenue()}),
    ):
        Inbox(api, "shop", SOURCE).accept(encoded(events[:10]))
        status_after(store, "revenue", 10)
        pair.switch()
        Inbox(api, "shop", SOURCE).accept(encoded(events[10:]))
        wait_for(lambda: pair.new.client.xlen(STREAM) == 0, "the trim", timeout=30)
        assert_holds_exactly(api, "revenue", events)


def test_the_old_primarys_positions_trim_nothing_on_the_new_one(tmp_path, monkeypatch):
    monkeypatch.setattr("bootstream.store.switchover.ROLE_SECONDS", 3600)
    with OneAddress(tmp_path) as pair, closing(Store.open(pair.url)) as store:
        writer, reader = store.writer("revenue", revenue()), InboxReader(store, "shop", ["revenue"])
        Inbox(store, "shop", SOURCE).accept(encoded(orders(10)))
        pair.promote()
        reader.seek({"http": None})
        position = reader.read(0)[-1].position
        writer.move_positions({"http": Move(None, position)}, {})
        pair.demote(replicating=False)
        with pytest.raises(StoreError, match="switched its primary"):
            reader.on_commit({"http": position})
        assert pair.new.client.xlen(STREAM) == 1


def test_keys_expire_by_age_and_by_number(store, inbox, monkeypatch):
    monkeypatch.setattr(module, "MAX_KEYS", 5)
    for number in range(20):
        inbox.accept(b"{}", None, str(number))
    assert client_of(store).hlen(inbox_key("shop", "keys")) == 5
    monkeypatch.setattr(module, "KEY_SECONDS", 0)
    assert not any(inbox.accept(b"{}", None, "brief").duplicate for _ in range(2))


def test_the_backlog_is_kept_for_a_metric_that_another_process_consumes(store):
    source, events = HttpSource(max_backlog_bytes=1_000), orders(60)
    inbox = Inbox(store, "shop", source)
    store.writer("slow", revenue())
    store.writer("unrelated", revenue(source="elsewhere"))
    inbox.accept(encoded(events[:30]), None, "first")
    with consuming(store, source, {"quick": revenue()}):
        status_after(store, "quick", 30)
    with consuming(store, source, {"quick": revenue()}) as again:
        wait_for(lambda: again.health.ready, "a chance to trim")
        with pytest.raises(BacklogFull, match='"slow" is furthest behind'):
            inbox.accept(encoded(events[30:]), None, "second")
        assert inbox.accept(encoded(events[:30]), None, "first").duplicate

        with consuming(store, source, {"slow": revenue()}):
            wait_for(lambda: client_of(store).xlen(STREAM) == 0, "the trim")
            assert not inbox.accept(encoded(events[30:]), None, "second").duplicate
            for metric in ("quick", "slow"):
                assert status_after(store, metric, 60).warnings == []
                assert_holds_exactly(store, metric, events)


def test_a_metric_moved_to_another_inbox_reads_it_from_the_beginning(store, inbox):
    events = orders(20)
    Inbox(store, "till", SOURCE).accept(encoded(events[:10]))
    inbox.accept(encoded(events[10:]))
    for name, read in (("shop", 10), ("till", 20)):
        with consuming(store, SOURCE, {"revenue": revenue(source=name)}, name):
            status_after(store, "revenue", read)
    assert_holds_exactly(store, "revenue", events)


@pytest.mark.parametrize(
    ("body", "encoding", "key", "message"),
    [
        (b" \n", None, None, "no JSON at all"),
        (b"user,amount\n1,2", None, None, "neither JSON nor JSON Lines"),
        (b'[{"user": 1},', None, None, "neither JSON nor JSON Lines"),
        (b"[" * 100_000, None, None, "nested too deeply"),
        (b"{}", "gzip", None, "not valid gzip"),
        (gzip.compress(b"{}", mtime=0)[:-3], "gzip", None, "not valid gzip"),
        (gzip.compress(b"{}", mtime=0), None, None, "Content-Encoding: gzip"),
        (b"{}", "br", None, '"br" is not supported'),
        (b"{}", None, "k" * 256, "1 to 255 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_body_that_cannot_be_read_is_rejected_and_nothing_is_stored(
    store, inbox, body, encoding, key, message
):
    with pytest.raises(DataError, match=message):
        inbox.accept(body, encoding, key)
    assert client_of(store).keys() == []


def test_the_size_limit_applies_after_decompression(inbox, monkeypatch):
    monkeypatch.setattr(module, "MAX_BODY_BYTES", 1_000)
    assert inbox.accept(gzip.compress(b"{}".ljust(1_000)), "gzip").events == 1
    for body, encoding in ((b"{}".ljust(1_001), None), (gzip.compress(bytes(100_000)), "gzip")):
        with pytest.raises(BodyTooLarge):
            inbox.accept(body, encoding)


@pytest.mark.parametrize(
    ("body", "events"),
    [
        (b"[%b{}]" % (b"{}," * 600_000), 600_001),
        (b"[%bNaN]" % (b"{}," * 600_000), 600_001),
        (b"{}\n" * 400_000, 400_000),
        (b'{"a": [%bNaN]}\n{}' % (b"{}," * 240_000), 2),
    ],
    ids=["array", "lenient", "lines", "one event"],
)
def test_a_body_is_stored_without_an_object_for_each_value(inbox, body, events):
    tracemalloc.start()
    try:
        assert inbox.accept(gzip.compress(body), "gzip").events == events
        assert tracemalloc.get_traced_memory()[1] < 12e6
    finally:
        tracemalloc.stop()


def test_a_large_upload_goes_to_redis_with_no_copy_on_the_heap(inbox):
    """The upload budget needs redis-py to send a view as it is. Before 8.2, it made two copies."""
    line = b'{"padding": "' + b"x" * 1000 + b'"}\n'
    body = line * 15_000
    inbox.accept(line * 2000)  # Imports and compiles what a large body needs.
    tracemalloc.start()
    try:
        assert inbox.accept(body).events == 15_000
        assert tracemalloc.get_traced_memory()[1] < len(body) / 2
    finally:
        tracemalloc.stop()
