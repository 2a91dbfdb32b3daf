import numpy as np
import pytest
from scipy import stats

from bootstream import Bootstrap, UsageError
from tests.support.oracle import codes


def trials(successes, n, **keys):
    return Bootstrap(value="y", **keys).update({"y": np.arange(n) < successes})


def arms(**counts):
    y = np.concatenate([np.arange(n) < successes for successes, n in counts.values()])
    arm = np.repeat(list(counts), [n for _, n in counts.values()])
    return Bootstrap(value="y", group_by="arm", binary=True).update({"y": y, "arm": arm})


@pytest.mark.parametrize(
    ("successes", "n", "level", "published"),
    [
        (10, 200, 0.95, (0.02423, 0.09003)),
        (7, 8, 0.9, (0.52932, 0.99361)),
        (0, 10, 0.95, (0, 0.3085)),
    ],
)
@pytest.mark.parametrize("method", ["exact", "expanded"])
def test_few_successes_get_the_exact_interval_and_say_so(successes, n, level, published, method):
    row = trials(successes, n, binary=True).estimate(level=level, method=method)[0]
    assert row.method == "exact"
    assert (row.low, row.high) == pytest.approx(published, abs=1e-5)
    assert (row.low, row.high) == pytest.approx(stats.binomtest(successes, n).proportion_ci(level))


def test_many_successes_keep_the_default_method():
    assert trials(100, 200, binary=True).estimate()[0].method == "expanded"


def test_ten_successes_in_two_hundred_have_the_reference_percentile_interval():
    row = trials(10, 200, replicates=20_000).estimate(method="percentile")[0]
    # Resampling gives [.02, .08] on a lattice of .005. Poisson weights fall between its points.
    assert (row.low, row.high) == pytest.approx((0.02, 0.08), abs=0.004)


@pytest.mark.parametrize("successes", [0, 5])
def test_repeating_each_users_event_adds_no_certainty(successes):
    users = np.arange(5000) % 100
    bootstrap = Bootstrap(value="y", entities="user", binary=True, replicates=10_000)
    row = bootstrap.update({"y": users < successes, "user": users}).estimate()[0]
    expected = stats.binomtest(successes, 100).proportion_ci()
    assert (row.low, row.high) == pytest.approx(expected, rel=0.06)


def test_a_baseline_of_no_successes_has_a_difference_and_no_relative_effect():
    experiment = arms(A=(0, 10), B=(1, 10))
    relative, difference = (experiment.compare(effect=e)[0] for e in ("relative", "difference"))
    assert (relative.estimate, relative.low, relative.high, relative.p_value) == (None,) * 4
    assert "baseline_near_zero" in codes(relative)
    assert difference.estimate == pytest.approx(0.1)
    assert difference.low < 0 < 0.1 < difference.high
    assert difference.p_value > 0.05


@pytest.mark.parametrize("effect", ["difference", "relative"])
def test_exact_comparisons_approach_the_normal_ones_with_many_trials(effect):
    experiment = arms(A=(3000, 10_000), B=(3300, 10_000))
    row = experiment.compare(method="exact", effect=effect)[0]
    p, q, z = 0.33, 0.3, stats.norm.ppf([0.025, 0.975])
    expected = {
        "difference": p - q + z * np.sqrt((p * (1 - p) + q * (1 - q)) / 10_000),
        "relative": p / q * np.exp(z * np.sqrt(((1 - p) / p + (1 - q) / q) / 10_000)) - 1,
    }
    assert (row.low, row.high) == pytest.approx(expected[effect], rel=0.01)


def test_no_successes_in_the_treatment_is_a_relative_effect_of_minus_one():
    row = arms(A=(30, 100), B=(0, 100)).compare(effect="relative")[0]
    assert row.low == row.estimate == -1 < row.high < -0.5
    assert row.p_value < 1e-4


def test_exact_is_rejected_for_values_that_are_not_binary():
    with pytest.raises(UsageError, match="binary"):
        Bootstrap(value="y").update({"y": range(50)}).estimate(method="exact")
