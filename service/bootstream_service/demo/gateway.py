"""A simulated API gateway, in which one endpoint becomes slow. All its numbers are invented."""

from itertools import product

import numpy as np
import polars as pl

from bootstream.schema import DAY, MINUTE

DEGRADED = "/shipping/quote"
SLOWDOWN = 1.8
"""How many times as long the degraded endpoint takes."""
INCIDENT_AGE = 40 * MINUTE
"""How long before the start it became slow: all of the alert's window, and part of an hour."""
# Its place by traffic: far from the busiest, yet with enough requests for a p95 in 15 minutes.
_DEGRADED_RANK = 41
# Requests a second. The daily peak is at the start, so the demo is the same at any time of day.
_PEAK_RATE, _NIGHT_RATE = 52, 7
_USERS = 20_000
_RESOURCES = "products search cart account orders reviews shipping payments coupons returns"
_ACTIONS = "list view quote update create status history validate export delete"


class Gateway:
    """Each user keeps a connection's speed, and each endpoint a typical latency."""

    def __init__(self, start: float, seed: int = 0) -> None:
        self._start = start
        self._random = random = np.random.default_rng(seed)
        paths = [f"/{a}/{b}" for b, a in product(_ACTIONS.split(), _RESOURCES.split())]
        paths.insert(_DEGRADED_RANK, paths.pop(paths.index(DEGRADED)))
        self._endpoints = pl.Series(paths)
        popularity, activity = 1 / (np.arange(len(paths)) + 40), random.lognormal(0, 0.8, _USERS)
        self._endpoint_share = popularity / popularity.sum()
        self._user_share = activity / activity.sum()
        self._typical = random.lognormal(np.log(120), 0.4, len(paths))
        self._typical[_DEGRADED_RANK] = 110  # Even when slow, it is not the slowest.
        self._slowness = random.lognormal(0, 0.2, _USERS)

    def requests(self, since: float, until: float) -> pl.DataFrame:
        """The requests between two times in epoch seconds, in order."""
        random = self._random
        # Draw at the peak rate, and thin to the rate of each moment.
        times = np.sort(random.uniform(since, until, random.poisson(_PEAK_RATE * (until - since))))
        daylight = np.cos(np.pi * (times - self._start) / DAY) ** 4
        rate = _NIGHT_RATE + (_PEAK_RATE - _NIGHT_RATE) * daylight
        times = times[random.random(len(times)) < rate / _PEAK_RATE]
        n = len(times)
        user = random.choice(_USERS, n, p=self._user_share)
        endpoint = random.choice(len(self._endpoints), n, p=self._endpoint_share)
        latency = self._typical[endpoint] * self._slowness[user] * random.lognormal(0, 0.2, n)
        latency[(endpoint == _DEGRADED_RANK) & (times >= self._start - INCIDENT_AGE)] *= SLOWDOWN
        return pl.DataFrame(
            {
                "ts": times.round(3),
                "user_id": user,
                "endpoint": self._endpoints.gather(endpoint),
                "duration_ms": latency.round(1),
            }
        )
