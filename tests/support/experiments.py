"""An experiment's raw events, and their join in plain pandas as the oracle."""

import numpy as np
import pandas as pd

START = 1_767_225_600  # 2026-01-01, in epoch seconds
DAY = 86_400


def raw_events(users, seed=0, days=20, lift=0.0, start=START):
    """Exposures (user, variant, country, ts) and orders (user, total, ts), each in time order.

    Users are exposed again, one in a hundred to both variants; some who order never are exposed.
    Times are epoch seconds with milliseconds, and totals are whole numbers.
    """
    random = np.random.default_rng(seed)
    variant, spend = random.integers(2, size=users), random.lognormal(0, 0.6, users)
    seen = np.flatnonzero(random.random(users) < 0.9)
    seen = np.repeat(seen, 1 + random.poisson(0.7, len(seen)))
    shown = variant[seen] ^ (random.random(len(seen)) < 0.01)
    exposures = pd.DataFrame(
        {
            "user": [f"u{number}" for number in seen],
            "variant": np.take(["control", "new"], shown),
            "country": random.choice(["DE", "FR"], len(seen)),
            "ts": start + random.integers(days * DAY * 1000, size=len(seen)) / 1000,
        }
    )
    buyers = np.repeat(np.arange(users), random.poisson(3 * spend))
    times = start + random.integers(-7 * DAY * 1000, days * DAY * 1000, len(buyers)) / 1000
    first = pd.Series(exposures["ts"].to_numpy()).groupby(seen).min().reindex(buyers).to_numpy()
    lifted = 1 + lift * (variant[buyers] == 1) * (times >= first)
    orders = pd.DataFrame(
        {
            "user": [f"u{number}" for number in buyers],
            "total": np.ceil(random.gamma(4, 8, len(buyers)) * spend[buyers] * lifted),
            "ts": times,
        }
    )
    return tuple(each.sort_values("ts", ignore_index=True) for each in (exposures, orders))


def joined_table(
    exposures, orders, *, aggregate="sum", within=None, cap=None, before=None, value="total"
):
    """A row for each user of one variant: the first exposure's fields, `value` and `before`.

    Times are in a column `ts` of epoch seconds. `within` and `before` are in seconds.
    """
    exposures = exposures[exposures.groupby("user")["variant"].transform("nunique") == 1]
    ties = [name for name in ("variant", "country") if name in exposures]
    table = exposures.sort_values(["ts", *ties]).drop_duplicates("user").set_index("user")
    since = (orders["ts"] * 1e6).round() - (orders["user"].map(table["ts"]) * 1e6).round()

    def totals(start, end):
        inside = orders[(since >= start * 1e6) & (since < end * 1e6)].groupby("user")
        found = inside[value].agg(aggregate).astype(float)
        return found.reindex(table.index, fill_value=0).clip(upper=cap)

    table["value"] = totals(0, within or np.inf)
    if before:
        table["before"] = totals(-before, 0)
    return table.reset_index()
