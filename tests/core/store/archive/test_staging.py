"""An import is atomic, in any kind of store."""

from contextlib import ExitStack

import polars as pl
import pytest

from bootstream import StoreError, UnknownMetricError, UsageError
from bootstream.metrics.live import LiveMetric
from bootstream.store import export_metric, import_metric
from bootstream.store.archive.records import read_records
from bootstream.store.archive.staging import restore
from tests.support.redis import client_of
from tests.support.stored import assert_accounted
from tests.support.visits import (
    MIDNIGHT,
    assert_holds,
    assert_window_holds,
    commit,
    consume,
    open_writer,
    visits,
)

LOG = visits(200)


@pytest.fixture(scope="module")
def saved(valkey_backend, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "saved"
    with valkey_backend.open() as store:
        commit(open_writer(store), LOG)
        export_metric(store, "spend", path)
    return path


@pytest.fixture
def import_with(store, saved, monkeypatch):
    """Import in small steps, and call `meanwhile` after the tenth record."""
    monkeypatch.setattr("bootstream.store.archive.staging.BYTES_PER_CALL", 2000)

    def run(meanwhile):
        def records(file):
            for number, record in enumerate(read_records(file, "it")):
                if number == 10:
                    meanwhile()
                yield record

        with saved.open("rb") as file:
            restore(store, records(file), "it", None)

    return run


def test_a_metric_goes_from_valkey_to_a_cluster_to_redis_and_keeps_counting(
    valkey_backend, cluster_backend, redis_backend, tmp_path
):
    good = visits(9000, users=10**4).with_columns(country=pl.Series(['"\\😀', None, "{a}"] * 3000))
    log = pl.concat([good[:3].with_columns(amount=None), good], how="vertical_relaxed")
    status = None
    for number, backend in enumerate([valkey_backend, cluster_backend, redis_backend]):
        with backend.open() as store:
            if status:
                assert import_metric(store, tmp_path / "saved") == "spend"
                assert store.names() == ["spend"]
                assert_accounted(backend, "spend")
                same = {"memory_bytes": None}  # an export merges each cell's entries
                assert store.status("spend").model_copy(update=same) == status.model_copy(
                    update=same
                )
            end = 3 + 3000 * (number + 1)
            start = end - 3000 if status else 0
            commit(open_writer(store), log, start, end, notices={f"note_{number}": "Mind this."})
            assert_holds(LiveMetric(store, "spend"), good[: end - 3])
            assert_window_holds(
                LiveMetric(store, "spend"), good[: end - 3], MIDNIGHT, MIDNIGHT + 60
            )
            status = store.status("spend")
            export_metric(store, "spend", tmp_path / "saved")
    assert (status.rejected, len(status.reject_examples), len(status.warnings)) == (3, 3, 3)


def test_a_metric_with_no_events_is_restored(store, tmp_path):
    open_writer(store)
    export_metric(store, "spend", tmp_path / "saved")
    import_metric(store, tmp_path / "saved", "copy")
    consume(open_writer(store, "copy"), LOG, 200)
    assert_holds(LiveMetric(store, "copy"), LOG)


def test_nothing_is_visible_until_the_end_and_a_step_sent_twice_counts_once(
    store, backend, import_with, around_script
):
    def look():
        assert backend.keys("*:moments:*")
        assert store.names() == []
        with pytest.raises(UnknownMetricError):
            LiveMetric(store, "spend")
        around_script("import_step", lambda send: send() and send())

    import_with(look)
    assert_holds(LiveMetric(store, "spend"), LOG)
    assert_window_holds(LiveMetric(store, "spend"), LOG, MIDNIGHT + 60, MIDNIGHT + 180)


def test_an_existing_metric_is_never_replaced(store, backend, saved):
    commit(open_writer(store), LOG, 0, 50)
    before = backend.contents()
    with pytest.raises(UsageError, match=r'has a metric "spend" already.*--name'):
        import_metric(store, saved)
    assert backend.contents() == before


def test_a_consumer_that_starts_during_an_import_keeps_the_name(store, backend, import_with):
    with pytest.raises(UsageError, match="already"):
        import_with(lambda: commit(open_writer(store), LOG, 0, 50))
    assert_holds(LiveMetric(store, "spend"), LOG[:50])
    assert len(backend.keys("*:positions")) == 1


def test_of_two_imports_the_later_one_wins(store, backend, saved, import_with):
    with pytest.raises(UsageError, match="already"):
        import_with(lambda: import_metric(store, saved))
    assert_holds(LiveMetric(store, "spend"), LOG)
    assert len(backend.keys("*:positions")) == 1


@pytest.mark.parametrize("fault", ["drop", "failover", "full", "interrupt"])
def test_an_import_that_is_interrupted_leaves_no_sums(store, backend, import_with, fault):
    def meanwhile():
        meta = "bootstream:{spend}:meta"
        if fault == "drop":
            store.drop("spend")
        elif fault == "failover":  # to a replica that lacks the last steps
            generation = client_of(store).hget(meta, "importing").partition(b":")[0]
            client_of(store).hset(meta, "importing", generation + b":1")
        elif fault == "full":
            stack.enter_context(backend.full())
        else:
            raise KeyboardInterrupt

    with ExitStack() as stack, pytest.raises((StoreError, KeyboardInterrupt)):
        import_with(meanwhile)
    assert store.names() == []
    assert backend.keys("*}:*:*") == []
