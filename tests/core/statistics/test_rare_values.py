"""Comparisons in which one side depends on a few events."""

import numpy as np
import pytest
from scipy import stats

from bootstream import Bootstrap
from tests.support.oracle import codes


def arms(a, b, seed=0, **keys):
    y, random = np.concatenate([a, b]), np.random.default_rng(seed)
    data = {"y": y, "arm": np.repeat(["a", "b"], [len(a), len(b)]), "user": np.arange(len(y))}
    data |= {"noise": random.normal(size=len(y)), "one": np.ones(len(y))}
    return Bootstrap(value="y", group_by="arm", seed=seed, **keys).update(data)


def successes(k, n):
    return (np.arange(n) < k).astype(float)


@pytest.mark.parametrize("effect", ["difference", "relative"])
@pytest.mark.parametrize(
    ("keys", "query"),
    [
        ({"binary": True}, {"method": "anytime"}),
        ({"binary": True, "covariates": "noise"}, {"adjust": True}),
        ({}, {}),
        ({}, {"method": "anytime"}),
        ({"denominator": "one"}, {"stat": "ratio"}),
        ({"entities": "user", "distinct": True}, {"stat": "per_entity"}),
    ],
)
def test_a_small_arm_with_no_success_is_no_evidence(keys, query, effect):
    assert stats.fisher_exact([[48, 4752], [0, 200]]).pvalue > 0.2
    sample = arms(successes(48, 4800), successes(0, 200), **keys)
    (row,) = sample.compare(effect=effect, **query)
    if effect == "relative" and "binary" not in keys:  # it is −100% in every replicate
        assert (row.p_value, codes(row)) == (None, {"no_variation"})
    else:
        assert row.p_value > 0.1
        assert row.low < 0 < row.high


@pytest.mark.parametrize("method", ["expanded", "anytime"])
@pytest.mark.parametrize("stat", ["mean", "sum"])
def test_a_large_arm_with_no_revenue_is_still_significant(method, stat):
    (row,) = arms(20 * successes(300, 5000), np.zeros(5000)).compare(stat, method=method)
    assert row.high < 0
    assert codes(row) == {"no_variation"}


def test_sparse_revenue_raises_no_more_false_alarms_than_the_level_allows():
    alarms, runs = 0, 150
    for seed in range(runs):
        random = np.random.default_rng(seed)
        y = (random.random(5000) < 0.02) * random.lognormal(3, 1, 5000)
        (row,) = arms(y[250:], y[:250], seed, replicates=200).compare()
        assert codes(row) & {"rare_values", "no_variation"}
        alarms += row.p_value < 0.05
    assert alarms <= stats.binom.ppf(0.99, runs, 0.05)  # the replicates alone raise about 26


def test_values_that_are_not_rare_get_no_warning():
    y = np.random.default_rng(0).lognormal(size=1000)
    assert not codes(arms(y[:500], y[500:]).compare()[0])


@pytest.mark.parametrize("sign", [1, -1])
def test_an_anytime_relative_effect_has_fiellers_interval(sign):
    random = np.random.default_rng(0)
    sample = arms(sign * random.gamma(1, size=200), sign * random.gamma(2, size=200))
    base, group = (np.array(row.replicates) for row in sample.replicates(by="arm"))
    (difference,) = sample.compare(method="anytime")
    reach = (difference.high - difference.estimate) / difference.se
    (row,) = sample.compare(method="anytime", effect="relative")
    for end, side in (row.low, 1), (row.high, -1):
        tested = difference.estimate - end * abs(row.baseline_estimate)
        assert tested / np.std(group - base - end * abs(base), ddof=1) == pytest.approx(
            side * reach
        )
    assert row.p_value == pytest.approx(difference.p_value, rel=1e-6)


def test_an_anytime_relative_effect_on_a_baseline_near_zero_has_no_interval():
    noise = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    sample = arms(noise + 0.3, noise + 1)
    assert sample.compare(effect="relative")[0].low > 0
    (row,) = sample.compare(effect="relative", method="anytime")
    assert (row.low, row.high, row.p_value) == (None, None, None)
    assert codes(row) == {"baseline_near_zero"}
