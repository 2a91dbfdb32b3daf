"""Event ids change with the sums, survive what sums survive, and expire."""

import polars as pl
import pytest

from bootstream.backfill.load import load
from bootstream.errors import StoreError
from bootstream.files.options import ReadOptions
from bootstream.metrics.live import LiveMetric
from bootstream.store import export_metric, import_metric
from tests.support.redis import client_of, lagging_replica
from tests.support.visits import MIDNIGHT, assert_holds, commit, consume, open_writer, visits

KEYS = {"event_id": "id", "deduplicate_for": "10m"}
HOUR = 3_600


def with_ids(count, first=0, **how):
    return visits(count, **how).with_columns(id=pl.int_range(first, first + count))


LOG = with_ids(2_500)


def stored_ids(store, backend):
    return sum(map(client_of(store).hlen, backend.keys("*records:event_ids")))


def assert_counts(store, events, duplicates, name="spend"):
    assert_holds(LiveMetric(store, name), events)
    status = store.status(name)
    assert (status.duplicates, status.filtered) == (duplicates, duplicates)


def test_an_id_counts_once_across_partitions_writers_and_files(store, tmp_path):
    consume(open_writer(store, **KEYS), pl.concat([LOG[:1_500], LOG[:100]]), 1_200)
    consume(open_writer(store, **KEYS), LOG[1_000:2_000], 700, partition="q")
    LOG[1_900:].write_csv(tmp_path / "log.csv")
    loaded = load(open_writer(store, **KEYS), tmp_path / "log.csv", ReadOptions())
    assert (loaded.tally.counted, loaded.tally.duplicates) == (500, 100)
    assert_counts(store, LOG, 700)


def test_ids_that_another_writer_commits_first_count_once(store, overtake_commit):
    pending = overtake_commit(
        lambda: commit(open_writer(store, **KEYS), LOG[50:150], partition="q")
    )
    commit(open_writer(store, distinct=True, **KEYS), LOG[:100])
    assert not pending
    assert_counts(store, LOG[:150], 50)


def test_a_commit_that_never_arrives_leaves_no_id_behind(store, around_script):
    def lost(_):
        raise StoreError("the connection broke")

    around_script("commit", lost)
    with pytest.raises(StoreError):
        commit(open_writer(store, **KEYS), LOG[:100])
    consume(open_writer(store, **KEYS), LOG[:100], 100)
    assert_counts(store, LOG[:100], 0)


def test_ids_that_a_failover_loses_after_the_lookup_are_new_again(store, backend, before_script):
    writer = open_writer(store, **KEYS)
    restore_replica = lagging_replica(store, backend)
    commit(open_writer(store, **KEYS), LOG[:100], partition="q")
    before_script("commit", restore_replica)
    commit(writer, LOG[:200])
    assert_counts(store, LOG[:200], 0)


def test_an_export_keeps_the_ids_and_drop_deletes_them(store, backend, tmp_path):
    consume(open_writer(store, **KEYS), LOG[:2_200], 1_500)
    export_metric(store, "spend", tmp_path / "saved")
    store.drop("spend")
    assert not backend.keys("*event_ids")
    import_metric(store, tmp_path / "saved", "copy")
    commit(open_writer(store, "copy", **KEYS), LOG, partition="q")
    assert_counts(store, LOG, 2_200, "copy")


@pytest.fixture
def clock(store, monkeypatch):
    """A list that holds the store's time."""
    now = [MIDNIGHT + 180]
    monkeypatch.setattr(store.server, "now", lambda _: now[0])
    return now


def commit_and_expire(store, events, partition):
    commit(writer := open_writer(store, **KEYS), events, partition=partition)
    writer.maintain(finish=True)


def test_ids_level_off_under_steady_traffic_and_recent_ones_stay(store, backend, clock):
    sizes, batches = [], []
    for step in range(12):
        clock[0] = MIDNIGHT + 180 * (step + 1)
        batches.append(with_ids(200, 200 * step, seed=step, start=MIDNIGHT + 180 * step))
        # Each commit repeats the batch of nine minutes before.
        commit_and_expire(store, pl.concat(batches[-4:-3] + batches[-1:]), f"p{step}")
        sizes.append(stored_ids(store, backend))
    assert 4 * 200 <= sizes[6] == sizes[-1] <= 6 * 200
    assert_counts(store, pl.concat(batches), 9 * 200)


@pytest.mark.parametrize(
    ("waited", "event_time"), [(HOUR, 0), (0, HOUR)], ids=["outage", "backlog"]
)
def test_an_id_stays_until_both_clocks_have_passed(store, clock, waited, event_time):
    clock[0] += event_time
    commit_and_expire(store, LOG[:100], "p")
    clock[0] += waited
    later = with_ids(100, 9_000, start=MIDNIGHT + event_time)
    commit_and_expire(store, later, "q")
    commit_and_expire(store, LOG[:100], "r")
    assert_counts(store, pl.concat([LOG[:100], later]), 100)
