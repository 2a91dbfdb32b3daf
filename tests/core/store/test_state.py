"""Entity state changes with the sums, and only if it is still as the writer found it."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import polars as pl

from bootstream.metrics.live import LiveMetric
from tests.support.redis import lagging_replica
from tests.support.visits import assert_holds, commit, open_writer, visits
from tests.support.waiting import wait_for

OURS, THEIRS = visits(100), visits(100, seed=1)


def test_entities_that_another_writer_adds_first_count_once(store, backend, overtake_commit):
    pending = overtake_commit(lambda: commit(open_writer(store), THEIRS, partition="q"))
    commit(open_writer(store), OURS)
    assert not pending
    assert_holds(LiveMetric(store, "spend"), pl.concat([OURS, THEIRS]))
    assert backend.keys("*:lease") == []


def test_entities_lost_in_a_failover_after_the_lookup_are_counted_again_as_new(
    store, backend, before_script
):
    writer = open_writer(store)
    restore_replica = lagging_replica(store, backend)
    commit(open_writer(store), THEIRS, partition="q")
    before_script("commit", restore_replica)
    commit(writer, OURS)
    assert_holds(LiveMetric(store, "spend"), OURS)


def test_a_writer_that_lost_a_race_goes_before_those_that_come_later(
    store, around_script, monkeypatch
):
    newcomers, waits = visits(50, users=10**6), []
    monkeypatch.setattr("bootstream.store.state._LEASE_SECONDS", 600)
    monkeypatch.setattr("bootstream.store.state.time", SimpleNamespace(sleep=waits.append))
    later = open_writer(store)

    def second_attempt(send):
        rivals.append(pool.submit(commit, later, newcomers, partition="r"))
        wait_for(lambda: waits, "the later writer to wait")
        assert "r" not in store.positions("spend")
        return send()

    def first_attempt(send):
        commit(open_writer(store), THEIRS, partition="q")
        outcome = send()
        around_script("commit", second_attempt)
        return outcome

    rivals = []
    with ThreadPoolExecutor(1) as pool:
        around_script("commit", first_attempt)
        commit(open_writer(store), OURS)
        rivals[0].result()
    assert_holds(LiveMetric(store, "spend"), pl.concat([OURS, THEIRS, newcomers]))


def test_a_writer_that_dies_holding_the_lease_only_delays_the_others(store, backend, monkeypatch):
    monkeypatch.setattr("bootstream.store.state._LEASE_SECONDS", 0.2)
    dead = open_writer(store).state
    dead.after_commit(conflict=True)
    dead.look_up({})
    commit(open_writer(store), OURS)
    assert backend.keys("*:lease") == []
    assert_holds(LiveMetric(store, "spend"), OURS)
