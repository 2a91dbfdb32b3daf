import os
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from bootstream.kernel import weighted_sums
from bootstream.kernel.keys import entity_keys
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


@pytest.mark.parametrize(
    ("scheme", "fields", "columns"),
    [
        *(("poisson", fields, 3) for fields in (1, 2, 3, 4)),
        ("poisson", 1, 15),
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
def test_out_of_bag_sums_take_the_events_of_weight_zero(scheme):
    compare_with_numpy(scheme, 2, 3, [0, 10, 600], 20, out_of_bag=True)


def test_a_processor_without_vector_extensions_gives_the_same_sums(tmp_path):
    program = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "from tests.core.kernel.test_weighted_sums import compare_with_numpy\n"
        "for scheme in 'poisson', 'half':\n"
        "  for count in None, 1: compare_with_numpy(scheme, 2, 3, [0, 5, 300], 50, count=count)"
    )
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": tmp_path}
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=os.environ | plain, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Compiling the kernel") == 1
