"""How often does a scorecard give a false verdict, if it is looked at while outcomes still arrive?

python -m benchmarks.scorecards [--runs 400] [--looks 200]

Users are exposed over 14 days, and order for days before and after. Each look joins the events up
to that moment, until the last window has closed. Any verdict on any row at any look is an alarm.
"""

import argparse
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.calibration import process_pool, show
from bootstream import Experiment

START, DAY, EXPOSURE_DAYS, WINDOW_DAYS = 1_772_323_200, 86_400, 14, 7
ORDERS = {"filter": {"event": "order"}, "within": f"{WINDOW_DAYS}d"}
KEYS = {"filter": {"event": "seen"}, "entity": "user", "variant": "variant", "time": "ts"}
KEYS["outcomes"] = {
    "revenue": ORDERS | {"value": "total", "before": "7d"},
    "ordered": ORDERS | {"aggregate": "any"},
    "orders": ORDERS | {"aggregate": "count"},
}


class Scenario(NamedTuple):
    users: int
    arms: int
    orders: float
    """The mean number that a user makes in a week."""
    lift: float = 0


SCENARIOS = {
    "two arms": Scenario(10_000, 2, 0.5),
    "three arms, rare orders": Scenario(6_000, 3, 0.03),
    "orders 20% more often": Scenario(10_000, 2, 0.5, 0.2),
}


def draw(scenario, random):
    """Users differ in how often they order and how much they spend. Totals are lognormal."""
    users, arms, orders, lift = scenario
    arm, exposed = random.integers(arms, size=users), random.random(users) * EXPOSURE_DAYS * DAY
    rate, spend = random.gamma(0.5, 2 * orders, users), random.lognormal(3, 0.6, users)
    variants = np.take(["control", "B", "C"], arm)
    seen = {"event": "seen", "user": np.arange(users), "variant": variants, "ts": exposed}
    frames = [pl.DataFrame(seen)]
    for sign, factor in ((-1, 1), (1, 1 + lift * (arm == 1))):
        user = np.repeat(np.arange(users), random.poisson(rate * factor))
        # Most orders come soon after the exposure.
        at = exposed[user] + sign * random.beta(1, 2, len(user)) * WINDOW_DAYS * DAY
        total = spend[user] * random.lognormal(0, 0.8, len(user))
        frames.append(pl.DataFrame({"event": "order", "user": user, "ts": at, "total": total}))
    return pl.concat(frames, how="diagonal").with_columns(pl.col("ts") + START).sort("ts")


def alarms(name, looks, run):
    """Whether any look has a verdict; and whether any unadjusted fixed interval excludes zero."""
    events = draw(SCENARIOS[name], np.random.default_rng([5, run]))
    experiment = Experiment(**KEYS, seed=run, replicates=400)
    ends = START + np.arange(1, looks + 1) * (EXPOSURE_DAYS + WINDOW_DAYS) * DAY / looks
    done, found, naive = 0, False, False
    for end in events["ts"].search_sorted(ends):
        if end > done:
            experiment.update(events[done:end])
        done, rows = end, experiment.scorecard(adjust=True)
        naive |= any(row.se and abs(row.estimate) > 1.96 * row.se for row in rows)
        if found := any(row.verdict != "undecided" for row in rows):
            break
    return found, naive


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--looks", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    rows = []
    with process_pool(options.processes) as pool:
        for name in options.only:
            runs = options.runs // 5 if SCENARIOS[name].lift else options.runs  # power needs fewer
            found = pool.map(partial(alarms, name, options.looks), range(runs), chunksize=5)
            rows.append([name, f"{runs:,}", *(f"{s:.1%}" for s in np.mean(list(found), axis=0))])
    show(("data", "runs", "scorecard", "estimate ± 1.96 se, on any row"), *rows)


if __name__ == "__main__":
    main()
