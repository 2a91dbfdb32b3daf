"""An export is the metric at one moment, whatever happens while it is written."""

import tracemalloc
from contextlib import closing

import polars as pl
import pytest

from bootstream import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.store import export_metric, import_metric
from bootstream.store.archive.records import write_records
from bootstream.store.archive.snapshot import ExportSnapshot
from tests.support.redis import client_of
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


def test_commits_compaction_and_retention_during_an_export_are_not_in_it(
    store, backend, tmp_path, monkeypatch
):
    monkeypatch.setattr("bootstream.store.paging.BYTES_PER_CALL", 1)
    keys = {"retention": {"minute": "5m"}, "group_by": ["variant"]}
    later = visits(200, seed=1, users=300, seconds=900).with_columns(
        variant=pl.Series(list("ABCD") * 50)
    )
    log, writer = pl.concat([LOG, later]), open_writer(store, **keys)
    consume(writer, LOG, 70)

    def with_commits_between(records):
        for number, record in enumerate(records):
            yield record
            consume(writer, log[: 200 + 20 * (number + 1)], 20)

    with (
        closing(ExportSnapshot(store, "spend")) as snapshot,
        (tmp_path / "saved").open("wb") as file,
    ):
        write_records(file, with_commits_between(snapshot.records()))
    assert writer.positions() == {"p": "400"}
    assert backend.keys("*:snapshot") == []

    copy = LiveMetric(store, import_metric(store, tmp_path / "saved", "copy"))
    assert store.positions("copy") == {"p": "200"}
    assert_holds(copy, LOG)
    assert_window_holds(copy, LOG, MIDNIGHT + 60, MIDNIGHT + 120)
    consume(open_writer(store, "copy", **keys), log, 200)
    assert_holds(copy, log)

    commit(writer, later[-1:], partition="q")
    assert backend.keys(f"*:minute:{MIDNIGHT}:*") == []


@pytest.mark.parametrize("fault", ["dropped", "stalled"])
def test_an_export_that_loses_its_snapshot_fails_and_keeps_the_earlier_file(
    store, backend, tmp_path, around_script, fault
):
    commit(open_writer(store), LOG)
    export_metric(store, "spend", saved := tmp_path / "saved")
    earlier = saved.read_bytes()

    def after_the_fault(send):
        if fault == "dropped":
            store.drop("spend")
        else:
            (key,) = backend.keys("*:snapshot")
            assert client_of(store).ttl(key) > 0
            client_of(store).expire(key, 0)
        return send()

    around_script("scan", after_the_fault)
    with pytest.raises(StoreError, match="lost its snapshot"):
        export_metric(store, "spend", saved)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == {saved: earlier}


def test_a_second_export_is_rejected_and_does_not_disturb_the_first(store, tmp_path):
    commit(open_writer(store), LOG)
    with closing(ExportSnapshot(store, "spend")) as snapshot:
        next(records := snapshot.records())
        with pytest.raises(StoreError, match="being exported already"):
            export_metric(store, "spend", tmp_path / "second")
        assert list(records)


def test_a_full_redis_can_be_exported(store, backend, tmp_path):
    commit(open_writer(store), LOG)
    with backend.full():
        export_metric(store, "spend", tmp_path / "saved")
    assert_holds(LiveMetric(store, import_metric(store, tmp_path / "saved", "copy")), LOG)


@pytest.mark.parametrize("backend", ["valkey"], indirect=True)
def test_memory_does_not_grow_with_the_metric(store, tmp_path):
    events = visits(1000, seconds=5 * 3600)
    commit(open_writer(store, replicates=4000, distinct=False, sparse=False), events)
    tracemalloc.start()
    try:
        export_metric(store, "spend", tmp_path / "saved")
        import_metric(store, tmp_path / "saved", "copy")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "saved").stat().st_size / 4
    assert LiveMetric(store, "copy").estimate("sum")[0].estimate == events["amount"].sum()
