"""After an erasure, a metric is as if the events had never been sent."""

from contextlib import closing

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bootstream import StoreError, UsageError
from bootstream.metrics.live import LiveMetric
from bootstream.store import Erasure, export_metric
from bootstream.store.archive.snapshot import ExportSnapshot
from tests.support import oracle
from tests.support.redis import client_of
from tests.support.stored import assert_accounted
from tests.support.visits import (
    MIDNIGHT,
    assert_window_holds,
    commit,
    consume,
    moment,
    open_writer,
    replicates,
    sums_of,
    visits,
    weights_of,
)

HOUR, DAY = 3600, 86400
LOG = visits(900, seconds=3 * DAY, users=400)
SHORT = {"minute": "6h", "hour": "1d", "day": "30d"}
ON_VALKEY = pytest.mark.parametrize("backend", ["valkey"], indirect=True)


def erase(store, since=None, until=None, where=()):
    ends = (None if at is None else moment(MIDNIGHT + at) for at in (since, until))
    return Erasure(store, "spend", where, *ends).run()


def assert_has(store, log):
    metric = LiveMetric(store, "spend")
    assert_allclose(replicates(metric, "sum"), sums_of(log), rtol=1e-9)
    assert metric.status().counted - metric.status().erased == len(log)
    for since, until in (
        (0, DAY),
        (DAY, 3 * DAY),
        (2 * DAY + HOUR, 3 * DAY),
        (68 * HOUR + 60, 70 * HOUR),
    ):
        assert_window_holds(metric, log, MIDNIGHT + since, MIDNIGHT + until)


def test_a_huge_value_is_erased_and_the_others_keep_every_digit(store, backend):
    at = 69 * HOUR + 600
    others = LOG.filter((pl.col("ts") - MIDNIGHT) // 60 != at // 60)
    huge = LOG[:1].with_columns(amount=1e15, ts=pl.lit(MIDNIGHT + at + 5, pl.Int64))
    writer = open_writer(store, distinct=False, quantiles=True, sparse=False)
    consume(writer, pl.concat([others, huge]), 300)
    assert LiveMetric(store, "spend").estimate()[0].estimate > 1e11
    erased = erase(store, at + 1, at + 30)
    assert (erased.events, erased.groups, erased.range) == (
        1,
        1,
        (MIDNIGHT + at, MIDNIGHT + at + 60),
    )
    metric = LiveMetric(store, "spend")
    assert metric.estimate("std")[0].estimate == pytest.approx(others["amount"].std(), rel=1e-13)
    assert metric.estimate("p99")[0].estimate == np.quantile(others["amount"], 0.99)
    assert metric.estimate().warnings == []
    commit(writer, LOG[:50], partition="q")
    assert_has(store, pl.concat([others, LOG[:50]]))
    assert_accounted(backend, "spend")


END = st.one_of(
    st.none(),
    st.integers(-1, 4).map(lambda day: day * DAY),
    st.integers(40, 73).map(lambda hour: hour * HOUR),
    st.integers(65 * 60, 72 * 60).map(lambda minute: minute * 60),
)


@ON_VALKEY
@settings(max_examples=40)
@given(END, END, st.sampled_from([None, "A"]))
def test_any_range_is_erased_exactly_or_refused_with_one_that_works(store, backend, a, b, variant):
    if (a is not None and b is not None and a >= b) or (a, b) == (None, None):
        a, b = 0, DAY
    client_of(store).flushall()
    commit(open_writer(store, distinct=False, retention=SHORT), LOG)
    where, before = [f"variant:{variant}"] if variant else [], backend.contents()
    try:
        erase(store, a, b, where)
    except UsageError as error:
        assert backend.contents() == before
        *_, since, _, until = str(error).split()
        a, b = (
            int(np.datetime64(text[:-1], "s").astype(int)) - MIDNIGHT for text in (since, until)
        )
        erase(store, a, b, where)
    gone = (pl.col("ts") - MIDNIGHT).is_between(
        -DAY if a is None else a, 9 * DAY if b is None else b, "left"
    )
    assert_has(store, LOG.filter(~(gone & (pl.col("variant") == (variant or pl.col("variant"))))))
    assert_accounted(backend, "spend")


@ON_VALKEY
def test_events_that_no_bucket_has_any_more_prevent_a_rebuild_unless_they_go_too(store, backend):
    ancient = visits(5, start=MIDNIGHT - 90 * DAY).with_columns(variant=pl.lit("A"))
    commit(open_writer(store, distinct=False, retention=SHORT), pl.concat([ancient, LOG]))
    before = backend.contents()
    for since, cause in ((DAY, 'of "A, '), (-60 * DAY, "the range begins before")):
        with pytest.raises(UsageError, match=rf"cannot be rebuilt.*{cause}.*leave --since out"):
            erase(store, since, 2 * DAY)
    assert backend.contents() == before
    erase(store, DAY, 2 * DAY, ["variant:B"])
    assert erase(store, until=0).events == 5
    second_day = (pl.col("ts") - MIDNIGHT) // DAY == 1
    assert_has(store, LOG.filter(~(second_day & (pl.col("variant") == "B"))))


@ON_VALKEY
def test_events_with_no_time_are_never_lost_in_a_rebuild(store):
    commit(open_writer(store, time=None, distinct=False), LOG)
    with pytest.raises(UsageError, match="has a time"):
        erase(store, 0, DAY)


def assert_entities(store, log):
    users = log.group_by("user").agg(pl.col("amount").max() > 0)
    found = replicates(LiveMetric(store, "spend"), "conversion")
    assert_allclose(found, sums_of(users) / weights_of(users).sum(0))


def test_an_erased_group_takes_its_entities_and_frees_its_slot_even_in_a_full_redis(store, backend):
    writer, kept = open_writer(store, max_groups=4), LOG.filter(country="FR")
    commit(writer, LOG)
    with backend.full():
        assert erase(store, where=["country:DE"]).events == len(LOG) - len(kept)
    assert backend.keys("*DE*") == []
    assert_has(store, kept)
    assert_entities(store, kept)
    more = LOG[:300].with_columns(country=pl.lit("PL"))
    commit(writer, more, partition="q")
    assert_entities(store, pl.concat([kept, more]))
    assert store.status("spend").warnings == []
    assert_accounted(backend, "spend")


@ON_VALKEY
def test_a_range_cannot_take_its_entities_and_says_so(store):
    commit(open_writer(store), LOG)
    erase(store, 0, DAY)
    assert_has(store, LOG.filter(pl.col("ts") >= MIDNIGHT + DAY))
    assert oracle.codes(LiveMetric(store, "spend").estimate("per_entity")) == {
        "entities_not_erased"
    }


@ON_VALKEY
@pytest.mark.parametrize("how", [{"where": ["country:DE"]}, {"since": DAY, "until": 2 * DAY}])
def test_an_interrupted_erasure_says_so_and_is_finished_by_the_next(
    store, backend, monkeypatch, how
):
    monkeypatch.setattr("bootstream.store.erasure.changes._MAX_COMMANDS", 1)
    commit(open_writer(store), LOG)
    run = store.server.run

    def twice_and_then_killed(script, keys, arguments):
        reply = run(script, keys, arguments)
        if script == "erase_step" and run(script, keys, arguments) and "erased" in arguments:
            raise StoreError("killed")
        return reply

    monkeypatch.setattr(store.server, "run", twice_and_then_killed)
    with pytest.raises(StoreError):
        erase(store, **how)
    monkeypatch.setattr(store.server, "run", run)
    assert "erase_unfinished" in oracle.codes(LiveMetric(store, "spend").estimate())
    assert erase(store, **how).events > 0
    assert "erase_unfinished" not in oracle.codes(store.status("spend"))
    gone = pl.col("country") == "DE" if "where" in how else (pl.col("ts") - MIDNIGHT) // DAY == 1
    assert_has(store, LOG.filter(~gone))
    assert_accounted(backend, "spend")


@ON_VALKEY
def test_commits_and_exports_wait_for_an_erasure_and_it_for_an_export(store, tmp_path, monkeypatch):
    writer, run, tried = open_writer(store), store.server.run, []
    commit(writer, LOG, 0, 800)
    with closing(ExportSnapshot(store, "spend")) as snapshot:
        next(snapshot.records())
        with pytest.raises(StoreError, match="being exported"):
            erase(store, 0, DAY)

    def meanwhile(script, *arguments):
        reply = run(script, *arguments)
        if script == "erase_step" and not tried:
            tried.append(True)
            with pytest.raises(StoreError, match="bootstream erase"):
                commit(writer, LOG, 800)
            with pytest.raises(StoreError, match="being erased"):
                export_metric(store, "spend", tmp_path / "saved")
        return reply

    monkeypatch.setattr(store.server, "run", meanwhile)
    erase(store, 0, DAY)
    consume(writer, LOG, 100)
    assert_has(store, LOG.filter(pl.col("ts") >= MIDNIGHT + DAY))


@ON_VALKEY
def test_a_group_that_a_range_empties_takes_its_entities_and_can_return(store):
    writer, brief = open_writer(store), visits(50, start=MIDNIGHT + 4 * DAY, users=10**6)
    brief = brief.with_columns(country=pl.lit("PL"))
    consume(writer, pl.concat([LOG, brief]), 1000)
    erase(store, since=4 * DAY)
    assert_entities(store, LOG)
    erase(store, where=["country:DE"])
    commit(writer, brief, partition="q")
    assert_entities(store, pl.concat([LOG.filter(country="FR"), brief]))
    assert store.status("spend").warnings == []
