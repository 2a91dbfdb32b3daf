"""The random-projection test of `drift`: its power by the number of projections, level and time.

Two samples of 50 in 200 dimensions, with covariance (50/√200)·I, and a shift of length 3 in a
uniform direction. Usage: python -m benchmarks.projection_test [RUNS]
"""

import sys
import time

import numpy as np
from scipy import stats

from bootstream import Bootstrap

SIZE, DIMENSIONS, SHIFT = 50, 200, 3
SPREAD = np.sqrt(50 / np.sqrt(DIMENSIONS))
# Owen and Emerson (2012): the area under the ROC curve, by the number of projections.
PUBLISHED = {1: 71.9, 2: 80.6, 4: 87.1, 8: 91.4, 16: 94.3, 32: 95.7}


def samples(random, shift, shared=0):
    """`shared` entities are on both sides, and an entity makes four fifths of the variance."""
    ids = np.append(np.arange(SIZE), np.arange(SIZE) + SIZE - shared)
    own, passing = random.normal(size=(2, 2 * SIZE, DIMENSIONS))
    vectors = SPREAD * (np.sqrt(0.8) * own[ids] + np.sqrt(0.2) * passing)
    direction = random.normal(size=DIMENSIONS)
    vectors[SIZE:] += shift * direction / np.linalg.norm(direction)
    keys = {"entities": "id", "group_by": "side", "seed": int(random.integers(2**32))}
    metric = Bootstrap(vector="v", replicates=20, **keys)
    return metric.update({"v": vectors, "id": ids, "side": np.repeat(["a", "b"], SIZE)})


def areas(runs):
    random = np.random.default_rng(0)

    def statistics(shift):
        metric = samples(random, shift)
        rows = [metric.drift(projections=count, permutations=19)[0] for count in PUBLISHED]
        return [*(row.statistic for row in rows), rows[0].dempster]

    shifted, null = ([statistics(shift) for _ in range(runs)] for shift in (SHIFT, 0))
    return 100 * stats.mannwhitneyu(shifted, null).statistic / runs**2


def rejections(runs, shared):
    """The share of null runs that the default test rejects at 5%, and its median seconds."""
    random, rejected, seconds = np.random.default_rng([1, shared]), [], []
    for _ in range(runs):
        metric, start = samples(random, 0, shared), time.perf_counter()
        rejected.append(metric.drift()[0].differs)
        seconds.append(time.perf_counter() - start)
    return np.mean(rejected), np.median(seconds)


def main(runs=1000):
    *found, dempster = areas(runs)
    print(f"Area under the ROC curve, from {runs:,} runs with the shift and {runs:,} without.\n")
    print(f"| projections | {' | '.join(map(str, PUBLISHED))} | Dempster |")
    print("| --- " * (len(PUBLISHED) + 2) + "|")
    print(f"| Bootstream | {' | '.join(f'{area:.1f}' for area in found)} | {dempster:.1f} |")
    print(f"| Owen and Emerson | {' | '.join(map(str, PUBLISHED.values()))} | |\n", flush=True)
    met = bool(np.all(np.diff(found) > 0)) and abs(found[-1] - PUBLISHED[32]) <= 2

    print(f"{runs:,} runs with no shift, 32 projections and 999 permutations.\n")
    print("| entities on both sides | rejected at 5% | seconds a test |\n| --- | --- | --- |")
    for shared in (0, SIZE // 2, SIZE):
        share, seconds = rejections(runs, shared)
        print(f"| {shared} of {SIZE} | {share:.1%} | {seconds:.2f} |", flush=True)
        met &= 0.03 <= share <= 0.07
    if not met:
        sys.exit("Missed: the area must rise to 95.7 ± 2, and 3% to 7% of null runs be rejected.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
