"""The calibrated method, against formulas on the events and against simulated truths."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from bootstream import Bootstrap
from tests.support.oracle import codes

FIELDS = ("user", "item", "place")


def crossed(seed=0, n=4000, spread=0.4):
    """No two events have the same user and item."""
    random = np.random.default_rng(seed)
    user, item = np.divmod(random.choice(900 * 700, n, replace=False), 700)
    data = {"user": user, "item": item, "place": random.integers(800, size=n), "arm": user % 2}
    effects = sum(random.normal(size=900)[data[field]] for field in FIELDS[:2])
    return data | {"y": 10 + spread * effects + random.normal(size=n), "x": random.normal(size=n)}


def two_way_fit(data, y, columns):
    """Cameron, Gelbach and Miller's standard errors, which count each part once."""
    clusters = np.column_stack([data["user"], data["item"]])
    design = np.column_stack([np.ones(len(y)), *columns])
    return sm.OLS(y, design).fit(cov_type="cluster", cov_kwds={"groups": clusters})


def of(data, fields=2, **keys):
    keys = {"value": "y", "group_by": "arm", "replicates": 8000} | keys
    return Bootstrap(entities=FIELDS[:fields], **keys).update(data)


def test_a_mean_and_a_difference_have_the_two_way_clustered_interval():
    data = crossed()
    metric = of(data, method="calibrated")
    rows = metric.estimate()[0], metric.compare()[0]
    for row, columns in zip(rows, ([], [data["arm"]]), strict=True):
        fit = two_way_fit(data, data["y"], columns)
        assert row.method == "calibrated"
        assert row.se == pytest.approx(fit.bse[-1], rel=0.06)
        assert [row.low, row.high] == pytest.approx(fit.conf_int()[-1], abs=0.2 * row.se)
    assert metric.compare(method="expanded")[0].se > 1.3 * rows[1].se


@pytest.mark.parametrize("fields", [2, 3])
def test_entity_fields_that_do_not_matter_cost_nothing(fields):
    data = crossed(spread=0)
    metric = of(data, fields, quantiles=True)
    row = metric.estimate(method="calibrated")[0]
    assert row.se == pytest.approx(stats.sem(data["y"]), rel=0.15)
    row, wide = (metric.estimate("median", method=m)[0] for m in ("calibrated", "expanded"))
    order_statistics = stats.quantile_test(data["y"]).confidence_interval()
    assert [row.low, row.high] == pytest.approx(order_statistics, abs=0.6 * row.se)
    assert wide.high - wide.low > 1.4 * (row.high - row.low)


def test_a_paired_comparison_is_not_made_too_narrow():
    """Both arms rate the same pairs, so the residuals that the textbook counts cancel."""
    data, random = crossed(), np.random.default_rng(1)
    gain = random.normal(size=900)[data["user"]] + random.normal(0, 0.2, 4000)
    both = {field: np.tile(data[field], 2) for field in FIELDS}
    both |= {"y": np.append(data["y"], data["y"] + gain), "arm": np.repeat([0, 1], 4000)}
    row = of(both).compare(method="calibrated")[0]
    assert 0.97 < row.se / two_way_fit(data, gain, []).bse[0] < 1.25


def test_coefficients_have_two_way_clustered_errors_and_a_matching_covariance():
    data = crossed()
    rows = of(data, covariates="x").regress(method="calibrated")
    expected = two_way_fit(data, data["y"], [data["x"]])
    assert [row.se for row in rows] == pytest.approx(expected.bse, rel=0.12)
    assert [row.covariance[row.term] for row in rows] == pytest.approx([r.se**2 for r in rows])
    for row, ends in zip(rows, expected.conf_int(), strict=True):
        assert [row.low, row.high] == pytest.approx(ends, abs=0.3 * row.se)


def test_a_coefficient_is_not_made_too_narrow_where_its_errors_are_smaller_than_the_others():
    data, random = crossed(), np.random.default_rng(2)
    x = data["user"] % 10 == 0
    y = np.where(x, random.normal(size=900)[data["user"]], random.normal(0, 1.3, 4000))
    row = of(data | {"x": x, "y": y}, covariates="x").regress(method="calibrated")[1]
    assert 0.93 < row.se / two_way_fit(data, y, [x]).bse[1] < 1.25


def test_a_skewed_mean_is_covered_on_its_long_side():
    covered = {"calibrated": 0, "expanded": 0}
    for seed in range(300):
        y = np.random.default_rng(seed).lognormal(size=30)
        metric = Bootstrap(value="y", seed=seed).update({"y": y})
        for method in covered:
            row = metric.estimate(method=method)[0]
            covered[method] += row.low <= np.exp(0.5) <= row.high
    assert covered["expanded"] < 0.92 * 300 < 0.94 * 300 <= covered["calibrated"]


def test_one_outlier_or_a_few_buyers_leave_the_interval_finite_and_in_scale():
    for y in np.append(np.ones(200), 1e6), np.append(np.zeros(500), [30, 50]):
        row = Bootstrap(value="y").update({"y": y}).estimate(method="calibrated")[0]
        assert y.min() - row.se < row.low < row.estimate < row.high < row.estimate + 6 * row.se


def test_a_small_p_value_hardly_depends_on_the_seed():
    table = np.array([[8502, 44_700 - 8502], [8279, 45_489 - 8279]])
    data = {"y": np.repeat([1, 0, 1, 0], table.ravel()), "arm": np.repeat([1, 0], table.sum(1))}
    expected = stats.chi2_contingency(table, correction=False).pvalue
    for seed in range(20):
        row = of(data, 0, replicates=1000, seed=seed).compare(method="calibrated")[0]
        assert expected / 2 < row.p_value < 2 * expected


@pytest.mark.parametrize("effect", ["difference", "relative"])
@pytest.mark.parametrize("stat", ["mean", "sum", "ratio", "median", "std"])
def test_the_interval_at_one_minus_the_p_value_ends_at_zero(stat, effect):
    data = crossed(3, n=600)
    data["y"], data["d"] = np.exp(data["y"] - 10 + 0.2 * data["arm"]), 5 + data["x"]
    metric = of(data, denominator="d", quantiles=True, replicates=1000, method="calibrated")
    p_value = metric.compare(stat, effect=effect)[0].p_value
    row = metric.compare(stat, effect=effect, level=1 - p_value)[0]
    assert min(abs(row.low), abs(row.high)) < 1e-5 * row.se


def test_the_ends_of_a_tied_median_are_real_values():
    data = crossed()
    row = of(data | {"y": np.round(data["y"] + 0.5)}, quantiles=True).estimate(
        "median", method="calibrated"
    )[0]
    assert (row.low, row.high) == (10, 11)


def test_a_rare_share_falls_back_to_the_exact_interval():
    y = np.arange(500) < 3
    row = Bootstrap(value="y", binary=True).update({"y": y}).estimate(method="calibrated")[0]
    assert row.method == "exact"
    assert [row.low, row.high] == pytest.approx(stats.binomtest(3, 500).proportion_ci())


def test_anytime_pays_for_the_overcount_only_if_the_metric_is_not_calibrated():
    data = crossed()
    plain, own = (of(data, method=m).compare(method="anytime")[0] for m in (None, "calibrated"))
    true_se = two_way_fit(data, data["y"], [data["arm"]]).bse[1]
    assert own.se == pytest.approx(true_se, rel=0.06)
    widths = [(row.high - row.low) / row.se for row in (own, plain)]
    assert widths[0] == pytest.approx(widths[1], rel=0.01)
    assert plain.se > 1.3 * true_se


@pytest.mark.parametrize("method", ["expanded", "calibrated"])
def test_a_thin_tail_depends_on_the_level(method):
    y = np.random.default_rng(0).normal(size=75)
    metric = Bootstrap(value="y", quantiles=True, method=method).update({"y": y})
    assert not codes(metric.estimate("p95")[0])
    for level in (0.99, 0.999):
        row = metric.estimate("p95", level=level)[0]
        assert (row.low, codes(row)) == (None, {"thin_tail"})
    assert metric.estimate("p96")[0].low is None
    assert metric.estimate("p96", level=0.8)[0].low is not None


def test_a_divisor_that_may_be_zero_depends_on_the_level():
    d = np.random.default_rng(0).normal(size=400)
    d += 2.3 * stats.sem(d) - d.mean()  # so about 1% of the replicates are negative
    metric = Bootstrap(value="y", denominator="d").update({"y": np.ones(400), "d": d})
    assert metric.estimate("ratio")[0].low is not None
    assert codes(metric.estimate("ratio", level=0.999)[0]) == {"denominator_near_zero"}


def test_a_click_rate_from_separate_views_and_clicks_is_not_made_too_narrow():
    data, random = crossed(), np.random.default_rng(4)
    clicked = random.random(4000) < random.beta(1, 3, 900)[data["user"]]
    log = {field: np.append(data[field], data[field][clicked]) for field in (*FIELDS, "arm")}
    log["y"] = np.arange(len(log["arm"])) >= 4000
    metric = of(log | {"view": ~log["y"]}, denominator="view", method="calibrated")
    assert metric.estimate("ratio")[0].se > two_way_fit(data, clicked * 1.0, []).bse[0]
    assert metric.compare("ratio")[0].se > two_way_fit(data, clicked * 1.0, [data["arm"]]).bse[1]


def test_a_paired_coefficient_is_not_made_too_narrow():
    data, random = crossed(), np.random.default_rng(1)
    gain = random.normal(size=900)[data["user"]] + random.normal(0, 0.2, 4000)
    both = {field: np.tile(data[field], 2) for field in (*FIELDS, "arm")}
    both |= {"y": np.append(data["y"], data["y"] + gain), "x": np.repeat([0, 1], 4000)}
    row = of(both, covariates="x").regress(method="calibrated")[1]
    assert 0.97 < row.se / two_way_fit(data, gain, []).bse[0] < 1.25


def test_few_replicates_widen_the_interval_but_do_not_lower_its_coverage():
    covered = 0
    for seed in range(300):
        row = of(crossed(seed, n=1500), 3, replicates=50, seed=seed).estimate(method="calibrated")[
            0
        ]
        covered += row.low <= 10 <= row.high
    assert covered >= 0.93 * 300
