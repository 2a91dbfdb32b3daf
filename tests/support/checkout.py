"""A small experiment as raw events, with its settings and its expected effects."""

import numpy as np
import pandas as pd

from tests.support.experiments import DAY, joined_table

START = 1_700_000_000
KEYS = {"entity": "user", "variant": "arm", "time": "at", "baseline": "A", "replicates": 200}
REVENUE = {"value": "total", "within": "3d", "cap": 150, "before": "7d", "better": "higher"}
SETTINGS = """
sources.events = { kind = "http" }
sources.orders = { kind = "http" }

[experiments.checkout]
source = "events"
entity = "user"
variant = "arm"
time = "at"
baseline = "A"
split = "equal"
replicates = 200
lateness = "30d"
outcomes.bought = { source = "orders", aggregate = "any", within = "3d", better = "lower" }

[experiments.checkout.outcomes.revenue]
source = "orders"
value = "total"
within = "3d"
cap = 150
before = "7d"
better = "higher"
"""


def simulate(users):
    """Exposures and orders, shuffled. B orders more. Two users see both arms, and some neither."""
    random = np.random.default_rng(7)
    user, arm = np.arange(users), np.arange(users) % 2
    at = START + random.integers(5 * DAY, size=users)
    first = pd.DataFrame({"user": user, "arm": np.where(arm, "B", "A"), "at": at})
    again = first[::5].assign(at=lambda rows: rows["at"] + DAY)
    crossed = first[:2].assign(arm=["B", "A"], at=lambda rows: rows["at"] + 60)
    exposures = pd.concat([first[:-20], again[:-4], crossed])

    habit = random.gamma(1, 1, users)
    earlier = np.repeat(user, random.poisson(3 * habit))
    later = np.repeat(user, random.poisson(habit * (1 + 2 * arm)))
    delays = random.integers(-9 * DAY, 0, len(earlier)), random.integers(4 * DAY, size=len(later))
    buyer = np.append(earlier, later)
    total = random.lognormal(3, 0.4, len(buyer)).round(2)
    orders = pd.DataFrame({"user": buyer, "total": total, "at": at[buyer] + np.append(*delays)})
    return tuple(t.sample(frac=1, random_state=1, ignore_index=True) for t in (exposures, orders))


def joined(exposures, orders):
    """A row for each user of one arm, with `revenue`, `before` and `bought`."""
    named = (table.rename(columns={"arm": "variant", "at": "ts"}) for table in (exposures, orders))
    table = joined_table(*named, within=3 * DAY, cap=150, before=7 * DAY)
    table = table.rename(columns={"variant": "arm", "ts": "at", "value": "revenue"})
    table = table.set_index("user").sort_index()
    return table.assign(bought=(table["revenue"] > 0).astype(float))


def effect(table, outcome):
    means = table.groupby("arm")[outcome].mean()
    return means["B"] - means["A"]


EXPOSURES, ORDERS = simulate(600)
TABLE = joined(EXPOSURES, ORDERS)
EFFECTS = {outcome: effect(TABLE, outcome) for outcome in ("bought", "revenue")}
