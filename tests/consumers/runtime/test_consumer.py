"""The loop's own behaviour, which is the same for every source."""

import logging
import subprocess
import sys
import threading

import numpy as np

from bootstream.errors import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.pipeline import split
from bootstream.store import Store, Writer
from bootstream_consumers.batching import batch
from bootstream_consumers.checkpoint import committer, missing_fields
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.runtime import batch_timer, loop
from bootstream_consumers.sources.redis import stream
from tests.support.consuming import (
    HttpPipe,
    StreamPipe,
    assert_holds_exactly,
    consuming,
    orders,
    revenue,
    status_after,
    warning,
)
from tests.support.redis import RedisServer, client_of
from tests.support.waiting import wait_for

METRICS = {"revenue": revenue()}


def test_a_store_that_is_down_or_full_is_waited_for(tmp_path):
    server, events = RedisServer(tmp_path), orders(100)
    store = Store.open(server.url)
    pipe = StreamPipe(store)
    with consuming(store, pipe.source, METRICS) as consumer:
        wait_for(lambda: consumer.health.state == "waiting", "the outage to show")
        assert not consumer.health.ready
        assert str(server.port) in consumer.health.detail
        with server:
            pipe.send(events[:50])
            status_after(store, "revenue", 50)
            with server.client.pipeline() as at_once:
                for event in events[50:]:
                    at_once.xadd("orders", event)
                at_once.config_set("maxmemory", 1).execute()
            wait_for(lambda: "is full" in consumer.health.detail, "the cause")
            server.client.config_set("maxmemory", 0)
            status_after(store, "revenue", 100)
            wait_for(lambda: consumer.health.ready, "the recovery to show")
            assert_holds_exactly(store, "revenue", events)


def test_backoff_grows_and_an_outage_is_logged_once_while_only_commits_fail(
    store, monkeypatch, caplog
):
    caplog.set_level(logging.INFO)
    pipe, commit, attempts = StreamPipe(store), Writer.commit, []

    def fail_at_first(*given, **named):
        attempts.append((consumer.health.ready, consumer._failures))
        if len(attempts) < 4:
            raise StoreError("Redis is full")
        commit(*given, **named)

    monkeypatch.setattr(Writer, "commit", fail_at_first)
    with consuming(store, pipe.source, METRICS) as consumer:
        pipe.send(orders(1))
        status_after(store, "revenue", 1)
        wait_for(lambda: consumer.health.ready, "the recovery to show")
    assert attempts[1:] == [(False, 1), (False, 2), (False, 3)]
    assert caplog.messages == [
        'source "shop" is waiting: Redis is full',
        'source "shop": consuming again',
    ]


def test_commits_whose_replies_are_lost_count_once(store, monkeypatch):
    pipe, events, commit = StreamPipe(store), orders(300), Writer.commit

    def lose_the_reply(*given, **named):
        commit(*given, **named)
        raise StoreError("the reply was lost")

    monkeypatch.setattr(Writer, "commit", lose_the_reply)
    with consuming(store, pipe.source, METRICS):
        for end in (100, 200, 300):
            pipe.send(events[end - 100 : end])
            status_after(store, "revenue", end)
    assert_holds_exactly(store, "revenue", events)


def test_a_batch_too_large_for_one_commit_is_split_and_gets_the_same_weights(store, monkeypatch):
    pipe = StreamPipe(store, "body")
    events = [event | {"ts": 1_700_000_000 + 60 * at} for at, event in enumerate(orders(90))]
    pipe.send([events[:40], b"broken", *events[40:]])

    definition = revenue(time="ts", entities=[])
    metrics = {"whole": split.MAX_COMMIT_BYTES, "parts": 20_000}
    for name, limit in metrics.items():
        monkeypatch.setattr(split, "MAX_COMMIT_BYTES", limit)
        with consuming(store, pipe.source, {name: definition}):
            status_after(store, name, 91)
    whole, parts = map(store.status, metrics)
    assert parts.commits > 4 * whole.commits
    assert parts.reject_examples == whole.reject_examples
    assert store.positions("parts") == store.positions("whole")
    found, expected = (LiveMetric(store, name).replicates("sum").results[0] for name in metrics)
    np.testing.assert_allclose(found.replicates, expected.replicates, rtol=1e-9)


def test_a_metric_stays_live_while_a_new_one_catches_up(store, monkeypatch):
    pipe, events = StreamPipe(store), orders(401)
    pipe.send(events[:400])
    with consuming(store, pipe.source, {"old": revenue()}):
        status_after(store, "old", 400)
    pipe.send(events[400:])

    # Each batch now ends after one read of eight entries, so catching up takes fifty.
    monkeypatch.setattr(stream, "MAX_READ_ENTRIES", 8)
    monkeypatch.setattr(batch_timer.BatchTimer, "is_due", lambda *_: True)
    commits, commit = [], Writer.commit

    def note(writer, delta, tally, *given, **named):
        commit(writer, delta, tally, *given, **named)
        commits.extend([writer.name] * tally.read)

    monkeypatch.setattr(Writer, "commit", note)
    with consuming(store, pipe.source, {"old": revenue(), "new": revenue()}):
        status_after(store, "new", 401)
    assert commits.index("old") <= 16
    for metric in ("old", "new"):
        assert_holds_exactly(store, metric, events)


def test_filtered_events_cause_no_missing_field_warning(store):
    pipe = HttpPipe(store)
    metrics = {
        "sales": revenue(filter={"kind": "sale"}),
        "typo": revenue(filter={"knid": "sale"}),
        "clicks": revenue(value=None, entities=[], group_by=["page"]),
    }
    pipe.send([{"kind": "click", "page": None}])
    with consuming(store, pipe.source, metrics):
        assert warning(store, "typo", "missing_field").endswith('did you mean "kind"?')
        assert status_after(store, "sales", 1).warnings == []
        assert status_after(store, "clicks", 1).warnings == []


def test_after_a_restart_a_missing_field_warning_needs_more_events(store, monkeypatch):
    monkeypatch.setattr(missing_fields, "MIN_EVENTS_AFTER_RESTART", 5)
    pipe, without_arm = HttpPipe(store), [{"user": "u1", "amount": 1}]
    pipe.send(orders(1))
    with consuming(store, pipe.source, METRICS):
        status_after(store, "revenue", 1)
    pipe.send(without_arm * 4)
    with consuming(store, pipe.source, METRICS):
        assert status_after(store, "revenue", 5).warnings == []
        pipe.send(without_arm)
        assert 'no field "arm" in the 5 events' in warning(store, "revenue", "missing_field")


def test_a_consumer_whose_last_metric_is_dropped_waits_until_it_is_recreated(store):
    pipe = StreamPipe(store)
    pipe.send(events := orders(20))
    with consuming(store, pipe.source, METRICS) as consumer:
        wait_for(lambda: consumer.health.state == "consuming", "the start")
        store.drop("revenue")
        wait_for(lambda: "no metric left" in consumer.health.detail, "the drop to show")
        assert client_of(store).keys("bootstream:lease:*") == []
        assert store.names() == []
        store.writer("revenue", revenue())
        status_after(store, "revenue", 20)
    assert_holds_exactly(store, "revenue", events)


def test_a_dropped_metric_recreated_with_another_definition_is_not_resumed(store):
    pipe, metrics = StreamPipe(store), dict.fromkeys(["kept", "seeded", "moved"], revenue())
    with consuming(store, pipe.source, metrics) as consumer:
        wait_for(lambda: consumer.health.state == "consuming", "the start")
        store.drop("seeded")
        store.drop("moved")
        wait_for(lambda: consumer.health.detail.count('"') == 4, "both drops to show")
        store.writer("seeded", revenue(seed=1))
        store.writer("moved", revenue(source="till"))
        for read in (10, 20):
            pipe.send(orders(10))
            status_after(store, "kept", read)
    assert store.positions("seeded") == store.positions("moved") == {}


def test_reading_stops_at_a_bound_while_the_store_does_not_answer(store, monkeypatch):
    pipe, events, sizes = StreamPipe(store), orders(5_000), []
    pipe.send(events)
    answer, stalled = threading.Event(), threading.Event()
    commit, decode, waits = Writer.commit, Decoder.decode, loop.wait

    def hang(*given, **named):
        assert answer.wait(90)
        commit(*given, **named)

    def note_decoding(decoder, payloads):
        sizes.append(len(payloads))
        return decode(decoder, payloads)

    def note_waiting(*given):
        if not (outcome := waits(*given)).done and sizes:
            stalled.set()
        return outcome

    monkeypatch.setattr(stream, "MAX_READ_ENTRIES", 100)
    monkeypatch.setattr(batch, "CHUNK_MESSAGES", 100)
    monkeypatch.setattr(batch_timer, "MAX_BATCH_BYTES", 30_000)
    monkeypatch.setattr(Writer, "commit", hang)
    monkeypatch.setattr(Decoder, "decode", note_decoding)
    monkeypatch.setattr(loop, "wait", note_waiting)
    with consuming(store, pipe.source, METRICS):
        wait_for(stalled.is_set, "the loop to wait for the store")
        held = sum(sizes)
        answer.set()
        assert 0 < held < len(events) / 4
        status_after(store, "revenue", len(events))
    assert_holds_exactly(store, "revenue", events)


def test_settings_load_no_heavy_library():
    code = "import sys, bootstream_consumers.settings; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"numpy", b"polars", b"redis", b"kafka"} & set(loaded.split())


def test_a_metric_whose_definition_conflicts_is_named_and_does_not_stop_the_others(store):
    pipe, events, narrower = StreamPipe(store), orders(60), revenue(filter={"arm": "A"})
    store.writer("changed", revenue())
    with consuming(store, pipe.source, METRICS | {"changed": narrower}) as consumer:
        pipe.send(events[:30])
        status_after(store, "revenue", 30)
        assert "filter" in warning(store, "changed", "definition_conflict")
        wait_for(lambda: 'metric "changed"' in consumer.health.detail, "the health to name it")
        assert not consumer.health.ready
        assert (store.status("changed").stale, store.status("revenue").stale) == (True, False)

        # A consumer with the stored definition is not kept from the stream's lease.
        with consuming(store, pipe.source, METRICS | {"changed": revenue()}) as old:
            status_after(store, "changed", 30)
            store.register("changed", narrower, new_filter=True)
            wait_for(lambda: not old.health.ready and consumer.health.ready, "them to change roles")
            pipe.send(events[30:])
            later = [event for event in events[30:] if event["arm"] == "A"]
            assert status_after(store, "changed", 60).counted == 30 + len(later)
            status_after(store, "revenue", 60)
    assert_holds_exactly(store, "revenue", events)
    assert [each.code for each in store.status("changed").warnings] == ["filter_changed"]


def test_metrics_commit_side_by_side_and_one_that_fails_loses_nothing(store, monkeypatch):
    pipe, events = StreamPipe(store), orders(300)
    pipe.send(events)
    metrics = dict.fromkeys(["first", "second", "third"], revenue())
    both, met, commit = threading.Barrier(2), set(), Writer.commit

    def meet_and_fail_once(writer, delta, tally, *rest):
        if tally.read and writer.name != "third" and writer.name not in met:
            both.wait(90)
            met.add(writer.name)
            if writer.name == "first":
                raise StoreError("the connection was lost")
        commit(writer, delta, tally, *rest)

    monkeypatch.setattr(committer, "usable_cores", lambda: 2)
    monkeypatch.setattr(Writer, "commit", meet_and_fail_once)
    with consuming(store, pipe.source, metrics):
        for name in metrics:
            status_after(store, name, len(events))
    assert met == {"first", "second"}
    for name in metrics:
        assert_holds_exactly(store, name, events)
