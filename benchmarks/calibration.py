"""How often do intervals hold the truth, and how wide are they? The product itself, seeded.

python -m benchmarks.calibration [--runs 2000] [--only NAME ...]
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import polars as pl
from scipy import stats

from benchmarks.scenarios import LIFT, SCENARIOS
from bootstream import Bootstrap

LOOKS = 200
KINDS = ("alone", "difference", "relative")
# Each table's columns, as kind, method and level.
MAIN = [(kind, "calibrated", 0.95) for kind in KINDS] + [(k, "expanded", 0.95) for k in KINDS[:2]]
LEVELS = [(kind, "calibrated", level) for level in (0.8, 0.99) for kind in KINDS[:2]]
STATS_AT_LEVELS = ("mean", "median")
METHODS = ("calibrated", "expanded")
PEERS = ("scipy", "textbook")


def intervals(name, run):
    """One data set's estimates and bounds, by statistic, kind, method and level."""
    scenario, random = SCENARIOS[name], np.random.default_rng([1, run])
    events = scenario.draw(random)
    sample = Bootstrap(
        value="y",
        denominator="d",
        entities=scenario.entities,
        group_by="arm",
        quantiles=True,
        distinct="per_entity" in scenario.stats,
        seed=run,
    ).update(events)
    found = {}
    for stat in scenario.stats:
        for kind, method, level in MAIN + LEVELS * (stat in STATS_AT_LEVELS):
            if kind == "alone":
                row = alone = sample.estimate(stat, where="arm:0", method=method, level=level)[0]
            else:
                row = sample.compare(stat, effect=kind, method=method, level=level)[0]
            found[stat, kind, method, level] = row.estimate, row.low, row.high
    if "mean" in scenario.stats:
        y = events.filter(arm=0)["y"].to_numpy()
        resampled = stats.bootstrap(
            (y,), np.mean, n_resamples=1000, method="percentile", rng=random
        )
        textbook = stats.t.interval(0.95, len(y) - 1, y.mean(), stats.sem(y))
        for peer, ends in zip(PEERS, (resampled.confidence_interval, textbook), strict=True):
            found["mean", "alone", peer, 0.95] = y.mean(), *ends
    return found, alone.effective_n


def cell(rows, truth, level):
    """The coverage, and the median width over that of the estimates' own central range."""
    estimates, lows, highs = np.array(rows, float).T
    if not (given := ~np.isnan(lows)).any():
        return "none"
    low, high = lows[given], highs[given]
    slack = 1e-9 * abs(truth)  # The end of a tied quantile's interval is the truth itself.
    covered = np.mean((low - slack <= truth) & (truth <= high + slack))
    ideal = np.ptp(np.nanquantile(estimates, [(1 - level) / 2, (1 + level) / 2]))
    width = f"{np.median(high - low) / ideal:.2f}" if ideal > slack else "tied"
    return f"{covered:.1%} ({width})" + (f", {given.mean():.0%} given" * int(given.mean() < 0.995))


def coverage(pool, name, runs):
    """The scenario's lines of each table."""
    truths = SCENARIOS[name].truths()
    found, sizes = zip(*pool.map(partial(intervals, name), range(runs), chunksize=50), strict=True)

    def cells(stat, columns):
        values = dict(zip(KINDS, (truths[stat], (LIFT - 1) * truths[stat], LIFT - 1), strict=True))
        return [
            cell([run[stat, kind, method, level] for run in found], values[kind], level)
            for kind, method, level in columns
        ]

    label, tables = f"{name} ({np.median(sizes):.0f})", {"95%": [], "80% and 99%": [], "peers": []}
    for stat in SCENARIOS[name].stats:
        tables["95%"].append([label, stat, *cells(stat, MAIN)])
        if stat in STATS_AT_LEVELS:
            tables["80% and 99%"].append([name, stat, *cells(stat, LEVELS)])
    if "mean" in SCENARIOS[name].stats:
        tables["peers"].append([name, *cells("mean", [("alone", peer, 0.95) for peer in PEERS])])
    return tables


def other_questions(run):
    """By question, its truth, and a calibrated and an expanded row."""
    random = np.random.default_rng([3, run])
    events = SCENARIOS["crossed"].draw(random).with_columns(pl.col("y").log())
    user, y, noise = events["user"].to_numpy(), events["y"].to_numpy(), random.normal
    keys = {"value": "y", "entities": ["user", "item"], "seed": run}
    x = noise(size=user.max() + 1)[user] + noise(size=len(y))
    # The same users rate the same items again, and each user's ratings move together.
    again = events.with_columns(
        y=y + 0.3 * noise(size=user.max() + 1)[user] + noise(0, 0.1, len(y))
    )
    paired = pl.concat([events.with_columns(arm=0), again.with_columns(arm=1)])

    def slope(y):
        sample = Bootstrap(**keys, covariates="x").update(events.with_columns(x=x, y=x + y))
        return 1, lambda method: sample.regress(method=method, at="x:0")[1]

    pairs = Bootstrap(**keys, group_by="arm").update(paired)
    share = Bootstrap(value="y", binary=True, seed=run).update({"y": random.random(1000) < 0.025})
    # A click is a second event of its view's user and item, and so is the refund of an order.
    again = events.filter(random.random(len(y)) < random.beta(1, 3, user.max() + 1)[user])
    log = pl.concat([events.with_columns(y=0, d=1), again.with_columns(y=1, d=0)])
    clicks = Bootstrap(**keys, denominator="d").update(log)
    orders = events.with_columns(pl.col("y").exp())
    refunded = orders.filter(random.random(len(y)) < 0.25).with_columns(-pl.col("y"))
    refunds = Bootstrap(**keys).update(pl.concat([orders, refunded]))
    questions = {
        "slope": slope(y),
        "slope, errors grow with the covariate": slope(y * np.abs(x)),
        "slope, errors shrink with the covariate": slope(y / (1 + x * x)),
        "paired difference": (0, lambda method: pairs.compare(method=method)[0]),
        "clicks over views": (0.25, lambda method: clicks.estimate("ratio", method=method)[0]),
        "a quarter of orders refunded": (
            0.6 * np.exp(0.24) * (1 + LIFT) / 2,
            lambda method: refunds.estimate(method=method)[0],
        ),
        "share of 2.5% in 1,000": (0.025, lambda method: share.estimate(method=method)[0]),
    }
    return {
        (name, method): (truth, ((row := ask(method)).estimate, row.low, row.high))
        for name, (truth, ask) in questions.items()
        for method in METHODS
    }


def show_other_questions(pool, runs):
    found = list(pool.map(other_questions, range(runs), chunksize=50))
    print()
    show(("question", *METHODS))
    for name in dict.fromkeys(name for name, _ in found[0]):
        columns = (zip(*(run[name, method] for run in found), strict=True) for method in METHODS)
        show([name, *(cell(rows, truths[0], 0.95) for truths, rows in columns)])


def alarms(items, method, lift, run):
    """Whether 200 looks find a difference: with a fixed interval, and with anytime."""
    random, users, n = np.random.default_rng([2, run]), 4000, 20_000
    activity = random.gamma(2, size=users)
    user = random.choice(users, n, p=activity / activity.sum())
    effects = 0.5 * random.normal(size=users)[user] + 0.5 * random.normal(size=n)
    events = {"user": user, "arm": user % 2, "t": 1_700_000_000 + 60 * (np.arange(n) * LOOKS // n)}
    if items:
        events["item"] = random.integers(items, size=n)
        effects += 0.4 * random.normal(size=items)[events["item"]]
    events["y"] = np.exp(effects) * (1 + lift * (user % 2))
    keys = {"value": "y", "entities": ["user", "item"][: 1 + bool(items)], "group_by": "arm"}
    sample = Bootstrap(**keys, time="t", seed=run, method=method).update(events)
    looks = sample.series(baseline=0, step="1m", cumulative=True, method="anytime")
    fixed = [abs(look.estimate) > 1.96 * look.se for look in looks]
    return fixed[-1], any(fixed), any(look.p_value < 0.05 for look in looks)


# The number of items, the metric's method and the true lift.
_ANYTIME = [
    *((items, "calibrated", lift) for items in (0, 2000) for lift in (0, 0.1)),
    (2000, "expanded", 0.1),
]
_ANYTIME_COLUMNS = ("items", "method", "lift", "fixed, last look", "fixed, any look", "anytime")
_COLUMNS = {
    "95%": ("data (effective n)", "stat", *(f"{method}: {kind}" for kind, method, _ in MAIN)),
    "80% and 99%": ("data", "stat", *(f"{at:.0%}: {kind}" for kind, _, at in LEVELS)),
    "peers": ("data", *PEERS),
}


def show(*rows):
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def process_pool(processes):
    # The processes already use every core.
    os.environ.update(OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    return ProcessPoolExecutor(processes, get_context("spawn"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", nargs="+", choices=[*SCENARIOS, "other", "anytime"])
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    chosen = options.only or [*SCENARIOS, "other", "anytime"]
    with process_pool(options.processes) as pool:
        studies = []
        show(_COLUMNS["95%"])
        for name in SCENARIOS:
            if name in chosen:
                studies.append(coverage(pool, name, options.runs))
                show(*studies[-1]["95%"])
        for table in list(_COLUMNS)[1:]:
            print()
            show(_COLUMNS[table], *(row for study in studies for row in study[table]))
        if "other" in chosen:
            show_other_questions(pool, options.runs)
        if "anytime" in chosen:
            print()
            show(_ANYTIME_COLUMNS)
            for items, method, lift in _ANYTIME:
                runs = range(options.runs // 4 if lift else options.runs)  # Power needs fewer.
                found = pool.map(partial(alarms, items, method, lift), runs, chunksize=50)
                shares = (f"{share:.1%}" for share in np.mean(list(found), axis=0))
                show([f"{items:,}", method, f"{lift:.0%}", *shares])


if __name__ == "__main__":
    main()
