import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bootstream import Bootstrap, UsageError
from tests.support.oracle import codes

METHODS = ["calibrated", "expanded", "percentile", "basic", "normal", "bca", "anytime"]
STATS = [
    *("mean", "variance", "std", "sum", "count", "ratio", "covariance", "correlation"),
    *("median", "p99", "per_entity", "conversion"),
]
EVERYTHING = {
    "value": "y",
    "denominator": "d",
    "covariates": "d",
    "entities": "user",
    "group_by": "arm",
    "quantiles": True,
    "distinct": True,
}


def of(y, **keys):
    return Bootstrap(value="y", **keys).update({"y": y})


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_each_method_matches_its_formula(level):
    sample = of(np.random.default_rng(0).lognormal(size=40))
    row = sample.replicates()[0]
    values, tails = np.array(row.replicates), np.array([1 - level, 1 + level]) / 2
    percentiles = np.quantile(values, tails, method="weibull")
    widened = stats.norm.cdf(np.sqrt(40 / 39) * stats.t.ppf(tails, 39))
    expected = {
        "percentile": percentiles,
        "basic": 2 * row.estimate - percentiles[::-1],
        "normal": row.estimate + stats.norm.ppf(tails) * values.std(ddof=1),
        "expanded": np.quantile(values, widened, method="weibull"),
    }
    for method, ends in expected.items():
        found = sample.estimate(method=method, level=level)[0]
        assert (found.low, found.high) == pytest.approx(ends, rel=1e-4)


@pytest.mark.parametrize(("stat", "function"), [("mean", np.mean), ("std", np.std)])
def test_bca_agrees_with_scipys_jackknife(stat, function):
    y = np.random.default_rng(1).lognormal(size=300)
    expected = stats.bootstrap((y,), function, n_resamples=20_000, rng=0).confidence_interval
    sample = of(y, replicates=20_000)
    row, plain = (sample.estimate(stat, method=method)[0] for method in ("bca", "percentile"))
    assert (row.low, row.high) == pytest.approx(expected, abs=0.2 * row.se)
    assert abs(plain.high - expected.high) > 0.2 * row.se


@pytest.mark.parametrize("weights", ["half", "exponential"])
def test_bca_is_rejected_for_weights_of_the_wrong_skewness(weights):
    with pytest.raises(UsageError, match="third cumulant"):
        Bootstrap(value="y", weights=weights).estimate(method="bca")


@pytest.mark.parametrize(
    ("n", "horizon", "reach"),
    [(100, 5000, 6.6944), (1000, 5000, 3.3639), (5000, 5000, 3.0352), (2000, 10, 3.6565)],
)
def test_the_anytime_half_width_matches_its_reference_values(n, horizon, reach):
    """It depends on n / horizon alone, so the last case stands for a million events."""
    row = of(np.arange(n)).estimate(method="anytime", horizon=horizon)[0]
    assert (row.high - row.estimate) / row.se == pytest.approx(reach, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("stat", "estimate"), [("mean", 1e4), ("median", 1e4), ("std", 0)])
def test_constant_values_have_no_interval(method, stat, estimate):
    row = of([10_000] * 35, quantiles=True).estimate(stat, method=method)[0]
    assert (row.estimate, row.low, row.high, row.se) == (estimate, None, None, None)
    assert codes(row) == {"no_variation"}


@pytest.mark.parametrize("stat", ["ratio", "correlation"])
def test_rounding_error_is_not_variation(stat):
    d = np.random.default_rng(2).uniform(1, 9, 500)
    row = Bootstrap(value="y", denominator="d").update({"y": 0.3 * d, "d": d}).estimate(stat)[0]
    assert (row.low, row.high) == (None, None)
    assert codes(row) == {"no_variation"}


@pytest.mark.parametrize(
    ("users", "method", "has_interval", "warns"),
    [
        (1, "percentile", False, True),
        (3, "expanded", False, True),
        (3, "anytime", False, True),
        (3, "percentile", True, True),
        (12, "expanded", True, True),
        (50, "expanded", True, False),
    ],
)
def test_few_entities_give_a_warning_and_fewer_no_interval(users, method, has_interval, warns):
    data = {"y": np.random.default_rng(3).normal(size=600), "user": np.arange(600) % users}
    row = Bootstrap(value="y", entities="user").update(data).estimate(method=method)[0]
    assert (row.low is not None) == has_interval
    assert ("few_entities" in codes(row)) == warns


def test_replicates_with_no_events_are_dropped_with_a_warning():
    sample = of([1, 2, 6])
    assert "undefined_replicates" in codes(sample.estimate(method="percentile")[0])
    assert sample.replicates()[0].replicates.count(None) == pytest.approx(1000 / np.e**3, abs=25)


@pytest.mark.parametrize("stat", STATS)
def test_an_empty_window_has_no_estimate_but_for_count_and_sum(stat):
    keys = EVERYTHING | {"time": "t"}
    sample = Bootstrap(**keys).update({"y": [1], "d": [1], "user": [1], "arm": ["A"], "t": [1.7e9]})
    empty = {"where": "arm:B"} if stat in ("per_entity", "conversion") else {"since": "2030-01-01"}
    row = sample.estimate(stat, **empty)[0]
    assert (row.n, row.low, row.high) == (0, None, None)
    assert row.estimate == (0 if stat in ("count", "sum") else None)
    assert codes(row) == {"no_data"}


numbers = st.sampled_from([0, 1, -1, 0.1, 1e-300, 1e49, -1e49]) | st.floats(-1e6, 1e6)
events = st.fixed_dictionaries(
    {"y": numbers, "d": numbers, "user": st.integers(0, 30), "arm": st.sampled_from("AB")}
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.lists(events, min_size=1, max_size=12), st.integers(1, 12), st.sampled_from(METHODS))
def test_any_data_give_a_valid_interval_or_a_warning(some, copies, method):
    rows = [row | {"user": row["user"] + 31 * copy} for row in some for copy in range(copies)]
    sample = Bootstrap(**EVERYTHING, replicates=60).update(rows)
    answers = [sample.compare(stat, method=method, adjust=True) for stat in ("mean", "ratio")]
    for stat in STATS:
        answers.append(sample.estimate(stat, method=method, by="arm"))
        answers += [
            sample.compare(stat, method=method, effect=e) for e in ("difference", "relative")
        ]
    for answer in answers:
        json.dumps(answer.model_dump(), allow_nan=False)
        for row in answer:
            assert (row.low is None) == (row.high is None)
            assert row.warnings or row.low < row.high


@pytest.mark.parametrize("level", [5e-324, 1e-300, 1 - 1e-16])
@pytest.mark.parametrize("method", METHODS)
def test_the_most_extreme_levels_give_an_answer_with_no_infinite_number(method, level):
    events = {"y": np.random.default_rng(0).normal(size=200), "arm": ["A", "B"] * 100}
    metric = Bootstrap(value="y", group_by="arm", replicates=50).update(events)
    for ask in metric.estimate, metric.compare:
        (row,) = ask(method=method, level=level)
        assert row.low is None or -np.inf < row.low <= row.high < np.inf
