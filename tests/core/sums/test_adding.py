"""However events are split, ordered and merged, their sums give the same answers."""

import pickle
from fractions import Fraction
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream import Bootstrap, DefinitionConflictError
from tests.support import oracle

KEYS = {"value": "y", "entities": "user", "covariates": "x", "quantiles": True, "distinct": True}
STATS = ["mean", "std", "sum", "correlation", "median", "p90", "per_entity", "conversion"]


def values(bootstrap, stat):
    row = bootstrap.replicates(stat)[0]
    return np.array([row.estimate, *row.replicates], float)


@given(
    seed=st.integers(0, 2**32),
    cuts=st.lists(st.integers(0, 3000), max_size=5),
    shape=st.sampled_from(["normal", "lognormal", "ratings", "far from zero"]),
)
def test_pieces_add_up_to_the_whole(seed, cuts, shape):
    random = np.random.default_rng(seed)
    y = {
        "normal": random.normal(size=3000),
        "lognormal": random.lognormal(sigma=2, size=3000),
        "ratings": random.integers(1, 6, size=3000),
        "far from zero": 1e9 + random.normal(size=3000),
    }[shape]
    frame = pl.DataFrame({"y": y, "x": random.normal(size=3000), "user": np.arange(3000) % 400})
    ordered, ends = frame.sort("y"), [0, *sorted(cuts), 3000]  # sorted, so the pieces differ
    pieces = [ordered[a:b] for a, b in pairwise(ends)]
    whole = Bootstrap(**KEYS, replicates=40).update(frame)
    added = sum(Bootstrap(**KEYS, replicates=40).update(piece) for piece in reversed(pieces))
    for stat in STATS:
        np.testing.assert_allclose(values(added, stat), values(whole, stat), 1e-9, 1e-10)


def test_the_streaming_value_equals_numpy_after_every_prefix():
    y = np.random.default_rng(0).lognormal(size=40)
    stream = Bootstrap(value="y", quantiles=True, replicates=20).update({"y": y[:1]})
    oracles = {"mean": np.mean, "sum": np.sum, "count": len, "median": np.median}
    oracles["variance"] = lambda seen: np.var(seen, ddof=1)
    for n in range(2, len(y) + 1):
        stream.update({"y": y[n - 1 : n]})
        for stat, expected in oracles.items():
            assert stream.estimate(stat)[0].estimate == pytest.approx(expected(y[:n]), rel=1e-12)


@pytest.mark.parametrize("size", [1, 2, 7, 500, 1001])
def test_values_far_from_zero_keep_their_variance(size):
    y = np.array([10000000.2] + [10000000.1, 10000000.3] * 500)
    pieces = [y[first : first + size] for first in range(0, len(y), size)]
    total = sum(Bootstrap(value="y", replicates=20).update({"y": piece}) for piece in pieces)
    assert total.estimate("mean")[0].estimate == pytest.approx(10000000.2, rel=1e-14)
    assert total.estimate("std")[0].estimate == pytest.approx(0.1, rel=1e-7)


def test_each_group_keeps_its_own_precision():
    noise = np.random.default_rng(1).normal(size=500)
    groups = {"huge": 1e12 + noise, "tiny": 1e-9 * noise}
    data = {"y": np.concatenate(list(groups.values())), "g": np.repeat(list(groups), 500)}
    for row in Bootstrap(value="y", group_by="g").update(data).estimate("variance", by="g"):
        exact = [Fraction(value) for value in groups[row.group["g"]]]
        mean = sum(exact) / 500
        expected = sum((value - mean) ** 2 for value in exact) / 499
        assert row.estimate == pytest.approx(float(expected), rel=1e-12, abs=0)


def test_sums_of_whole_numbers_are_exact():
    y = np.random.default_rng(2).integers(0, 10**6, size=9000)
    total = Bootstrap(value="y", replicates=20)
    for piece in np.array_split(np.sort(y), 7):
        total.update({"y": piece})
    assert total.estimate("sum")[0].estimate == int(y.sum())


def test_bootstraps_without_entities_stay_independent_when_added():
    """Both number their events from zero. Shared weights would cancel these two halves."""
    y = np.random.default_rng(3).normal(size=2000)
    first, second = (Bootstrap(value="y").update({"y": half}) for half in (y, -y))
    row = (first + pickle.loads(pickle.dumps(second))).estimate()[0]
    assert row.se == pytest.approx(y.std() / np.sqrt(4000), rel=oracle.se_tolerance())


def test_adding_leaves_both_sides_as_they_were():
    first, second = (Bootstrap(value="y").update({"y": y}) for y in ([1, 2, 3], [50, 60]))
    before = values(first, "sum"), values(second, "sum")
    (first + second).update({"y": [7]})
    assert np.array_equal(values(first, "sum"), before[0])
    assert np.array_equal(values(second, "sum"), before[1])


def test_sums_of_different_meaning_do_not_add():
    with pytest.raises(DefinitionConflictError, match=r"seed \(0 and 1\)"):
        Bootstrap(value="y") + Bootstrap(value="y", seed=1)
