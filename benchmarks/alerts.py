"""How often does the documented alert fire when nothing has changed, and how soon when it has?

python -m benchmarks.alerts [--days 100]

Evaluating 200 groups every 30 seconds would take about ten minutes for each simulated day. So a
group is evaluated only where it could fire, by the product's own evaluation and state machine:

- A row that fires has been beyond the threshold for five minutes, so at a multiple of five minutes.
- At each of those, a z-score that takes events to be independent picks the groups to evaluate. The
  product needs about 3.7 with a larger standard error. The smallest that sufficed is printed.
"""

import argparse
import re
import tomllib
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks.calibration import METHODS, process_pool, show
from bootstream import Bootstrap
from bootstream.schema import instant, seconds
from bootstream_service.alerts.evaluation import NotEvaluable, evaluate
from bootstream_service.alerts.state import State, after_failure, after_finding
from bootstream_service.config.alerts import Alert

GROUPS, USERS, EVENTS_PER_SECOND, BURST = 200, 50_000, 100, 2
START, MINUTE, HOUR, DAY = 1_772_323_200, 60, 3600, 86_400
MIN_Z = 1.5
REGRESSION, RANKS = 1.5, (1, 3, 5, 10, 50)
GIVE_UP = 30 * MINUTE


@cache
def documented_alert():
    page = (Path(__file__).parents[1] / "docs/alerts.md").read_text()
    return tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", page)[1])["alerts"]["slow"]


def draw(random, rank, slowness):
    """Two days of one group, from an hour before. Rates follow Zipf's law and the time of day.

    A latency is lognormal, with a part that belongs to the user. Users send requests in bursts.
    """
    share = 1 / rank / np.sum(1 / np.arange(1, GROUPS + 1))
    minutes = np.arange(START - HOUR, START + 2 * DAY + HOUR, MINUTE)
    rates = EVENTS_PER_SECOND * MINUTE * share / BURST * (1 + np.sin(minutes / DAY * 2 * np.pi) / 2)
    bursts = np.repeat(minutes, random.poisson(rates))
    sizes = random.geometric(1 / BURST, len(bursts))
    t = np.repeat(np.sort(bursts + random.integers(MINUTE, size=len(bursts))), sizes)
    user = np.repeat((USERS * random.random(len(bursts)) ** 2).astype(int), sizes)
    return {
        "t": t,
        "user": user,
        "ms": 200 * np.exp(slowness[user] + random.normal(0, 0.5, len(t))),
    }


def windows(events, now):
    """The events of the last 15 minutes, and of the whole hours that hold those a day before."""
    since = (now - 15 * MINUTE) // MINUTE * MINUTE
    ends = since, now, since // HOUR * HOUR - DAY, -(-now // HOUR) * HOUR - DAY
    first, last, *baseline = np.searchsorted(events["t"], ends).tolist()
    return (first, last), tuple(baseline)


def log_p95(values):
    """With its standard error, from the order statistics two standard errors to each side."""
    rank, spread = 0.95 * (len(values) - 1), 2 * np.sqrt(len(values) * 0.95 * 0.05)
    ranks = np.clip([rank - spread, rank, rank + spread], 0, len(values) - 1).round().astype(int)
    low, middle, high = np.log(np.partition(values, ranks)[ranks])
    return middle, (high - low) / 4


def z_score(events, now, known):
    ranges = windows(events, now)
    if min(last - first for first, last in ranges) < 20:  # far too few for an interval
        return 0
    for each in ranges:
        if each not in known:
            known[each] = log_p95(events["ms"][slice(*each)])
    (ours, our_se), (theirs, their_se) = (known[each] for each in ranges)
    return (ours - theirs - np.log1p(documented_alert()["above"])) / np.hypot(our_se, their_se)


def step(state, events, now, method):
    """One evaluation of one of the groups, with the level that it has among all of them."""
    alert = Alert.parse(documented_alert() | {"webhook": None})
    window = {"since": instant(now - seconds(alert.ask.last)), "until": instant(now), "last": None}
    ask = alert.ask.model_copy(update=window | {"by": (), "level": 1 - 0.05 / GROUPS})
    rows = np.concatenate([np.arange(*each) for each in windows(events, now)])
    metric = Bootstrap(value="ms", entities="user", time="t", quantiles=True, method=method)
    metric.update({name: column[rows] for name, column in events.items()})
    try:
        finding = evaluate(alert.model_copy(update={"ask": ask}), metric)
        return after_finding(state, alert, finding, now)[0]
    except NotEvaluable as error:
        return after_failure(state, alert, str(error), now)[0]


def fires_at(events, since, until, method):
    state = State()
    for now in range(since, until + 1, 30):
        if (state := step(state, events, now, method)).firing:
            return now
    return None


def unchanged_day(day):
    """By method, whether a row was pending and whether one fired; and z-scores that sufficed."""
    random = np.random.default_rng([5, day])
    slowness, wait = random.normal(0, 0.35, USERS), seconds(documented_alert()["for"])
    pending, fired, scores = set(), set(), []
    for rank in range(1, GROUPS + 1):
        events, known = draw(random, rank, slowness), {}
        for now in range(START + DAY, START + 2 * DAY, wait):
            for method in METHODS if (z := z_score(events, now, known)) > MIN_Z else ():
                if any(row.state != "ok" for row in step(State(), events, now, method).rows):
                    pending.add(method)
                    scores.append(z)
                    if fires_at(events, now - wait, now + wait, method):
                        fired.add(method)
    return pending, fired, scores


def minutes_to_fire(run):
    """By rank, after a regression at a random time of day."""
    random = np.random.default_rng([6, run])
    slowness, found = random.normal(0, 0.35, USERS), []
    for rank in RANKS:
        events, onset = draw(random, rank, slowness), START + DAY + int(random.integers(DAY))
        events["ms"][events["t"] >= onset] *= REGRESSION
        at = fires_at(events, onset + int(random.integers(30)), onset + GIVE_UP, "calibrated")
        found.append(np.inf if at is None else (at - onset) / MINUTE)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--regressions", type=int, default=50)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    with process_pool(options.processes) as pool:
        show(("rank", "events in 15 minutes", "found in 15 minutes", "in 30", "median", "longest"))
        delays = np.array(list(pool.map(minutes_to_fire, range(options.regressions))))
        for rank, own in zip(RANKS, delays.T, strict=True):
            events = len(draw(np.random.default_rng(0), rank, np.zeros(USERS))["t"]) / 200
            shares = (f"{np.mean(own <= limit):.0%}" for limit in (15, 30))
            times = (f"{each:.1f}" for each in (np.median(own), own.max()))
            show([str(rank), f"{events:,.0f}", *shares, *times])
        pending, fired, scores = zip(*pool.map(unchanged_day, range(options.days)), strict=True)
    show(("method", "days with a pending row", "days with a false alarm"))
    for method in METHODS:
        counts = (sum(method in day for day in days) for days in (pending, fired))
        show([method, *(f"{count} of {options.days}" for count in counts)])
    print(f"smallest z of a pending row: {min(chain(*scores), default=np.nan):.1f}")


if __name__ == "__main__":
    main()
