"""How often do 95% intervals hold the truth? The product itself, on seeded simulated data.

python -m benchmarks.calibration [--runs 2000] [--only NAME ...]
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
import polars as pl
from scipy import stats

from bootstream import Bootstrap

LIFT = 1.1
LOOKS = 200


@dataclass(frozen=True)
class Scenario:
    """A value is the exponential of a user's effect, an item's effect and noise."""

    users: int
    """In each arm."""
    visits: float = 1
    """The mean of a geometric number of events per user."""
    items: int = 0
    spreads: tuple[float, float, float] = (0, 0, 0.7)
    """Standard deviations: user, item, noise."""
    shape: Callable[[np.ndarray], np.ndarray] = np.exp
    stats: tuple[str, ...] = ("mean", "ratio", "per_entity", "median", "p95")

    def draw(self, random, scale=1):
        """Two arms that share their items. `scale` multiplies the numbers of entities."""
        users, items = 2 * self.users * scale, max(self.items * scale, 1)
        user = np.repeat(np.arange(users), random.geometric(1 / self.visits, users))
        item = random.integers(items, size=len(user))
        effects = [random.normal(size=users)[user], random.normal(size=items)[item]]
        effects.append(random.normal(size=len(user)))
        y = self.shape(np.array(self.spreads) @ effects) * np.where(user % 2, LIFT, 1)
        d = 1 + random.poisson(np.exp(0.3 * effects[0]))
        return pl.DataFrame({"y": y, "d": d, "user": user, "item": item, "arm": user % 2})

    def truths(self):
        """From about eight million events, so their own error is under 2% of an interval."""
        scale = round(4e6 / (self.users * self.visits))
        arms = self.draw(np.random.default_rng(0), scale).partition_by("arm")
        y = pl.col("y")
        formulas = {
            "mean": y.mean(),
            "ratio": y.sum() / pl.col("d").sum(),
            "per_entity": y.sum() / pl.col("user").n_unique(),
            "median": y.median(),
            "p95": y.quantile(0.95, "linear"),
        }
        return {
            stat: np.mean([arms[0].select(formula).item(), arms[1].select(formula).item() / LIFT])
            for stat, formula in formulas.items()
        }


def milliseconds(effects):
    """Each interval for these is far narrower than a bin of 1%."""
    return 1000 + effects


def peaked(effects):
    """Most lie in a few bins, which long tails keep wide."""
    return 1000 * np.exp(effects / 200 + effects**5 / 40)


CLUSTERED = (0.5, 0, 0.5)
NO_DISTINCT = ("mean", "ratio", "median", "p95")
SCENARIOS = {
    "independent": Scenario(1000),
    "clustered": Scenario(400, 3, spreads=CLUSTERED),
    "crossed": Scenario(1000, 3, 700, (0.4, 0.4, 0.4), stats=NO_DISTINCT),
    "narrow": Scenario(400, 3, spreads=CLUSTERED, shape=milliseconds, stats=("median", "p95")),
    "large": Scenario(7000, 3, spreads=CLUSTERED, stats=("median", "p95")),
    "few entities": Scenario(20, 30, spreads=CLUSTERED),
    "heavy tails": Scenario(400, 3, spreads=(1.4, 0, 1.4)),
    "no entity effects": Scenario(400, 3, 300, stats=NO_DISTINCT),
    "peaked": Scenario(7000, 3, spreads=CLUSTERED, shape=peaked, stats=("median",)),
}


def intervals(name, run):
    """One data set's intervals, by statistic and maker."""
    scenario, random = SCENARIOS[name], np.random.default_rng([1, run])
    events = scenario.draw(random)
    sample = Bootstrap(
        value="y",
        denominator="d",
        entities=["user", "item"] if scenario.items else ["user"],
        group_by="arm",
        quantiles=True,
        distinct=not scenario.items,
        seed=run,
    ).update(events)
    found = {}
    for stat in scenario.stats:
        rows = {
            "alone": sample.estimate(stat, where="arm:0")[0],
            "difference": sample.compare(stat)[0],
            "relative": sample.compare(stat, effect="relative")[0],
        }
        found |= {(stat, kind): (row.low, row.high) for kind, row in rows.items()}
    if "mean" in scenario.stats:
        y = events.filter(arm=0)["y"].to_numpy()
        resampled = stats.bootstrap(
            (y,), np.mean, n_resamples=1000, method="percentile", rng=random
        )
        found["mean", "scipy"] = tuple(resampled.confidence_interval)
        found["mean", "textbook"] = stats.t.interval(0.95, len(y) - 1, y.mean(), stats.sem(y))
    return found, rows["alone"].effective_n


def coverage(pool, name, runs):
    truths = SCENARIOS[name].truths()
    found, sizes = zip(*pool.map(partial(intervals, name), range(runs), chunksize=50), strict=True)
    for stat in SCENARIOS[name].stats:
        cells = []
        for kind in ("alone", "difference", "relative", "scipy", "textbook"):
            if (stat, kind) not in found[0]:
                cells.append("")
                continue
            truth = {"difference": (LIFT - 1) * truths[stat], "relative": LIFT - 1}
            truth = truth.get(kind, truths[stat])
            ends = np.array([run[stat, kind] for run in found], float)
            low, high = ends[~np.isnan(ends[:, 0])].T
            cell = "none"
            if len(low):
                cell = (
                    f"{np.mean((low <= truth) & (truth <= high)):.1%} ({np.median(high - low):.2g})"
                )
            cells.append(
                cell + (f", {len(low) / runs:.0%} given" if len(low) < 0.995 * runs else "")
            )
        print(f"| {name} ({np.median(sizes):.0f}) | {stat} | {' | '.join(cells)} |", flush=True)


def alarms(lift, run):
    """Whether any of 200 looks finds a difference: with a fixed interval, and with anytime."""
    random, users, n = np.random.default_rng([2, run]), 4000, 20_000
    activity = random.gamma(2, size=users)
    user = random.choice(users, n, p=activity / activity.sum())
    y = np.exp(0.5 * random.normal(size=users)[user] + 0.5 * random.normal(size=n))
    minute = np.arange(n) * LOOKS // n
    events = {"y": y * (1 + lift * (user % 2)), "user": user, "arm": user % 2}
    events["t"] = 1_800_000_000 + 60 * minute
    sample = Bootstrap(value="y", entities="user", group_by="arm", time="t", seed=run)
    looks = sample.update(events).series(baseline=0, step="1m", cumulative=True, method="anytime")
    fixed = [abs(look.estimate) > 1.96 * look.se for look in looks]
    return fixed[-1], any(fixed), any(look.p_value < 0.05 for look in looks)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", nargs="+", choices=[*SCENARIOS, "anytime"])
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    chosen = options.only or [*SCENARIOS, "anytime"]
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
        print("| data (effective n) | stat | alone | difference | relative | scipy | textbook |")
        for name in SCENARIOS:
            if name in chosen:
                coverage(pool, name, options.runs)
        if "anytime" in chosen:
            print("\n| true lift | fixed, last look | fixed, every look | anytime, every look |")
            for lift in (0, 0.1):
                runs = pool.map(partial(alarms, lift), range(options.runs), chunksize=50)
                shares = " | ".join(f"{share:.1%}" for share in np.mean(list(runs), axis=0))
                print(f"| {lift:.0%} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
