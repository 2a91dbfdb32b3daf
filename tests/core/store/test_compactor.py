"""Compaction and retention keep a metric small, and change no answer."""

import polars as pl

from bootstream.errors import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.store.compactor import MAX_SUMS
from tests.support import oracle
from tests.support.redis import client_of, lagging_replica
from tests.support.stored import assert_accounted
from tests.support.visits import (
    MIDNIGHT,
    assert_holds,
    assert_window_holds,
    commit,
    consume,
    moment,
    open_writer,
    visits,
)

LOG = visits(400)
HOUR, DAY = 3600, 86400
SHORT = {"minute": "5m", "hour": "2h", "day": "1d"}


def lengths(store, backend, pattern):
    return [client_of(store).llen(key) for key in backend.keys(pattern)]


def test_lists_stay_short_and_a_closed_bucket_ends_as_one_entry(store, backend):
    consume(open_writer(store, quantiles=True, sparse=False), LOG, 20)
    for lists in ("moments:", "histogram:", "distinct:{"):
        assert max(lengths(store, backend, f"*:{lists}*")) < MAX_SUMS
    assert set(lengths(store, backend, f"*:moments:minute:{MIDNIGHT}:*")) == {1}
    assert_holds(LiveMetric(store, "spend"), LOG)
    assert_window_holds(LiveMetric(store, "spend"), LOG, MIDNIGHT, MIDNIGHT + 120)


def test_a_compactor_that_is_overtaken_by_another_replaces_nothing(store, before_script):
    slow, fast = (open_writer(store, distinct=False) for _ in range(2))
    other = visits(400, seed=1)
    pending = before_script("compact", lambda: consume(fast, other, 40, "q"))
    consume(slow, LOG, 40)
    assert not pending
    assert_holds(LiveMetric(store, "spend"), pl.concat([LOG, other]))


def test_entries_added_during_a_compaction_survive_it_even_if_it_is_sent_twice(
    store, around_script
):
    newcomers, other = visits(50, users=10**6), open_writer(store)

    def interleaved(send):
        around_script("compact", lambda _: None)  # the other writer dies before it compacts
        commit(other, newcomers, partition="q")
        send()
        send()

    pending = around_script("compact", interleaved)
    consume(open_writer(store), LOG, 40)
    assert not pending
    assert_holds(LiveMetric(store, "spend"), pl.concat([LOG, newcomers]))


def test_a_commit_is_kept_when_its_compaction_fails(store, backend, around_script, caplog):
    def into_a_full_redis(send):
        with backend.full():
            return send()

    around_script("compact", into_a_full_redis)
    consume(open_writer(store), LOG, 40)
    assert "compaction is postponed" in caplog.text
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_the_keys_stay_bounded_as_days_pass(store, backend):
    writer = open_writer(store, group_by=["variant"], retention=SHORT)
    log = visits(2400, seconds=6 * DAY)
    for start in range(0, len(log), 200):
        commit(writer, log, start, start + 200)
        # Two groups, each in the all-time cell and in 6 minutes, 3 hours and 2 days at most.
        cells = backend.keys("*:moments:*")
        assert len(cells) <= 2 * (1 + 6 + 3 + 2)
        assert_accounted(backend, "spend")
    metric = LiveMetric(store, "spend")
    assert_holds(metric, log)
    assert_window_holds(metric, log, MIDNIGHT + 5 * DAY, MIDNIGHT + 6 * DAY)
    cut = metric.estimate(since=moment(MIDNIGHT))
    assert "retention" in oracle.codes(cut) | oracle.codes(cut[0])


def test_a_writer_that_is_behind_does_not_bring_an_expired_bucket_back(store, backend):
    ahead, behind = (open_writer(store, retention=SHORT) for _ in range(2))
    later = visits(20, start=MIDNIGHT + HOUR)
    commit(behind, LOG, 0, 100)
    commit(ahead, later, partition="q")
    commit(behind, LOG, 100)
    assert backend.keys(f"*:minute:{MIDNIGHT + 60}:*") == []
    assert_holds(LiveMetric(store, "spend"), pl.concat([LOG, later]))
    assert_window_holds(LiveMetric(store, "spend"), LOG, MIDNIGHT, MIDNIGHT + HOUR)


def test_buckets_are_kept_if_a_failover_has_undone_the_commit_that_expired_them(
    store, backend, before_script
):
    writer = open_writer(store, retention=SHORT, distinct=False)
    commit(writer, LOG)
    restore_replica = lagging_replica(store, backend)
    pending = before_script("expire", restore_replica)
    commit(writer, visits(20, start=MIDNIGHT + HOUR), partition="q")
    assert not pending
    assert_window_holds(LiveMetric(store, "spend"), LOG, MIDNIGHT + 60, MIDNIGHT + 120)


def test_an_expiry_that_was_interrupted_is_finished_by_the_next_commit(
    store, backend, around_script
):
    def interrupted(_):
        raise StoreError("the connection was lost")

    writer = open_writer(store, retention=SHORT)
    later = visits(20, start=MIDNIGHT + HOUR, seconds=1)
    commit(writer, LOG)
    around_script("expire", interrupted)
    commit(writer, later, 0, 10, "q")
    assert backend.keys(f"*:minute:{MIDNIGHT}:*")
    commit(writer, later, 10, 20, "q")
    assert backend.keys(f"*:minute:{MIDNIGHT}:*") == []
