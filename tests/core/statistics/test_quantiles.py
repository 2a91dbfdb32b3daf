import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream import Bootstrap
from bootstream.events.batch import Events
from bootstream.schema import Definition
from bootstream.sums import Histogram
from tests.support import oracle
from tests.support.oracle import codes

LEVELS = [0.1, 1, 25, 50, 75, 95, 99.9]
SHAPES = {
    "lognormal": lambda r, n: r.lognormal(3, 2, n),
    "both signs": lambda r, n: r.normal(0, 100, n),
    "mostly zero": lambda r, n: r.lognormal(size=n) * (r.random(n) < 0.3),
    "negative": lambda r, n: -r.pareto(1, n),
    "narrow": lambda r, n: r.normal(1000, 0.01, n),
    "forty decades": lambda r, n: 10 ** r.uniform(-20, 20, n),
}


def quantiles(y, **keys):
    return Bootstrap(value="y", quantiles=True, **keys).update({"y": y})


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n", [2, 77, 50_000])
def test_estimates_are_within_one_percent_of_numpy(shape, n):
    y = SHAPES[shape](np.random.default_rng(n), n)
    bootstrap = quantiles(y, replicates=20)
    estimates = [bootstrap.estimate(f"p{level}")[0].estimate for level in LEVELS]
    np.testing.assert_allclose(estimates, np.percentile(y, LEVELS), rtol=0.01)


@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=60) | st.just([5, 0]))
def test_few_values_give_numpys_quantiles_and_never_decrease(y):
    bootstrap = quantiles(y, replicates=20)
    estimates = [bootstrap.estimate(f"p{level}")[0].estimate for level in LEVELS]
    rounding = 1e-12 * max(map(abs, y)) + 1e-300
    np.testing.assert_allclose(estimates, np.percentile(y, LEVELS), atol=rounding)
    assert estimates == sorted(estimates)


def test_the_median_of_many_ratings_is_a_rating():
    y = np.random.default_rng(0).choice([1, 2, 3, 4, 5], 20_001, p=[0.05, 0.1, 0.2, 0.4, 0.25])
    row = quantiles(y).estimate("median")[0]
    assert (row.estimate, row.low, row.high) == (4, 4, 4)
    assert codes(row) == {"tied_values"}


def test_a_median_between_two_ratings_may_be_either():
    row = quantiles([3] * 5001 + [4] * 5000).estimate("median")[0]
    assert (row.estimate, row.low, row.high) == (3, 3, 4)


def test_whole_numbers_give_whole_quantiles_when_bins_are_merged():
    y = np.round(np.random.default_rng(1).lognormal(7, 1, 200_001))
    assert quantiles(y, replicates=20).estimate("p90")[0].estimate.is_integer()


def test_a_repeated_value_among_continuous_ones_stays_inside_the_interval():
    y = np.append(np.random.default_rng(2).lognormal(2, 1, 70_000), np.full(30_000, 9.99))
    row = quantiles(y).estimate("median")[0]
    assert row.low <= np.median(y) == 9.99 <= row.high


UNEVEN = {
    "two prices side by side": lambda r, n: r.choice([9.99, 10], n),
    "a peak a few bins wide": lambda r, n: r.normal(1000, 5, n),
    "a floor": lambda r, n: 100 + r.exponential(1, n),
    "prices that end in .99": lambda r, n: r.lognormal(5.3, 0.8, n).round() - 0.01,
}


@pytest.mark.parametrize("shape", UNEVEN)
def test_values_that_lie_unevenly_in_their_bins_stay_inside_the_interval(shape):
    random, levels = np.random.default_rng(0), range(10, 100, 5)
    y = np.append(UNEVEN[shape](random, 800_000), random.lognormal(5, 1.5, 200_000).round(2))
    sample = quantiles(y, replicates=100)
    for level, own in zip(levels, np.percentile(y, levels), strict=True):
        # At so low a level, little but the allowance for the bins is left.
        (row,) = sample.estimate(f"p{level}", level=0.5)
        assert row.low - 1e-9 <= own <= row.high + 1e-9, level


def test_a_price_that_both_arms_share_is_no_difference():
    rest = np.geomspace(1, 500, 4000).round(2)
    arms = [
        np.concatenate([np.repeat([9.99, 10], n), rest]) for n in ([12_000, 20_000], [8000, 20_000])
    ]
    data = {"y": np.concatenate(arms), "arm": np.repeat(["A", "B"], list(map(len, arms)))}
    (row,) = Bootstrap(value="y", group_by="arm", quantiles=True).update(data).compare("p20")
    assert [np.percentile(y, 20) for y in arms] == [9.99, 9.99]
    assert row.p_value == 1


@pytest.mark.parametrize("decimals", [0, 2, 9])
def test_smooth_values_give_intervals_no_wider_than_order_statistics_do(decimals):
    n = 300_000
    y = np.sort(np.random.default_rng(0).lognormal(7, 1, n).round(decimals))
    (row,) = quantiles(y).estimate("median")
    reach = round(1.96 * np.sqrt(n) / 2)
    assert row.high - row.low == pytest.approx(y[n // 2 + reach] - y[n // 2 - reach], rel=0.2)


def test_whole_numbers_in_one_bin_get_equal_shares():
    y = np.tile(np.arange(1.0, 4097), 20)
    sample = quantiles(y, replicates=20)
    for level in np.linspace(24, 25, 17):  # bins of four
        assert sample.estimate(f"p{level:g}")[0].estimate == pytest.approx(np.percentile(y, level))


def test_a_tail_with_too_few_events_has_no_interval():
    row = quantiles([1, 2, 3, 4, 50]).estimate("p99")[0]
    assert row.estimate == pytest.approx(np.percentile([1, 2, 3, 4, 50], 99))
    assert (row.low, row.high) == (None, None)
    assert codes(row) == {"thin_tail"}


@pytest.mark.parametrize("shape", ["lognormal", "both signs", "narrow"])
@pytest.mark.parametrize("level", [50, 95])
def test_the_error_is_that_of_weighted_quantiles_of_the_raw_events(shape, level):
    random, users = np.random.default_rng(3), np.arange(20_000) % 2000
    y = np.sort(SHAPES[shape](random, 20_000))
    y = y[np.argsort(np.argsort(random.normal(size=2000)[users] + random.normal(size=20_000)))]
    order = np.argsort(y)
    below = np.cumsum(oracle.weights(range(2000), "user", 300)[users[order]], axis=0)
    expected = y[order][np.argmax(below >= level / 100 * below[-1], axis=0)]

    bootstrap = Bootstrap(value="y", entities="user", quantiles=True, replicates=300)
    found = bootstrap.update({"y": y, "user": users}).replicates(f"p{level}")[0].replicates

    # Each side estimates the density at the quantile in its own way, to about 7%.
    assert np.std(found) == pytest.approx(expected.std(), rel=0.2)
    assert np.corrcoef(found, expected)[0, 1] > 0.85


@pytest.mark.parametrize("weights", ["poisson", "exponential"])
def test_three_decades_fit_in_400_kilobytes_and_read_back(weights):
    random, n = np.random.default_rng(4), 100_000
    definition = Definition(value="y", quantiles=True, weights=weights)
    keys = random.integers(2**64, size=(n, 1), dtype=np.uint64)
    zeros = np.zeros(n, np.int64)
    events = Events(keys, 10 ** random.uniform(0, 3, (n, 1)), [()], zeros, zeros)
    (histogram,) = Histogram.build(definition, events, np.array([0, n]))

    stored = histogram.to_bytes()
    read = Histogram.from_bytes(memoryview(stored), definition)

    assert len(stored) + 24_048 <= 400_000  # with the moments that the cell also holds
    assert np.array_equal(read.deviations, histogram.deviations)
    assert np.array_equal(read.bins, histogram.bins)


def test_outliers_that_crowd_the_bins_do_not_hide_that_events_share_entities():
    random, user = np.random.default_rng(0), np.repeat(np.arange(300), 30)
    y = 104 + 2 * random.normal(size=300)[user] + 0.5 * random.normal(size=len(user))
    y[::20] = random.lognormal(np.log(104), 3, len(y[::20]))
    order = np.argsort(y)
    below = random.poisson(1, (400, 300))[:, user[order]].cumsum(axis=1)
    se = y[order][(below < below[:, -1:] / 2).sum(axis=1)].std()

    sample = Bootstrap(value="y", entities="user", quantiles=True).update({"y": y, "user": user})
    (row,) = sample.estimate("median")

    assert 0.8 * se < row.se < 1.5 * se
    assert codes(row) == {"crowded_bin"}


def test_a_median_that_jumps_between_two_ratings_is_not_treated_as_normal():
    sample = quantiles(np.repeat([1, 3, 4, 5], [60, 100, 80, 60]))  # 3, but 4 is 1.2 se away
    (row,) = sample.estimate("median", method="anytime")
    assert row.low <= 3
    assert row.high >= 4
    for method in "basic", "normal":
        (row,) = sample.estimate("median", method=method)
        assert (row.low, row.high, codes(row)) == (None, None, {"tied_values"})
