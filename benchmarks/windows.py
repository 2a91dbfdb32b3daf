"""How often does a comparison of two windows hold the truth, when the same users are in both?

python -m benchmarks.windows [--runs 2000]
"""

import argparse
from functools import partial

import numpy as np
import polars as pl

from benchmarks.calibration import METHODS, cell, process_pool, show
from benchmarks.scenarios import LIFT, Simulated
from bootstream import Bootstrap

START, HOUR, DAY = 1_772_323_200, 3600, 86_400
STATS = ("mean", "ratio", "median", "p95", "sum")
COLUMNS = [(effect, method) for method in METHODS for effect in ("difference", "relative")]
SCENARIOS = {
    "some return": Simulated(400, 3, spreads=(0.5, 0.5)),
    "most return": Simulated(200, 20, spreads=(0.5, 0.5)),
    "crossed": Simulated(1000, 3, (700,), (0.4, 0.4, 0.4)),
}


def intervals(name, run):
    """Each visit is in one hour today, or in that hour yesterday. Today's values are higher."""
    scenario, random = SCENARIOS[name], np.random.default_rng([4, run])
    events = scenario.draw(random)
    today = random.integers(2, size=len(events))
    events = events.with_columns(
        y=events["y"] * LIFT ** (today - events["arm"].to_numpy()),
        t=START + today * DAY + random.integers(HOUR, size=len(events)),
    )
    keys = {
        "value": "y",
        "denominator": "d",
        "time": "t",
        "quantiles": True,
        "retention": {"minute": "0"},
    }
    sample = Bootstrap(**keys, entities=scenario.entities, seed=run).update(events)
    window = {"since": START + DAY, "until": START + DAY + HOUR, "earlier": "1d"}
    found = {}
    for stat in STATS:
        for effect, method in COLUMNS:
            (row,) = sample.compare(stat, effect=effect, method=method, **window)
            found[stat, effect, method] = row.estimate, row.low, row.high
    windows = events.group_by("user").agg(both=(pl.col("t") // DAY).n_unique() == 2)
    return found, windows["both"].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    show(("data (users in both)", "stat", *(f"{method}: {effect}" for effect, method in COLUMNS)))
    with process_pool(options.processes) as pool:
        for name, scenario in SCENARIOS.items():
            runs = pool.map(partial(intervals, name), range(options.runs), chunksize=50)
            found, shares = zip(*runs, strict=True)
            truths = scenario.truths()
            truths["sum"] = truths["mean"] * scenario.users * scenario.visits
            for stat in STATS:
                values = {"difference": (LIFT - 1) * truths[stat], "relative": LIFT - 1}
                cells = (
                    cell([run[stat, effect, method] for run in found], values[effect], 0.95)
                    for effect, method in COLUMNS
                )
                show([f"{name} ({np.mean(shares):.0%})", stat, *cells])


if __name__ == "__main__":
    main()
