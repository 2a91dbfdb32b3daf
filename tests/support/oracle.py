"""Right answers in plain numpy, written from docs/format.md. Nothing here imports the product."""

from itertools import combinations

import numpy as np
import xxhash
from scipy import stats

U = np.uint64


def words(ids, field, seed, count):
    field_seed = xxhash.xxh3_64_intdigest(field.encode(), seed=seed)
    keys = np.array([xxhash.xxh3_64_intdigest(str(i).encode(), seed=field_seed) for i in ids], U)
    z = keys[:, None] + np.arange(1, count + 1, dtype=U) * U(0x9E3779B97F4A7C15)
    z = (z ^ z >> U(30)) * U(0xBF58476D1CE4E5B9)
    z = (z ^ z >> U(27)) * U(0x94D049BB133111EB)
    return (z ^ z >> U(31)).astype("<u8")


def weights(ids, field, replicates=1000, scheme="poisson", seed=0):
    """(ids, replicates)."""
    drawn = words(ids, field, seed, replicates // 4 + 1)
    if scheme == "half":
        return 2.0 * np.unpackbits(drawn.view("u1"), axis=1, bitorder="little")[:, :replicates]
    uniforms = drawn.view("<u2")[:, :replicates]
    if scheme == "exponential":
        return np.float32(-np.log((uniforms + 0.5) / 65536)).astype(float)
    thresholds = np.round(65536 * stats.poisson.cdf(np.arange(8), 1))
    return np.searchsorted(thresholds, uniforms, side="right").astype(float)


def product_weights(data, entities, **options):
    return np.prod([weights(list(data[field]), field, **options) for field in entities], axis=0)


def limit_se(influence, *entities):
    """What the product bootstrap's standard error tends to, given each event's influence."""
    if not entities:
        return float(np.sqrt(np.sum(np.square(influence))))
    codes = [np.unique(np.asarray(ids), return_inverse=True)[1] for ids in entities]
    variance = 0.0
    for size in range(1, len(codes) + 1):
        for subset in combinations(codes, size):
            cell = np.unique(np.array(subset), axis=1, return_inverse=True)[1].ravel()
            variance += np.sum(np.bincount(cell, influence) ** 2)
    return float(np.sqrt(variance))


def se_tolerance(replicates=1000):
    """A standard error from B replicates varies by 1/√(2B). This allows 3.5 times that."""
    return 3.5 / np.sqrt(2 * replicates)


def codes(row):
    return {warning.code for warning in row.warnings}
