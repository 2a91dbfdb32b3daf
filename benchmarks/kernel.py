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
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.schema import Definition
from bootstream.sums import kinds_of

B, EVENTS = 1000, 250_000
# The peers that hold a weight for every event and replicate are timed on the first piece.
PIECE = 10_000
random = np.random.default_rng(0)
Y, IDS = random.lognormal(size=EVENTS), random.permutation(EVENTS)
FRAME = pl.DataFrame({"y": Y, "user": IDS, "item": IDS[::-1]})


def rate(events, work, repeats):
    """Events a second, in the best of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return events / min(times)


def scipy_rate(n):
    """At its best batch size. Percentiles spare it the jackknife of its default."""

    def timed(batch):
        options = {"n_resamples": B, "batch": batch, "method": "percentile", "vectorized": True}
        return rate(n, lambda: stats.bootstrap((Y[:n],), np.mean, rng=random, **options), 3)

    # Large batches first: they leave the allocator with memory that small ones then reuse.
    return max((timed(batch), batch) for batch in (100, 30, 10, 3, 1))


def numpy_rate():
    y = Y[:PIECE]
    columns = np.array([np.ones(PIECE), y, y * y])
    return rate(PIECE, lambda: columns @ random.poisson(1, (PIECE, B)), 3)


def histogram_rate():
    from bootstraphistogram import BootstrapHistogram, axis

    one_bin = axis.Regular(1, 0, 1e9)
    return rate(PIECE, lambda: BootstrapHistogram(one_bin, numsamples=B).fill(Y[:PIECE]), 3)


def our_rates(**keys):
    """From hashed ids to sums; and from a data frame to sums, with checking and hashing."""
    definition = Definition(value="y", **keys)
    events, _ = transform(definition, RawEvents.numbered(FRAME))

    def build():
        for kind in kinds_of(definition):
            kind.build(definition, events, np.array([0, EVENTS]))

    def update():
        Bootstrap(value="y", **keys).update(FRAME)

    # As many runs as scipy gets.
    return rate(EVENTS, build, 15), rate(EVENTS, update, 15)


def main():
    scipy, batch = scipy_rate(EVENTS)
    print("| work | events a second | × scipy | from a data frame, × scipy |")
    print(f"| `scipy.stats.bootstrap`, batch = {batch} | {scipy:,.0f} | 1 | |")
    peers = {
        "the same on 50,000 events, which fit its cache": lambda: scipy_rate(50_000)[0],
        "numpy Poisson weights and a matrix product": numpy_rate,
    }
    if find_spec("bootstraphistogram"):
        peers["bootstraphistogram, counts in one bin"] = histogram_rate
    for name, measure in peers.items():
        print(f"| {name} | {(peer := measure()):,.0f} | {peer / scipy:.2f} | |")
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
