import gc
import weakref
from itertools import product

import numpy as np

from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.store.reading.reader import Reader
from tests.support.live_metrics import commit_events, orders


def assert_same(ours, theirs):
    assert (ours.since, ours.until, ours.warnings) == (theirs.since, theirs.until, theirs.warnings)
    assert [(row.group, row.n) for row in ours] == [(row.group, row.n) for row in theirs]
    for part in ("estimate", "low", "high"):
        found, expected = (np.array([getattr(r, part) for r in a], float) for a in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_cached_answers_equal_those_of_separate_reads(store):
    # Users are in both arms, and one group is past the limit.
    events = [e | {"user": e["user"].rpartition("/")[2]} for e in orders({"A": 0, "B": 3}, 40)]
    keys = {"max_groups": 3, "quantiles": True, "distinct": True, "replicates": 40}
    commit_events(store, "revenue", events, **keys)
    metric = LiveMetric(store, "revenue")
    cached = CachedMetric(metric)
    middle, end = sorted(event["ts"] for event in events)[len(events) // 2 - 1 :: len(events) // 2]
    windows = [{}, {"since": middle, "until": end}, {"until": middle}, {"until": "2001-01-01"}]
    groupings = [[], ["country"], ["country", "variant"]]
    for by, where in product(groupings, [[], ["variant:A"], ["variant:none"]]):
        asked = {"by": by, "where": where}
        assert_same(cached.estimate("per_entity", **asked), metric.estimate("per_entity", **asked))
        assert_same(cached.series(step="10m", **asked), metric.series(step="10m", **asked))
        for stat, window in product(["mean", "median"], windows):
            assert_same(
                cached.estimate(stat, **asked, **window), metric.estimate(stat, **asked, **window)
            )


def test_one_window_is_read_once_however_it_is_asked(store, monkeypatch):
    commit_events(store, "revenue", orders({"A": 0, "B": 3}), quantiles=True)
    reads, read = [], Reader.fetch
    monkeypatch.setattr(Reader, "fetch", lambda *given: reads.append(given) or read(*given))
    cached = CachedMetric(LiveMetric(store, "revenue"))
    cached.estimate("p95", by="country", last="1h")
    cached.estimate(last="1h")
    cached.compare(by="variant", method="anytime", last="1h")
    assert len(reads) == 1


def test_the_cache_is_freed_without_the_garbage_collector(store):
    commit_events(store, "revenue", orders({"A": 0}), group_by=["variant"])
    cached = CachedMetric(LiveMetric(store, "revenue"))
    cached.estimate(since="2020-01-01")
    source = weakref.ref(cached)
    gc.disable()
    try:
        del cached
        assert source() is None
    finally:
        gc.enable()
