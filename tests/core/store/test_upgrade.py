"""The upgrade from format 1 can stop at any step, and loses nothing."""

from contextlib import suppress
from itertools import count

import polars as pl
import pytest

from bootstream import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.store import export_metric, import_metric
from tests.support.redis import client_of
from tests.support.stored import assert_accounted, keys_of, to_format_1
from tests.support.visits import (
    MIDNIGHT,
    assert_holds,
    assert_window_holds,
    consume,
    open_writer,
    visits,
)

LOG = visits(300)
KEYS = {"group_by": ["variant"], "quantiles": True}


@pytest.fixture(autouse=True)
def stored_in_format_1(store):
    consume(open_writer(store, sparse=False, **KEYS), LOG[:200], 70)
    to_format_1(client_of(store), "spend")


def assert_whole(store, log, name="spend"):
    assert_holds(LiveMetric(store, name), log)
    assert_window_holds(LiveMetric(store, name), log, MIDNIGHT + 60, MIDNIGHT + 180)


def test_questions_and_exports_change_nothing(store, backend, tmp_path):
    before = backend.contents()
    assert_whole(store, LOG[:200])
    export_metric(store, "spend", tmp_path / "saved")
    assert store.status("spend").memory_bytes is None
    assert backend.contents() == before


def test_a_metric_is_whole_after_every_step_and_the_next_writer_goes_on(
    store, backend, tmp_path, around_script
):
    def killed_after(send):
        send()
        raise StoreError("killed")

    for step in count():
        around_script("upgrade", killed_after)
        with suppress(StoreError):
            open_writer(store, **KEYS)
        assert keys_of(backend, "spend")["meta"][b"format"] == b"2"  # which version 0.1 refuses
        assert_whole(store, LOG[:200])
        if step == 3:
            export_metric(store, "spend", tmp_path / "half")
        if not any(key.startswith("index:") for key in keys_of(backend, "spend")):
            break
    assert step > 3
    consume(open_writer(store, **KEYS), LOG, 30)
    assert_whole(store, LOG)
    assert_accounted(backend, "spend")
    assert_whole(store, LOG[:200], import_metric(store, tmp_path / "half", "copy"))


def test_a_slow_upgrade_does_not_undo_what_a_faster_writer_has_done(store, backend, before_script):
    pending = before_script("upgrade", lambda: consume(open_writer(store, **KEYS), LOG, 30))
    open_writer(store, **KEYS)
    assert not pending
    assert_whole(store, LOG)
    assert_accounted(backend, "spend")


def test_upgraded_buckets_expire_and_upgraded_groups_give_up_their_slots(store, backend):
    keys = KEYS | {"retention": dict.fromkeys(["minute", "hour", "day"], "1h"), "max_groups": 2}
    later = visits(40, start=MIDNIGHT + 3 * 86400).with_columns(variant=pl.lit("A"))
    newcomers = later.with_columns(variant=pl.lit("C"))
    consume(open_writer(store, **keys), pl.concat([later, newcomers]), 40, "q")
    assert backend.keys(f"*:{MIDNIGHT}*") == []
    counts = LiveMetric(store, "spend").estimate("count", by="variant", since=MIDNIGHT + 86400)
    assert {row.group["variant"]: row.n for row in counts if row.n} == {"A": 40, "C": 40}
    assert_accounted(backend, "spend")
