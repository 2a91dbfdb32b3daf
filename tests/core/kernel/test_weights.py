import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bootstream.kernel import position_keys, seeded, weighted_sums
from bootstream.kernel.keys import entity_keys
from bootstream.schema import Definition
from tests.support import oracle

SCHEMES = ["poisson", "half", "exponential"]


def keys_of(ids, field="user", seed=0):
    return entity_keys([str(i).encode() for i in ids], field, seed)


def drawn(keys, scheme="poisson", replicates=1000):
    """The kernel's weights: each key is a cell of its own, with a column of ones."""
    definition = Definition(weights=scheme, replicates=replicates)
    ones, cells = np.ones((1, len(keys))), np.arange(len(keys) + 1)
    return weighted_sums(definition, keys[:, None], ones, cells)[:, 0, 1:]


def z_score(first, second):
    return np.mean((first - 1) * (second - 1)) * np.sqrt(first.size)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("replicates", [20, 65, 1000])
def test_weights_are_those_of_the_documented_scheme(scheme, replicates):
    ids = ["007", "7", "", "żółć", "x" * 300, *range(50)]
    expected = oracle.weights(ids, "item", replicates, scheme, seed=3)
    assert np.array_equal(drawn(keys_of(ids, "item", 3), scheme, replicates), expected)


def test_the_documented_test_vectors_hold():
    page = (Path(__file__).parents[3] / "docs/format.md").read_text()
    rows = re.findall(r"^\| (\d+) \| `(.+?)` \| `(.+?)` \| `(\w{16})` \| (.+) \|$", page, re.M)
    assert len(rows) == 4
    for seed, field, name, key, columns in rows:
        if field == "position":
            origin, _, position = name.partition(" @ ")
            keys = seeded(position_keys(origin, np.array([int(position)], np.uint64)), int(seed))
        else:
            keys = keys_of([name], field, int(seed))
        assert f"{keys[0]:016x}" == key
        for scheme, column in zip(SCHEMES, columns.split(" | "), strict=True):
            expected = [float(weight) for weight in column.split()]
            assert drawn(keys, scheme)[0, : len(expected)] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("scheme", "skewness"), [("poisson", 1), ("half", 0), ("exponential", 2)])
def test_weights_have_mean_one_and_variance_one(scheme, skewness):
    weights = drawn(keys_of(range(4000)), scheme)
    # Four million draws: the standard errors are at most .0005, .0014 and .004.
    assert weights.mean() == pytest.approx(1, abs=0.002)
    assert weights.var() == pytest.approx(1, abs=0.006)
    assert stats.skew(weights, axis=None) == pytest.approx(skewness, abs=0.02)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_neighbouring_ids_fields_seeds_and_positions_are_uncorrelated(scheme):
    ids, positions = range(2000), np.arange(2000, dtype=np.uint64)
    weights = drawn(keys_of(ids), scheme)
    by_position = drawn(seeded(position_keys("a:0", positions), 0), scheme)
    pairs = [
        *((weights[lag:], weights[:-lag]) for lag in (1, 2, 10)),
        (weights, drawn(keys_of(ids, field="item"), scheme)),
        (weights, drawn(keys_of(ids, seed=1), scheme)),
        (by_position[1:], by_position[:-1]),
        (by_position[1:, :-4], by_position[:-1, 4:]),
        (by_position, drawn(seeded(position_keys("a:1", positions), 0), scheme)),
        (by_position, drawn(seeded(position_keys("a:0", positions), 1), scheme)),
    ]
    assert max(abs(z_score(*pair)) for pair in pairs) < 4


@pytest.mark.parametrize("scheme", SCHEMES)
def test_replicates_are_uncorrelated(scheme):
    weights = drawn(keys_of(range(10_000)), scheme, replicates=256)
    z = np.corrcoef(weights.T)[np.triu_indices(256, 1)] * np.sqrt(len(weights))
    assert z.std() == pytest.approx(1, abs=0.02)
    assert np.abs(z).max() < 5.5  # the largest of 32,640 normals is about 4.2
