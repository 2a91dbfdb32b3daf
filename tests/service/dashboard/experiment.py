"""A small experiment that is sent through the service, and its join in plain pandas."""

import time

import numpy as np
import pandas as pd

from tests.support.shop import events_read
from tests.support.waiting import wait_for

HOUR = 3600
AWKWARD = "<b>a:b</b>"
SETTINGS = """
sources.shop.kind = "http"

[experiments.checkout]
description = "<i>not italic</i>"
source = "shop"
filter = { event = "exposure" }
entity = "user_id"
variant = "variant"
time = "ts"
baseline = "old"
split = "equal"
horizon = 900
replicates = 200

[experiments.checkout.outcomes.revenue]
filter = { event = "order" }
value = "total"
within = "2h"
before = "1d"
unit = "$"
better = "higher"

[experiments.checkout.outcomes.errors]
filter = { event = "error" }
aggregate = "any"
better = "lower"
"""


def events_of(users, first=0):
    """`users` are by arm. In `AWKWARD` they spend more and meet more errors. In order of time."""
    random, now, events = np.random.default_rng(first), time.time(), []
    arms = [arm for arm, n in users.items() for _ in range(n)]
    for user, arm in enumerate(arms, first):
        # No window closes during a test: it is either closed already, or has an hour left.
        exposed = now - HOUR * random.choice([1, 5]) + random.uniform(0, 60)
        habit, is_changed = random.normal(50, 10), arm == AWKWARD
        own = [
            {"event": "order", "ts": exposed - 60, "total": habit},
            {"event": "exposure", "ts": exposed, "variant": arm},
            {
                "event": "order",
                "ts": exposed + 60,
                "total": random.normal(habit + 9 * is_changed, 4),
            },
        ]
        if random.random() < (0.6 if is_changed else 0.2):
            own.append({"event": "error", "ts": exposed + 90})
        events += [event | {"user_id": user} for event in own]
    return sorted(events, key=lambda event: event["ts"])


def send(client, events):
    """Post the events, and wait until both outcomes have read them."""
    names = "checkout.revenue", "checkout.errors"
    total = events_read(client, names[0]) + len(events)
    client.post("/v1/sources/shop/events", json=events).raise_for_status()
    wait_for(lambda: all(events_read(client, name) == total for name in names), "the join")


def joined(events):
    """A row for each user who saw one variant."""
    frame = pd.DataFrame(events)
    exposures = frame[frame.event == "exposure"].groupby("user_id")
    users = exposures.agg(variant=("variant", "first"), ts=("ts", "min"))
    users = users[exposures.variant.nunique() == 1]
    age = frame.ts - frame.user_id.map(users.ts)
    orders = frame[(frame.event == "order") & (age >= 0) & (age < 2 * HOUR)]
    return users.assign(
        revenue=orders.groupby("user_id").total.sum(),
        errors=users.index.isin(frame[(frame.event == "error") & (age >= 0)].user_id),
        is_open=users.ts + 2 * HOUR > time.time(),
    ).fillna(0)
