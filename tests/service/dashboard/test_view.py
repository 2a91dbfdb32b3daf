import time
from datetime import UTC, datetime
from statistics import NormalDist

import numpy as np
import pytest

from bootstream.metrics.live import LiveMetric
from bootstream.schema import EstimateQuery
from bootstream_service.dashboard import choices
from bootstream_service.dashboard.listing import CHARTED_OF_MANY
from bootstream_service.dashboard.query import DEFAULT_ROWS
from tests.service.dashboard.views import LATENCY, SLOW, TINY, requests, view_of
from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, mean_amount, orders

YESTERDAY = {"by": "endpoint", "last": "15m", "earlier": "1d", "effect": "relative"}


def names(rows):
    return [row.group["endpoint"] for row in rows]


def test_every_panel_describes_the_events_that_the_filter_keeps(store):
    events = orders({"A": 0, "B": 5})
    commit_events(store, "revenue", events)
    view = view_of(store, by="variant", baseline="A", where="country:DE", cumulative=True)
    a, b = (mean_amount(events, variant=arm, country="DE") for arm in "AB")
    assert view.refusals == {}
    assert view.total[0].estimate == pytest.approx(mean_amount(events, country="DE"))
    assert [row.estimate for row in view.groups] == pytest.approx([a, b])
    assert [line.estimate[-1] for line in view.series] == pytest.approx([a, b])
    assert view.comparisons[0].estimate == pytest.approx(b - a)
    assert view.effect_series[0].estimate[-1] == pytest.approx(b - a)
    (histogram,) = view.histograms
    assert sum(histogram.counts) == 200
    assert histogram.edges[0] < b - a < histogram.edges[-1]


def test_the_textbook_panel_agrees_with_the_clustered_standard_error(store):
    events = orders({"A": 0}, users=300)
    commit_events(store, "revenue", events, replicates=2000)
    residuals = np.array([event["amount"] for event in events]) - mean_amount(events)
    expected = np.sqrt((residuals.reshape(-1, 4).sum(axis=1) ** 2).sum() / (residuals**2).sum())
    textbook = view_of(store).textbook
    # A standard error from 2,000 replicates varies by 1.6%.
    assert textbook.too_narrow == pytest.approx(expected, rel=0.05)
    assert textbook.coverage == pytest.approx(2 * NormalDist().cdf(1.96 / expected) - 1, abs=0.03)


def test_many_groups_are_cut_to_the_largest_and_keep_their_small_baseline(store):
    events = [e for size in range(2, 48) for e in orders({f"arm{size}": 0}, users=size)]
    commit_events(store, "revenue", events, group_by=["variant"], replicates=20)
    view = view_of(store, by="variant", baseline="arm2", step="1h")
    largest = {f"arm{size}" for size in range(48 - CHARTED_OF_MANY, 48)}
    listed = sorted(f"arm{size}" for size in range(48 - DEFAULT_ROWS, 48))
    assert view.group_count == 46
    for table in (view.groups, view.comparisons):
        assert [row.group["variant"] for row in table] == listed
    for panel in (view.series, view.effect_series):
        assert {line.group["variant"] for line in panel} == largest
    assert view.refusals == {}


def test_a_rejected_panel_does_not_affect_the_others(store):
    commit_events(store, "revenue", orders({"A": 0, "B": 0}))
    view = view_of(store, by="variant", baseline="A", adjust=True)
    assert "covariate" in view.refusals["comparisons"]
    assert len(view.groups) == len(view.series) == 2


def test_replicates_that_do_not_vary_make_no_histogram(store):
    commit_events(store, "revenue", [event | {"amount": 10000.1} for event in orders({"A": 0})])
    assert view_of(store).histograms[0].counts == []


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"value": None},
        {"value": "ordered", "binary": True, "weights": "half", "distinct": True},
        {"denominator": "ts", "covariates": ["user_effect"], "quantiles": True},
    ],
)
def test_every_offered_statistic_and_method_gives_an_estimate(store, keys):
    events = [event | {"ordered": event["amount"] > 50} for event in orders({"A": 0})]
    commit_events(store, "revenue", events, **keys)
    metric = LiveMetric(store, "revenue")
    stats = choices.stats(metric.definition)
    queries = [EstimateQuery(stat=stat) for stat in stats]
    queries += [EstimateQuery(stat=stats[0], method=m) for m in choices.methods(metric.definition)]
    for query in queries:
        assert metric.ask("estimate", query)[0].estimate is not None, query


def test_the_textbook_is_not_blamed_for_the_overcount_of_product_weights(store):
    noise = np.random.default_rng(0).normal(size=1200)
    events = zip(orders({"A": 0}, users=300), noise, strict=True)
    events = [event | {"amount": y, "item": at % 397} for at, (event, y) in enumerate(events)]
    commit_events(store, "revenue", events, entities=["user", "item"], replicates=4000)
    view = view_of(store)
    assert view.textbook.too_narrow == pytest.approx(1, abs=0.15)
    assert "calibrated" in view.hint


def test_the_worst_group_is_ranked_by_its_bound_and_charted_beside_yesterday(store):
    events = requests(30)
    commit_events(store, "latency", events, **LATENCY)
    view = view_of(store, "latency", **YESTERDAY, step="1m")
    today = [event for event in events if event["ts"] > time.time() - 3600]
    now, before = (mean_amount(part, endpoint=SLOW) for part in (today, events[len(today) :]))
    assert names(view.comparisons)[0] == SLOW
    assert view.comparisons[0].estimate == pytest.approx(now / before - 1)
    assert max(view.comparisons, key=lambda row: row.estimate).group == {"endpoint": TINY}
    assert names(each.comparison for each in view.verdicts) == [SLOW]
    assert (view.outcomes["higher"], view.outcomes["lower"], view.refusals) == (1, 0, {})
    assert names(view.series) == names(view.earlier_series) == names(view.histograms) == [SLOW]
    (earlier,) = view.earlier_series
    values, counts = zip(
        *(p for p in zip(earlier.estimate, earlier.n, strict=True) if p[1]), strict=True
    )
    assert np.average(values, weights=counts) == pytest.approx(before)


def test_every_group_is_on_exactly_one_page_and_can_be_found_and_charted(store):
    commit_events(store, "latency", requests(30), **LATENCY)
    asked = {"metric": "latency", "by": "endpoint", "limit": 12}
    for sort in (None, "high", "-n", "group"):
        pages = [view_of(store, **asked, sort=sort, page=page) for page in (1, 2, 99)]
        listed = [name for view in pages for name in names(view.groups)]
        assert (len(listed), len(set(listed)), pages[-1].listing.page) == (30, 30, 3)
    assert names(view_of(store, **asked, search="QUOTE ship").groups) == [SLOW]
    assert names(view_of(store, **asked, chart="endpoint:/api/3").series) == ["/api/3"]
    for chart, why in (("endpoint:/nowhere", "no such group"), ("endpont:/api/3", "endpoint")):
        view = view_of(store, **asked, chart=chart)
        assert (view.series, len(view.groups)) == ([], 12)
        assert why in view.refusals["series"]


def test_a_search_does_not_shrink_the_allowance_for_many_comparisons(store):
    commit_events(store, "latency", requests(30), **LATENCY)
    whole, searched = (view_of(store, "latency", **YESTERDAY, search=s) for s in ("", "quote"))
    assert searched.comparisons[0].p_adjusted == whole.comparisons[0].p_adjusted
    assert searched.outcomes == whole.outcomes


@pytest.mark.parametrize(
    "window",
    [
        {"last": "15m", "baseline_since": "-25h", "baseline_until": "-23h"},
        {"baseline_until": "-1h"},
    ],
)
def test_every_panel_of_a_named_baseline_window_is_about_the_later_window(store, window):
    events = requests(3)
    commit_events(store, "latency", events, **LATENCY)
    view = view_of(store, "latency", by="endpoint", **window)
    assert (view.refusals, view.has_effect_series) == ({}, False)
    assert view.total[0].n == sum(sum(line.n) for line in view.series) == len(events) / 2
    assert names(view.comparisons)[0] == SLOW


def test_better_says_nothing_about_the_count_of_a_latency(store):
    commit_events(store, "latency", requests(3), **LATENCY)
    assert [view_of(store, "latency", stat=s).better for s in ("mean", "count")] == ["lower", None]


def test_a_per_entity_statistic_counts_its_entities(store):
    events = orders({"A": 0}, users=30) + orders({"B": 0}, users=50)
    commit_events(store, "revenue", events, distinct=True, stat="per_entity")
    view = view_of(store, by="variant")
    assert (view.entities, view.group_entities, view.refusals) == (80, [30, 50], {})


def test_a_line_has_the_zones_times_and_a_gap_where_the_clocks_go_back(store):
    change = datetime(2025, 10, 26, 1, tzinfo=UTC).timestamp()
    events = [e | {"ts": change - 3600 + 15 * at} for at, e in enumerate(orders({"A": 0}))]
    commit_events(store, "revenue", events, timezone="Europe/Berlin")
    (line,) = view_of(store, since=change - 3600, until=change + 3600, step="20m").series
    drawn = [time[-5:] if n else None for time, n in zip(line.until, line.n, strict=True)]
    assert drawn == ["02:20", "02:40", None, "02:00", "02:20", "02:40", "03:00"]


def test_a_count_that_falls_to_nothing_is_charted_as_zero(store):
    commit_events(store, "revenue", [e | {"ts": e["ts"] - 3600} for e in orders({"A": 0})])
    view = view_of(store, stat="count", last="3h", step="15m")
    (line,) = view.series
    assert view.has_partial_ends
    assert (line.estimate[0], sum(filter(None, line.estimate)), line.estimate[-1]) == (None, 480, 0)


def test_a_steady_count_has_no_dip_at_the_ends_of_its_longer_chart(store):
    (event, *_), now = orders({"A": 0}, users=1), time.time()
    events = [event | {"user": ago, "ts": now - ago} for ago in range(-120, 4 * 3600, 10)]
    commit_events(store, "revenue", events)
    view = view_of(store, stat="count", last="15m", earlier="15m")
    assert (view.chart_last, view.has_partial_ends) == ("180m", False)
    assert {*view.series[0].estimate, *view.earlier_series[0].estimate} == {90}


def test_a_group_with_an_awkward_name_can_be_charted(store):
    awkward = [*AWKWARD_GROUPS, " spaced ", "line\nbreak", "e\u0301", "007", None]
    commit_events(store, "revenue", orders(dict.fromkeys(awkward, 0), users=2), replicates=20)
    for row in view_of(store, by="variant").groups:
        view = view_of(store, by="variant", chart=f"variant:{row.group['variant'] or ''}")
        assert [(line.group, sum(line.n)) for line in view.series] == [(row.group, 8)]
