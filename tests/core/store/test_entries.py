"""A cell gives the same answers as rows, as sums, or as both; and nearly the same when rounded."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bootstream import Bootstrap, StoreError
from bootstream.cells.budget import CACHE
from bootstream.metrics.live import LiveMetric
from bootstream.store import compactor, export_metric, import_metric
from bootstream.sums import Histogram, Moments
from tests.support.redis import client_of
from tests.support.stored import ROUNDED, ROWS, assert_accounted, form, keys_of
from tests.support.visits import (
    KEYS,
    MIDNIGHT,
    assert_holds,
    assert_window_holds,
    commit,
    consume,
    moment,
    open_writer,
    replicates,
    visits,
    weights_of,
)

pytestmark = pytest.mark.parametrize("backend", ["valkey"], indirect=True)
PLAIN = {"group_by": [], "distinct": False}


def forms(backend, pattern, name="spend"):
    lists = [v for key, v in keys_of(backend, name).items() if key.startswith(f"moments:{pattern}")]
    return {form(entry) & (ROWS | ROUNDED) for entries in lists for entry in entries}


# The writer, the number of events, their minute, and whether the other writer commits and compacts
# between this one's reading of a cell and its swap.
STEP = st.tuples(
    st.integers(0, 1), st.integers(1, 14), st.sampled_from([0, 0, 1, 2, 61]), st.booleans()
)


@settings(max_examples=30)
@given(st.lists(STEP, min_size=3, max_size=14), st.booleans())
def test_cells_that_cross_the_threshold_with_late_events_and_two_compactors_stay_exact(
    store, backend, steps, quantiles
):
    client_of(store).flushall()
    sent, run, positions = [], store.server.run, {}

    def send(who, count, minute):
        events = visits(count, seed=len(sent), start=MIDNIGHT + 60 * minute, seconds=60)
        sent.append(events)
        start = positions.get(who, 0)
        positions[who] = start + count
        padded = pl.concat([events[[0] * start], events])
        commit(writers[who], padded, start, partition=str(who))

    def overtaken(script, *arguments):
        if script == "compact" and interrupts:
            send(*interrupts.pop())
            writers[1 - who].maintain(finish=True)
        return run(script, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        for kind in (Moments, Histogram):
            patch.setattr(kind, "worth_rows", 5)
        patch.setattr(compactor, "MAX_SUMS", 3)
        patch.setattr(compactor, "MAX_ENTRIES", 4)
        patch.setattr(store.server, "run", overtaken)
        keys = {"group_by": ["variant"], "quantiles": quantiles, "distinct": False}
        writers = [open_writer(store, **keys) for _ in range(2)]
        for who, count, minute, interrupted in steps:
            interrupts = [(1 - who, 3, minute)] * interrupted
            send(who, count, minute)
            (row,) = LiveMetric(store, "spend").estimate("sum")
            assert row.estimate == pl.concat(sent)["amount"].sum()

    metric, log = LiveMetric(store, "spend"), pl.concat(sent)
    assert_holds(metric, log)
    assert_accounted(backend, "spend")
    for since, until in ((0, 60), (60, 180), (0, 3600), (3660, 3720)):
        assert_window_holds(metric, log, MIDNIGHT + since, MIDNIGHT + until)
    if quantiles:
        whole = Bootstrap(**KEYS | keys).update(log)
        assert metric.estimate("median")[0].estimate == log["amount"].median()
        assert_allclose(replicates(metric, "p75"), replicates(whole, "p75"), rtol=1e-9)


def test_a_small_cell_costs_sixteen_bytes_an_event_and_a_large_one_no_more_than_sums(
    store, backend
):
    writer = open_writer(store, replicates=1000, **PLAIN)
    log = visits(3000, seconds=1)
    for end, size in ((80, 24 + 16 * 80), (3000, 24 + 8 * (3 + 3 * 1001))):
        consume(writer, log[:end], 20)
        writer.maintain(finish=True)
        (entry,) = keys_of(backend, "spend")[f"moments:minute:{MIDNIGHT}:[]"]
        assert len(entry) == size


@pytest.mark.parametrize(
    "keys",
    [
        {"entities": []},
        {"entities": ["user", "country"], "weights": "half"},
        {"weights": "exponential", "denominator": "user"},
        {"covariates": ["user", "variant:levels@A,B"], "out_of_bag": True},
        {"vector": ["amount", "user"], "sample_size": 10},
    ],
)
def test_rows_give_the_answers_of_sums_for_every_kind_of_metric(store, backend, keys):
    log, answers = visits(24, users=10**4), []
    for name, sparse in (("rows", True), ("sums", False)):
        commit(
            open_writer(store, name, sparse=sparse, group_by="variant", distinct=False, **keys), log
        )
        assert forms(backend, "", name) == {ROWS * sparse}
        metric = LiveMetric(store, name)
        rows = [*metric.estimate("std", by="variant")]
        rows += metric.regress() if "covariates" in keys else []
        rows += metric.drift(baseline="A") if "vector" in keys else []
        answers.append([x for row in rows for x in vars(row).values() if isinstance(x, float)])
    assert_allclose(*answers, rtol=1e-9)


def test_turning_sparse_off_removes_the_rows_that_were_stored(store, backend):
    commit(open_writer(store), log := visits(30))
    assert forms(backend, "") == {ROWS}
    open_writer(store, sparse=False).maintain(finish=True)
    assert forms(backend, "") == {0}
    assert_holds(LiveMetric(store, "spend"), log)
    assert_accounted(backend, "spend")


def test_a_cell_that_has_lost_one_of_its_lists_is_an_error(store, backend):
    log = visits(700, seconds=1)
    writer = open_writer(store, quantiles=True, **PLAIN)
    commit(writer, pl.concat([log, log]))
    commit(writer, log[:3], partition="q")
    client_of(store).delete(*backend.keys("*:histogram:all:*"))
    with pytest.raises(StoreError, match="deleted or evicted"):
        LiveMetric(store, "spend").estimate("median")


def large(amounts, **columns):
    count = len(amounts)
    log = visits(count, users=count // 3, seconds=120)
    return log.with_columns(amount=pl.Series(amounts), **columns)


RANDOM = np.random.default_rng(0)
SIZES = RANDOM.lognormal(3, 1, 2000)


@pytest.mark.parametrize(
    ("log", "keys", "stats"),
    [
        (large(SIZES), {}, ["mean", "sum", "count", "variance"]),
        (large(1e9 + SIZES), {"weights": "exponential"}, ["mean", "std"]),
        (large(np.append(SIZES[1:], 1e15)), {}, ["mean", "sum"]),
        (large(1.0 * (SIZES > 200)), {"binary": True}, ["mean"]),
        (large(SIZES), {"quantiles": True}, ["median", "p95"]),
        (
            large(SIZES * (3 + 1e-5 * RANDOM.normal(size=2000)), size=pl.Series(SIZES)),
            {"denominator": "size"},
            ["ratio"],
        ),
    ],
)
def test_compact_moves_no_estimate_and_no_bound_by_a_hundredth_of_a_standard_error(
    store, backend, log, keys, stats
):
    for name, compact in (("exact", False), ("spend", True)):
        writer = open_writer(
            store, name, replicates=1000, sparse=False, compact=compact, **PLAIN | keys
        )
        consume(writer, log, 500)
        writer.maintain(finish=True)
    assert (forms(backend, "minute"), forms(backend, "all")) == ({ROUNDED}, {0})
    assert_accounted(backend, "spend")
    exact, rounded = LiveMetric(store, "exact"), LiveMetric(store, "spend")
    for stat in stats:
        assert_array_equal(replicates(rounded, stat), replicates(exact, stat))
        for method in ("expanded", "calibrated"):
            steps = (m.series(stat, step="1m", method=method) for m in (exact, rounded))
            for a, b in zip(*steps, strict=True):
                assert a.estimate == b.estimate
                assert max(abs(a.low - b.low), abs(a.high - b.high)) < a.se / 100


def test_a_rounded_cell_is_under_8_kb_also_after_late_events_and_an_export(
    store, backend, tmp_path
):
    writer, log = open_writer(store, replicates=1000, compact=True, **PLAIN), large(SIZES)
    for part, partition in ((log[100:], "p"), (log[:100], "late")):
        consume(writer, part, 50, partition)
        writer.maintain(finish=True)
    export_metric(store, "spend", tmp_path / "saved")
    import_metric(store, tmp_path / "saved", "copy")
    CACHE.clear()
    first = log.filter(pl.col("ts") < MIDNIGHT + 60)
    for name in ("spend", "copy"):
        (key,) = backend.keys(f"*{{{name}}}*:moments:minute:{MIDNIGHT}:*")
        assert client_of(store).memory_usage(key, samples=0) <= 8000
        counts = replicates(LiveMetric(store, name), "count", until=moment(MIDNIGHT + 60))
        assert_array_equal(counts[:24], weights_of(first).sum(0))


def test_a_bucket_is_rounded_once_later_events_have_closed_it(store, backend):
    writer = open_writer(store, compact=True, sparse=False, **PLAIN)
    consume(writer, visits(400, seconds=120), 20)
    assert forms(backend, f"minute:{MIDNIGHT}") == {ROUNDED}
    assert forms(backend, f"minute:{MIDNIGHT + 60}") == forms(backend, "hour") == {0}


@pytest.mark.parametrize("odd", [[19.99, 5.25, 7.01], [19.99, 5.25, 7.01, 3.3, 8.1, 2.7], [1e9]])
def test_compact_leaves_a_cell_exact_if_it_has_rare_values_or_an_outlier(store, odd):
    usual = SIZES[:400] * (odd == [1e9])
    log = visits(400, users=10**6, seconds=60).with_columns(
        amount=np.append(usual[len(odd) :], odd)
    )
    writer = open_writer(store, replicates=1000, compact=True, **PLAIN)
    commit(writer, log)
    exact = replicates(LiveMetric(store, "spend"), "sum", until=MIDNIGHT + 60)
    writer.maintain(finish=True)
    CACHE.clear()
    assert_array_equal(replicates(LiveMetric(store, "spend"), "sum", until=MIDNIGHT + 60), exact)
    assert not writer._compactor._pending
