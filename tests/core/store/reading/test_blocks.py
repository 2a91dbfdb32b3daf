"""What a read copies from Redis, how much at a time, and where it keeps it."""

import tracemalloc

import polars as pl
import pytest
from numpy.testing import assert_allclose

from bootstream import Bootstrap, StoreError, UsageError
from bootstream.cells.budget import CACHE
from bootstream.metrics.live import LiveMetric
from bootstream.questions import series
from tests.support.visits import KEYS, MIDNIGHT, commit, open_writer, sums_of, visits

pytestmark = pytest.mark.parametrize("backend", ["valkey"], indirect=True)
LOG = visits(2000, seconds=1200)


@pytest.fixture
def replies(store, monkeypatch):
    """The bytes of entries in each reply from Redis that has some."""
    transaction, sizes = store.server.transaction, []

    def measured(commands):
        found = transaction(commands)
        lists = [each for (name, *_), each in zip(commands, found, strict=True) if name == "LRANGE"]
        sizes.extend(filter(None, [sum(len(entry) for each in lists for entry in each)]))
        return found

    monkeypatch.setattr(store.server, "transaction", measured)
    return sizes


@pytest.fixture
def no_cache(monkeypatch):
    CACHE.clear()
    monkeypatch.setattr(CACHE, "_limit", 0)


def numbers(answer):
    return [(row.n, row.estimate or 0, row.se or 0, row.low or 0) for row in answer]


def test_only_buckets_that_have_changed_are_read_again(store, replies):
    writer = open_writer(store)
    commit(writer, LOG)
    metric, late = LiveMetric(store, "spend"), visits(7, start=MIDNIGHT + 120, seconds=1)
    metric.series(step="1m")
    replies.clear()
    metric.series("sum", step="1m", by="country")
    assert replies == []
    commit(writer, late, partition="q")
    replies.clear()
    whole = Bootstrap(**KEYS).update(pl.concat([LOG, late]))
    assert_allclose(numbers(metric.series(step="1m")), numbers(whole.series(step="1m")))
    assert sum(replies) < 16 * len(LOG) / 10


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_step_from_the_cache_is_that_of_the_same_question(store, monkeypatch, cumulative):
    monkeypatch.setattr(series, "_RUNNING_BYTES", 1)
    writer, metric, log = open_writer(store), None, LOG[:0]
    questions = [
        {},
        {"stat": "sum"},
        {"level": 0.8},
        {"method": "normal"},
        {"where": "country:DE"},
        {"by": "variant"},
        {"by": "country"},
        {"by": ["variant", "country"], "baseline": "A"},
        {"by": ["variant", "country"], "baseline": "B"},
        {"by": ["variant", "country"], "baseline": "B", "effect": "relative"},
    ]
    for more in (LOG[:500], visits(9, seconds=1).with_columns(country=pl.lit("new"))):
        commit(writer, more, partition=str(len(more)))
        metric, log = LiveMetric(store, "spend"), pl.concat([log, more])
        whole = Bootstrap(**KEYS).update(log)
        for question in questions:
            ours, theirs = (
                m.series(step="1m", cumulative=cumulative, **question) for m in (metric, whole)
            )
            assert [row.group for row in ours] == [row.group for row in theirs]
            assert_allclose(numbers(ours), numbers(theirs), atol=1e-9)
    ours[0].warnings.append("changed by the caller")
    assert (
        "changed by the caller"
        not in metric.series(step="1m", cumulative=cumulative, **question)[0].warnings
    )


def test_a_cumulative_series_in_parts_equals_one_in_one_part(store, monkeypatch, no_cache):
    commit(open_writer(store), LOG)
    question = {"by": ["variant", "country"], "baseline": "A", "step": "5m", "cumulative": True}
    whole = LiveMetric(store, "spend").series(**question)
    monkeypatch.setattr(series, "_RUNNING_BYTES", 1)
    assert LiveMetric(store, "spend").series(**question) == whole


def test_a_read_past_the_budget_takes_little_memory_and_small_replies(store, replies, no_cache):
    log = visits(3000, seconds=6000)
    commit(open_writer(store, replicates=6000, sparse=False, distinct=False), log)
    replies.clear()
    tracemalloc.start()
    try:
        answer = LiveMetric(store, "spend").series("sum", step="1m", by=["variant", "country"])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert max(replies) <= 2**21
    assert peak < sum(replies) / 2
    assert sum(row.estimate for row in answer) == log["amount"].sum()


def test_rows_that_each_add_many_cells_are_not_all_in_memory_at_once(store, replies, no_cache):
    log = visits(4000, seconds=3000).with_columns(variant=pl.int_range(4000) % 40)
    commit(
        open_writer(store, group_by="variant", replicates=1000, sparse=False, distinct=False), log
    )
    replies.clear()
    tracemalloc.start()
    try:
        LiveMetric(store, "spend").estimate(
            by="variant", since=MIDNIGHT + 60, until=MIDNIGHT + 2940
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < sum(replies) / 3


def test_a_temporary_file_that_cannot_be_written_is_a_clear_error(store, monkeypatch, no_cache):
    commit(open_writer(store), LOG)
    assert_allclose(LiveMetric(store, "spend").replicates("sum")[0].replicates, sums_of(LOG))
    monkeypatch.setattr("tempfile.tempdir", "/no/such/folder")
    with pytest.raises(StoreError, match=r"temporary file.*TMPDIR"):
        LiveMetric(store, "spend").estimate()


def test_the_size_limit_goes_by_what_is_stored(store, monkeypatch):
    monkeypatch.setattr("bootstream.cells.source.MAX_READ_BYTES", 200_000)
    for name, sparse in (("rows", True), ("sums", False)):
        commit(open_writer(store, name, replicates=200, quantiles=True, sparse=sparse), LOG)
    assert len(LiveMetric(store, "rows").series("p95", step="1m")) == 20
    with pytest.raises(UsageError, match=r"over the limit.*shorter window"):
        LiveMetric(store, "sums").series("p95", step="1m")
