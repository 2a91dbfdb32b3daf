"""A commit is atomic, and counts exactly once."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import polars as pl
import pytest
import redis
from numpy.testing import assert_allclose
from redis.connection import Connection

from bootstream.cells import KEEP_ALL, Delta, aggregate
from bootstream.errors import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.schema import MAX_EXAMPLES, Definition, Tally
from bootstream.store import Move, PositionMoved, Store
from tests.support import oracle
from tests.support.events import transformed
from tests.support.redis import client_of
from tests.support.visits import (
    KEYS,
    MIDNIGHT,
    assert_holds,
    assert_window_holds,
    commit,
    consume,
    open_writer,
    replicates,
    sums_of,
    visits,
)

LOG = visits(300)


def test_a_commit_that_redis_py_sends_again_after_a_time_out_counts_once(store, monkeypatch):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    read = Connection.read_response

    def losing_the_reply(connection, *arguments, **options):
        reply = read(connection, *arguments, **options)
        if isinstance(reply, list) and reply[:1] == [b"done"]:
            monkeypatch.undo()
            raise redis.TimeoutError
        return reply

    monkeypatch.setattr(Connection, "read_response", losing_the_reply)
    with pytest.raises(PositionMoved):
        commit(writer, LOG, 100)
    assert writer.positions() == {"p": "300"}
    assert_holds(LiveMetric(store, "spend"), LOG)


@pytest.mark.parametrize("start", [0, 50, 150])
def test_a_batch_that_does_not_start_at_the_stored_position_changes_nothing(store, backend, start):
    commit(open_writer(store), LOG, 0, 100)
    zombie, before = open_writer(store), backend.contents()
    with pytest.raises(PositionMoved, match='"p"'):
        commit(zombie, LOG, start)
    assert backend.contents() == before


def test_one_moved_partition_fails_the_whole_commit(store):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100, "b")
    events, tally = transformed(LOG, **KEYS)
    delta = aggregate(Definition.parse(KEYS), events, KEEP_ALL)
    with pytest.raises(PositionMoved, match='"b"'):
        writer.commit(delta, tally, {"a": Move(None, "9"), "b": Move("99", "300")})
    assert writer.positions() == {"b": "100"}
    assert_holds(LiveMetric(store, "spend"), LOG[:100])


def test_positions_and_counts_too_large_for_a_double_stay_exact(store):
    writer, large = open_writer(store), 2**53
    writer.commit(Delta(), Tally(filtered=large + 1), {"p": Move(None, str(large + 1))})
    with pytest.raises(PositionMoved):
        writer.commit(Delta(), Tally(), {"p": Move(str(large), "0")})
    assert store.positions("spend") == {"p": str(large + 1)}
    assert store.status("spend").filtered == large + 1


@pytest.mark.parametrize("moves", [{}, {"p": Move("5", "5")}])
def test_events_that_move_no_position_are_rejected(store, moves):
    events, tally = transformed(LOG, **KEYS)
    delta = aggregate(Definition.parse(KEYS), events, KEEP_ALL)
    with pytest.raises(ValueError, match="count twice"):
        open_writer(store).commit(delta, tally, moves)


def test_writers_that_race_for_the_same_partitions_count_each_event_and_entity_once(store):
    logs = {name: visits(70, seed=seed) for seed, name in enumerate("abc")}

    def race(size):
        writer = open_writer(store)
        for partition, log in logs.items():
            consume(writer, log, size, partition)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(race, [17, 23, 31]))
    events = pl.concat(logs.values())
    assert_holds(LiveMetric(store, "spend"), events)
    assert_window_holds(LiveMetric(store, "spend"), events, MIDNIGHT + 60, MIDNIGHT + 120)


def test_metrics_keep_positions_of_their_own(store):
    commit(open_writer(store, "old"), LOG)
    consume(open_writer(store, "new"), LOG[:200], 100)
    assert (store.positions("old"), store.positions("new")) == ({"p": "300"}, {"p": "200"})


def test_more_cells_and_entities_than_lua_can_unpack_fit_one_commit(store):
    many_users = visits(9000, users=10**9)
    commit(open_writer(store), many_users)
    assert_holds(LiveMetric(store, "spend"), many_users)

    many_cells = visits(2010).with_columns(variant=pl.int_range(2010))
    commit(open_writer(store, "wide", distinct=False, max_groups=9000), many_cells)
    assert_allclose(replicates(LiveMetric(store, "wide"), "sum"), sums_of(many_cells))


@pytest.mark.parametrize("subject", ["buckets:minute", "seen:{}"])
def test_a_key_of_the_wrong_type_stops_a_commit_before_its_first_write(store, backend, subject):
    writer = open_writer(store)
    commit(writer, LOG, 0, 200)
    client_of(store).set(backend.keys(f"*:{subject}")[-1], "another program's")
    before = backend.contents()
    with pytest.raises(StoreError, match="another program"):
        commit(writer, LOG, 200)
    assert backend.contents() == before


def test_a_forbidden_command_stops_a_commit_before_its_first_write(store, backend):
    def allow(*rules):
        for server in backend.servers:
            server.client.execute_command("ACL", "SETUSER", "narrow", *rules)

    documented = "+@read +@write +@scripting +@transaction +@connection +info +time +cluster|slots"
    allow("reset", "on", ">secret", "~bootstream:*", *documented.split())
    with closing(Store.open(backend.url.replace("://", "://narrow:secret@"))) as narrow:
        writer = open_writer(narrow)
        commit(writer, LOG, 0, 100)
        allow("-rpush")
        before = backend.contents()
        with pytest.raises(StoreError, match="may not run RPUSH"):
            commit(writer, LOG, 100)
        assert backend.contents() == before
        allow("+rpush", "-time")
        consume(writer, LOG, 40)
        assert_holds(LiveMetric(narrow, "spend"), LOG)


def test_a_full_redis_rejects_the_whole_commit_and_still_answers(store, backend):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    with backend.full():
        before = backend.contents()
        with pytest.raises(StoreError, match="is full"):
            commit(writer, LOG, 100)
        assert backend.contents() == before
        assert writer.positions() == {"p": "100"}
        writer.heartbeat("one", "waiting", "Redis is full", None, 0.0)
        assert store.status("spend").consumers[0].detail == "Redis is full"
        assert_holds(LiveMetric(store, "spend"), LOG[:100])
        assert_window_holds(LiveMetric(store, "spend"), LOG[:100], MIDNIGHT, MIDNIGHT + 60)
    commit(writer, LOG, 100)
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_a_commit_that_fills_redis_halfway_is_still_complete(store, backend):
    events = visits(300, seconds=2 * 3600)
    writer = open_writer(store)
    (holder,) = (server for server in backend.servers if server.client.keys("*:meta"))
    room = holder.client.info("memory")["used_memory"]
    # The limit rises by far less than the commit adds, until the commit is let in.
    while not writer.positions():
        room += 50_000
        with backend.set_up_with("maxmemory", room), suppress(StoreError):
            commit(writer, events)
    assert_holds(LiveMetric(store, "spend"), events)
    assert_window_holds(LiveMetric(store, "spend"), events, MIDNIGHT + 60, MIDNIGHT + 3660)


def test_scripts_are_sent_again_once_redis_has_forgotten_them(store, backend):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    for server in backend.servers:
        server.client.script_flush()
        server.client.client_kill_filter(_type="normal")
    commit(writer, LOG, 100)
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_groups_past_the_limit_count_under_other_for_every_writer(store):
    first, second = (open_writer(store, group_by=["variant"], max_groups=2) for _ in range(2))
    log = visits(6).with_columns(variant=pl.Series(list("ABCDCA")))
    commit(first, log, 0, 3)
    commit(second, log.reverse(), 0, 3, "q")
    answer = LiveMetric(store, "spend").estimate("count", by=["variant"])
    assert {row.group["variant"]: row.estimate for row in answer} == {"A": 2, "B": 1, "(other)": 3}
    assert "too_many_groups" in oracle.codes(answer) | oracle.codes(answer[0])
    assert "too_many_groups" in oracle.codes(store.status("spend"))


def test_unusual_group_names_stay_distinct_and_can_be_queried(store):
    names = ["<script>alert(1)</script>", "=1+1", 'a"b\\', "[red]", "a:b,c", "{other}", "}{", "*"]
    names += ["null", None, "nul\0", "line\nbreak", "żółć", "😀", "a b"]
    log = visits(len(names)).with_columns(variant=pl.Series(names), amount=pl.int_range(pl.len()))
    commit(open_writer(store), log)
    metric = LiveMetric(store, "spend")
    for stat in ("sum", "per_entity"):
        found = {r.group["variant"]: r.estimate for r in metric.estimate(stat, by=["variant"])}
        assert found == {name: amount for amount, name in enumerate(names)}
    for amount, name in enumerate(names):
        assert metric.estimate("sum", where=[f"variant:{name or ''}"])[0].estimate == amount


def test_no_raw_id_is_stored_nothing_expires_and_a_metric_lies_on_one_shard(store, backend):
    log = LOG.with_columns(user=pl.format("someone-{}@example", "user"))
    commit(open_writer(store), pl.concat([log, log[:1].with_columns(amount=None)]))
    assert "someone" not in repr(backend.contents())
    assert {client_of(store).ttl(key) for key in backend.keys("*")} == {-1}
    assert {key.partition("}")[0] for key in backend.keys("*:*:*")} == {"bootstream:{spend"}


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_heartbeats_and_commits_have_the_servers_time_whatever_the_clock_here(
    store, backend, monkeypatch, skew
):
    true_time, (began, _) = time.time, backend.servers[0].client.time()
    open_writer(store).heartbeat("right", "consuming", "", 0, 0.0)
    with monkeypatch.context() as patch, closing(Store.open(backend.url)) as skewed:
        patch.setattr(time, "time", lambda: true_time() + skew)
        commit(writer := open_writer(skewed), LOG)
        writer.heartbeat("skewed", "consuming", "", 0, 0.0)
        statuses = [skewed.status("spend")]
    ended, _ = backend.servers[0].client.time()
    for status in (*statuses, store.status("spend")):
        assert [each.consumer for each in status.consumers] == ["right", "skewed"]
        for at in (status.last_commit, *(each.at for each in status.consumers)):
            assert began - 1 <= at.timestamp() <= ended


def test_rejects_notices_and_consumers_show_in_the_status(store):
    writer = open_writer(store, source="shop")
    log = pl.concat([LOG[:10], LOG[:50].with_columns(amount=None)])
    commit(writer, log, 0, 30, notices={"events_lost:p": "Some are gone.", "passing": "Soon over."})
    commit(writer, log, 30, notices={"passing": None})
    writer.heartbeat("one", "consuming", "", 7, 1.5)
    status = store.status("spend")
    assert (status.read, status.counted, status.rejects) == (60, 10, {"missing_value": 50})
    assert len(status.reject_examples) == MAX_EXAMPLES
    assert oracle.codes(status) == {"events_lost", "rejected_events"}
    assert (status.lag, status.stale, status.commits) == (7, False, 2)
    writer.remove_consumer("one")
    assert store.status("spend").stale
