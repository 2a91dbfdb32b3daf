import os
import subprocess
import sys
from itertools import pairwise, product

import numpy as np
import pytest

from bootstream.kernel import weighted_sums
from bootstream.kernel.keys import entity_keys
from bootstream.kernel.lanes import has_register_lookup
from bootstream.schema import Definition
from tests.support import oracle


def compare_with_numpy(scheme, fields, columns, offsets, levels, out_of_bag=False, count=None):
    random, rows = np.random.default_rng(fields), offsets[-1]
    data = {f"f{i}": random.integers(levels, size=rows) for i in range(fields)}
    keys = np.array([entity_keys([b"%d" % i for i in ids], f, 0) for f, ids in data.items()]).T
    values = random.normal(size=(columns, rows))
    if count is not None:
        values[0] = count
    definition = Definition(entities=list(data), weights=scheme, replicates=70)
    weights = oracle.product_weights(data, data, replicates=70, scheme=scheme)
    weights = np.c_[np.ones(rows), weights == 0 if out_of_bag else weights]
    expected = [values[:, a:b] @ weights[a:b] for a, b in pairwise(offsets)]
    given = keys.copy(), values.copy()

    sums = weighted_sums(definition, keys, values, np.array(offsets), out_of_bag=out_of_bag)

    np.testing.assert_allclose(sums, expected, rtol=1e-10, atol=1e-9)
    assert np.array_equal(keys, given[0])
    assert np.array_equal(values, given[1])


def compare_largest_weights(fields):
    """Every field in turn, and then all at once, has entities with weights of 6, 7 and 8."""
    ids = np.arange(5000)
    keys = entity_keys([b"%d" % i for i in ids], "user", 0)
    weights = oracle.weights(ids, "user", replicates=70)
    rare = np.concatenate([np.flatnonzero(weights.max(axis=1) == w)[:20] for w in (6, 7, 8)])
    assert set(weights[rare].flat) == set(range(9))
    where = np.repeat([*np.eye(fields, dtype=bool), [True] * fields], len(rare), axis=0)
    random = np.random.default_rng(fields)
    others = random.integers(len(ids), size=where.shape)
    chosen = np.where(where, np.tile(rare, fields + 1)[:, None], others)
    values = random.integers(-(2**35), 2**35, size=(3, len(chosen))).astype(float)

    for first_column in values[0].copy(), 1:
        values[0] = first_column
        offsets = np.array([0, len(chosen)])
        sums = weighted_sums(Definition(replicates=70), keys[chosen], values, offsets)
        assert np.array_equal(sums[0, :, 1:], values @ weights[chosen].prod(axis=1))


def compare_every_scheme():
    for fields, count in product((1, 2), (None, 1)):
        for scheme in "poisson", "half", "exponential":
            compare_with_numpy(scheme, fields, 3, [0, 5, 300], 10**9, count=count)
        for scheme in "poisson", "half":
            compare_with_numpy(scheme, fields, 3, [0, 5, 300], 10**9, out_of_bag=True, count=count)
    for fields in 1, 2, 3:
        compare_largest_weights(fields)


@pytest.mark.parametrize(
    ("scheme", "fields", "columns"),
    [
        *(("poisson", fields, 3) for fields in (1, 2, 3, 4)),
        ("poisson", 1, 15),
        ("half", 1, 3),
        ("half", 2, 3),
        ("exponential", 2, 3),
    ],
)
@pytest.mark.parametrize("levels", [3, 10**9], ids=["repeated ids", "distinct ids"])
def test_sums_equal_a_matrix_product(scheme, fields, columns, levels):
    compare_with_numpy(scheme, fields, columns, [0, 1, 2, 258, 515, 1500], levels)


@pytest.mark.parametrize(("scheme", "fields"), [("poisson", 1), ("poisson", 2), ("half", 2)])
@pytest.mark.parametrize("count", [1, 31, 300, 70_000, 2**16 + 1, -1, 0.5])
def test_a_column_of_counts_does_not_overflow(scheme, fields, count):
    compare_with_numpy(scheme, fields, 3, [0, 1, 600], 10**9, count=count)


@pytest.mark.parametrize("columns", [1, 2, 4, 7, 30])
@pytest.mark.parametrize("count", [None, 1])
def test_any_number_of_columns_is_summed(columns, count):
    compare_with_numpy("poisson", 1, columns, [0, 119, 239, 360, 361], 10**9, count=count)


@pytest.mark.parametrize("fields", [1, 2, 3])
def test_the_largest_weights_give_exact_sums_of_whole_numbers(fields):
    compare_largest_weights(fields)


def test_every_uniform_gives_the_weight_that_the_thresholds_do():
    """So many weights hold each of the 65,536 uniforms about 18 times."""
    ids = {"user": np.arange(1200)}
    keys = entity_keys([b"%d" % i for i in ids["user"]], "user", 0)[:, None]
    sums = weighted_sums(Definition(), keys, np.ones((1, 1200)), np.arange(1201))
    assert np.array_equal(sums[:, 0, 1:], oracle.product_weights(ids, ids, replicates=1000))
    assert sums.max() == 8


def test_a_batch_large_enough_for_threads_gives_the_same_sums():
    compare_with_numpy("poisson", 1, 3, [0, 7, 30_000], 10**9)


@pytest.mark.parametrize("scheme", ["poisson", "half"])
@pytest.mark.parametrize("fields", [1, 2])
@pytest.mark.parametrize("count", [None, 1])
def test_out_of_bag_sums_take_the_events_of_weight_zero(scheme, fields, count):
    compare_with_numpy(scheme, fields, 3, [0, 10, 600], 20, out_of_bag=True, count=count)


# Without AVX-512, the other tests run the AVX2 path if the processor has it.
LESSER_PROCESSORS = [("generic", ""), *[("haswell", "+avx2,+fma")] * has_register_lookup()]


@pytest.mark.parametrize(("name", "features"), LESSER_PROCESSORS)
def test_a_processor_with_fewer_vector_extensions_gives_the_same_sums(name, features, cache):
    folder = cache.mkdir(f"numba-{name}")  # kept between runs, as compiling takes 15 seconds
    announcements = {0, 1} if any(folder.iterdir()) else {1}
    program = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "from tests.core.kernel.test_weighted_sums import compare_every_scheme\n"
        "compare_every_scheme()"
    )
    cpu = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": folder}
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=os.environ | cpu, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling the kernel") in announcements
