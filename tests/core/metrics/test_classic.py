"""Multinomial weights, the weight matrix, and the methods that simulate from a model."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bootstream import Bootstrap, DataError, DefinitionConflictError, UsageError, weight_matrix
from bootstream.schema import Definition
from tests.support import oracle
from tests.support.oracle import codes, se_tolerance

LAW = {
    "lsat": [576, 635, 558, 578, 666, 580, 555, 661, 651, 605, 653, 575, 545, 572, 594],
    "gpa": np.array([339, 330, 281, 303, 344, 307, 300, 343, 336, 313, 312, 274, 276, 288, 296])
    / 100,
}


def classic(data, **keys):
    return Bootstrap(value="y", weights="multinomial", **keys).update(data)


def shares(successes, trials, **keys):
    data = {"y": np.arange(trials) < successes, "user": np.arange(trials) // 10}
    return Bootstrap(value="y", binary=True, **keys).update(data)


def test_three_values_resample_to_ten_means_with_their_probabilities():
    (row,) = classic({"y": [1, 2, 6]}, replicates=13_500).replicates()
    found = Counter(np.round(3 * np.array(row.replicates)))
    ways = Counter(a + b + c for a in (1, 2, 6) for b in (1, 2, 6) for c in (1, 2, 6))
    assert (len(found), ways[9], set(found)) == (10, 6, set(ways))
    assert stats.chisquare([found[s] for s in ways], [500 * ways[s] for s in ways]).pvalue > 0.001


def test_ten_values_have_their_reference_basic_interval():
    metric = classic({"y": [30, 37, 36, 43, 42, 43, 43, 46, 41, 42]}, replicates=10_000)
    (row,) = metric.estimate(level=0.8, method="basic")
    assert row.estimate == pytest.approx(40.3)
    assert [row.low, row.high] == pytest.approx([38.6, 42.2], abs=0.101)  # means step by 0.1


def test_the_mice_keep_their_groups_sizes_and_the_plug_in_standard_error():
    days = [94, 197, 16, 38, 99, 141, 23, 52, 104, 146, 10, 51, 30, 40, 27, 46]
    data = {"y": days, "arm": ["treated"] * 7 + ["control"] * 9}
    metric = classic(data, group_by="arm", replicates=10_000)
    (row,) = metric.compare()
    assert row.estimate == pytest.approx(30.635, abs=5e-4)
    assert row.se == pytest.approx(26.91, rel=se_tolerance(10_000))
    assert [set(row.replicates) for row in metric.replicates("count", by="arm")] == [{9}, {7}]


@pytest.mark.parametrize(
    ("weights", "method", "se"),
    [
        ("multinomial", "percentile", 0.133),
        ("poisson", "percentile", 0.142),
        ("exponential", "percentile", 0.118),
        ("poisson", "parametric", 0.118),
    ],
)
def test_the_law_schools_have_their_reference_standard_errors(weights, method, se):
    metric = Bootstrap(value="lsat", covariates="gpa", weights=weights, replicates=10_000)
    (row,) = metric.update(LAW).estimate("correlation", method=method)
    assert row.estimate == pytest.approx(0.776374, abs=5e-7)
    assert row.se == pytest.approx(se, rel=0.04)  # these replicates have a long tail


def test_each_fields_levels_are_resampled_independently():
    user, item = (each.ravel() for each in np.indices((6, 4)))
    weights = weight_matrix({"user": user, "item": item}, weights="multinomial").reshape(6, 4, -1)
    users, items = weights.sum(axis=1) / 4, weights.sum(axis=0) / 6
    assert np.array_equal(weights, users[:, None] * items)
    assert (set(users.sum(axis=0)), set(items.sum(axis=0))) == ({6}, {4})
    assert users.var() == pytest.approx(5 / 6, rel=0.06)
    assert np.abs(np.corrcoef(users, items)[:6, 6:]).max() < 0.12


@pytest.mark.parametrize("scheme", ["poisson", "half", "exponential"])
def test_the_weight_matrix_is_that_of_the_stored_format(scheme):
    ids = pd.DataFrame({"user": [7, 8, 7, 9], "item": ["a", "a", "b", "7"]})
    expected = oracle.product_weights(ids, list(ids), replicates=70, scheme=scheme, seed=3)
    assert weight_matrix(ids, replicates=70, weights=scheme, seed=3) == pytest.approx(expected)


@pytest.mark.parametrize("scheme", ["poisson", "multinomial"])
@pytest.mark.parametrize("entities", [[], ["user"]])
def test_a_metrics_replicates_can_be_made_from_the_weight_matrix(scheme, entities):
    random = np.random.default_rng(0)
    y, user = random.normal(size=200), random.integers(50, size=200)
    metric = Bootstrap(value="y", entities=entities, weights=scheme, replicates=50)
    for piece in (slice(0, 70), slice(70, None)):
        metric.update({"y": y[piece], "user": user[piece]})
    weights = weight_matrix({"user": user} if entities else 200, weights=scheme, replicates=50)
    assert metric.replicates()[0].replicates == pytest.approx(y @ weights / weights.sum(axis=0))


def test_ids_that_cannot_be_weighted_raise_an_error_with_the_cause():
    with pytest.raises(UsageError, match="name of its field"):
        weight_matrix([1, 2, 3])
    with pytest.raises(DataError, match='row 1 has no usable "user"'):
        weight_matrix({"user": [1, None]})
    with pytest.raises(UsageError, match="over 2 GB"):
        weight_matrix(10**6)


def test_every_kind_of_sums_has_about_the_poisson_standard_error_under_multinomial_weights():
    random = np.random.default_rng(0)
    user, x = random.integers(400, size=2000), random.normal(size=2000)
    data = {"y": random.normal(size=400)[user] + x - 1.5, "x": x, "user": user}
    keys = {"entities": "user", "quantiles": True, "distinct": True, "covariates": "x"}
    ours = classic(data, **keys)
    usual = Bootstrap(value="y", out_of_bag=True, **keys).update(data)
    for stat in ("mean", "median", "per_entity", "conversion"):
        (row,), (expected,) = ours.estimate(stat), usual.estimate(stat)
        assert (row.estimate, row.effective_n) == pytest.approx(
            (expected.estimate, expected.effective_n)
        )
        assert row.se == pytest.approx(expected.se, rel=0.12)
    errors = [metric.regress().fits[0].out_of_bag_error for metric in (ours, usual)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_kept_events_are_safe_from_the_callers_later_changes_and_add():
    y = np.arange(10.0)
    metric = classic({"y": y})
    y[:] = 100
    assert (metric + classic({"y": y})).estimate()[0].estimate == pytest.approx(52.25)
    with pytest.raises(DefinitionConflictError, match="keep_events"):
        Bootstrap(value="y") + Bootstrap(value="y", keep_events=True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"weights": "multinomial"}, "a stream has no end"),
        ({"covariates": "x:spline=5"}, "list its knots"),
        ({"vector": "v"}, "needs dimensions"),
    ],
)
def test_a_live_metric_rejects_what_needs_all_the_events(keys, words):
    with pytest.raises(UsageError, match=words):
        Definition(value="y", **keys).check_live("m")


def test_ten_of_two_hundred_have_their_reference_intervals():
    metric = shares(10, 200)
    (binomial,), (beta,) = (metric.estimate(method=m) for m in ("parametric", "posterior"))
    assert [binomial.low, binomial.high] == pytest.approx([0.02, 0.08])
    assert [beta.low, beta.high] == pytest.approx([0.02763, 0.08959], abs=2e-5)
    assert (beta.estimate, beta.method, beta.warnings) == (0.05, "posterior", [])


def test_a_posterior_needs_no_success():
    (row,) = shares(0, 40).estimate(method="posterior")
    assert [row.low, row.high] == pytest.approx(stats.beta(1, 41).interval(0.95), rel=0.01)


def test_two_posteriors_are_drawn_independently():
    data = {"y": np.arange(200) % 100 < np.repeat([20, 35], 100), "arm": np.repeat(["A", "B"], 100)}
    metric = Bootstrap(value="y", binary=True, group_by="arm").update(data)
    (row,) = metric.compare(method="posterior")
    variance = stats.beta(21, 81).var() + stats.beta(36, 66).var()
    assert row.se == pytest.approx(np.sqrt(variance), rel=se_tolerance())


def test_parametric_replicates_follow_the_model_and_not_the_data():
    y = np.random.default_rng(0).exponential(size=12) ** 3
    metric = Bootstrap(value="y").update({"y": y})
    models = {
        "mean": stats.norm(y.mean(), stats.sem(y)),
        "variance": stats.chi2(11, scale=y.var(ddof=1) / 11),
    }
    for stat, model in models.items():
        drawn, resampled = (
            metric.replicates(stat, method=method)[0].replicates
            for method in ("parametric", "percentile")
        )
        assert stats.kstest(drawn, model.cdf).pvalue > 0.001
        assert stats.kstest(resampled, model.cdf).pvalue < 1e-4


@pytest.mark.parametrize("method", ["parametric", "posterior"])
def test_a_model_warns_when_events_are_not_independent(method):
    (row,) = shares(300, 1000, entities="user").estimate(method=method)
    assert row.se == pytest.approx(np.sqrt(0.3 * 0.7 / 1000), rel=0.03)
    assert row.design_effect == pytest.approx(10, rel=0.2)
    assert codes(row) == {"dependent_events"}


def test_a_normal_model_warns_of_heavy_tails():
    metric = Bootstrap(value="y").update({"y": np.random.default_rng(0).lognormal(size=500)})
    assert codes(metric.estimate("std", method="parametric")[0]) == {"poor_model"}


@pytest.mark.parametrize(
    ("stat", "method", "words"),
    [("mean", "posterior", "binary"), ("sum", "parametric", "no model")],
)
def test_a_statistic_with_no_model_is_rejected(stat, method, words):
    with pytest.raises(UsageError, match=words):
        Bootstrap(value="y").estimate(stat, method=method)


def test_a_total_of_a_fixed_number_of_events_gives_a_warning():
    data = {"y": np.arange(100), "user": np.arange(100), "arm": np.arange(100) < 45}
    assert "fixed_count" in codes(classic(data, group_by="arm").compare("sum")[0])
    assert not codes(classic(data, group_by="arm").compare("mean")[0])
    assert not codes(classic(data, group_by="arm", entities="user").compare("sum")[0])


@pytest.mark.parametrize(("successes", "warns"), [(0, True), (5, False), (196, True)])
def test_a_posterior_warns_when_its_prior_matters(successes, warns):
    (row,) = shares(successes, 200).estimate(method="posterior")
    assert ("strong_prior" in codes(row)) == warns
