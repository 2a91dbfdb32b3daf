from statistics import NormalDist

import numpy as np
import pytest

from bootstream.metrics.live import LiveMetric
from bootstream.schema import EstimateQuery, SeriesQuery
from bootstream_service.dashboard import choices
from bootstream_service.dashboard.view import MAX_CHARTED, MAX_ROWS, build_view
from tests.support.live_metrics import commit_events, mean_amount, orders


def view_of(store, **parameters):
    return build_view(LiveMetric(store, "revenue"), SeriesQuery(**parameters))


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
    largest = {f"arm{size}" for size in range(48 - MAX_CHARTED, 48)}
    assert (view.group_count, len(view.groups), len(view.comparisons)) == (46, MAX_ROWS, MAX_ROWS)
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
