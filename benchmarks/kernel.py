"""The kernel beside its peers: a mean's 1,000 replicates, on one core, with all ids distinct."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import time
from importlib.util import find_spec

import numpy as np
import polars as pl
from scipy import stats

from bootstream import Bootstrap
from bootstream.definition import Definition
from bootstream.events.extract import extract
from bootstream.sums import kinds_of

B = 1000
random = np.random.default_rng(0)


def rate(events, work, repeats=3):
    """Events a second, in the best of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return events / min(times)


def table(n):
    ids = random.permutation(n)
    return pl.DataFrame({"y": random.lognormal(size=n), "user": ids, "item": ids[::-1]})


def scipy_rate():
    """Its best over sample and batch sizes. Percentiles spare it the jackknife of its default."""

    def timed(n, batch):
        y = random.lognormal(size=n)
        options = {"n_resamples": B, "batch": batch, "method": "percentile", "vectorized": True}
        return rate(n, lambda: stats.bootstrap((y,), np.mean, rng=random, **options), repeats=2)

    return max((timed(n, b), n, b) for n in (10_000, 50_000) for b in (1, 3, 10, 30, 100, 1000))


def numpy_rate(n=10_000):
    y = random.lognormal(size=n)
    columns = np.array([np.ones(n), y, y * y])
    return rate(n, lambda: columns @ random.poisson(1, (n, B)))


def histogram_rate(n=10_000):
    from bootstraphistogram import BootstrapHistogram, axis

    y = random.lognormal(size=n)
    return rate(n, lambda: BootstrapHistogram(axis.Regular(1, 0, 1e9), numsamples=B).fill(y))


def our_rates(n=250_000, **keys):
    """From hashed ids to sums; and from a data frame to sums, with checking and hashing."""
    frame, definition = table(n), Definition(value="y", **keys)
    events, _ = extract(definition, frame, position_keys=None, locate=str)

    def build():
        for kind in kinds_of(definition):
            kind.build(definition, events, np.array([0, n]))

    return rate(n, build, 5), rate(n, lambda: Bootstrap(value="y", **keys).update(frame), 5)


def main():
    scipy, n, batch = scipy_rate()
    print("| work | events a second | × scipy | from a data frame, × scipy |")
    print(f"| `scipy.stats.bootstrap`, n = {n:,}, batch = {batch} | {scipy:,.0f} | 1 | |")
    peers = {"numpy Poisson weights and a matrix product": numpy_rate}
    if find_spec("bootstraphistogram"):
        peers["bootstraphistogram, counts in one bin"] = histogram_rate
    for name, measure in peers.items():
        print(f"| {name} | {(peer := measure()):,.0f} | {peer / scipy:.1f} | |")
    ours = {
        "one entity field": {"entities": "user"},
        "two entity fields": {"entities": ["user", "item"]},
        "half weights": {"entities": "user", "weights": "half"},
        "exponential weights": {"entities": "user", "weights": "exponential"},
        "one field, with quantiles": {"entities": "user", "quantiles": True},
        "one field, B = 10,000": {"entities": "user", "replicates": 10 * B},
    }
    for name, keys in ours.items():
        kernel, whole = our_rates(**keys)
        ratios = "|" if "replicates" in keys else f"{kernel / scipy:.0f} | {whole / scipy:.0f}"
        print(f"| {name} | {kernel:,.0f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
