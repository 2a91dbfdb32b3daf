"""A view as the live stream builds it, and a metric in which one endpoint has become slow."""

import time

import numpy as np

from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream_service.dashboard.answers import read_answers, resolved
from bootstream_service.dashboard.query import ViewQuery
from bootstream_service.dashboard.view import build_view

SLOW, TINY = "/shipping/quote", "/tiny"
LATENCY = {
    "group_by": ["endpoint"],
    "replicates": 100,
    "unit": "ms",
    "better": "lower",
    "retention": {"minute": "30h"},
}


def view_of(store, metric="revenue", **parameters):
    cached = CachedMetric(LiveMetric(store, metric))
    query = resolved(ViewQuery(**parameters), cached.definition)
    return build_view(cached, query, read_answers(cached, query))


def requests(endpoints, lag=86400):
    """Five minutes of requests, and the same `lag` seconds before.

    Today `SLOW` takes twice as long. It is neither the slowest nor among the busiest. `TINY` has
    six requests, of which one takes a minute.
    """
    random, now = np.random.default_rng(0), time.time()
    typical = {f"/api/{number}": (250 + number, 60) for number in range(endpoints - 2)}
    events = []
    for before in (0, lag):
        for endpoint, (mean, n) in (typical | {SLOW: (100, 50), TINY: (100, 6)}).items():
            amounts = random.normal(mean * (2 if endpoint == SLOW and not before else 1), 20, n)
            if endpoint == TINY and not before:
                amounts[0] = 60_000
            times = now - before - random.uniform(120, 420, n)
            events += [
                {"endpoint": endpoint, "user": f"u{user}", "amount": amount, "ts": ts}
                for user, (amount, ts) in enumerate(zip(amounts, times, strict=True))
            ]
    return events
