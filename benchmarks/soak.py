"""Whether the memory of a consumer, the API and Redis levels off under a steady load.

    python -m benchmarks.soak [--minutes 20] [--rate 2000] [--client kafka-python]

Event time passes the longest retention in the first third of the run. There is a metric with
quantiles, one with event ids, and an experiment, with cells of rows and of sums. Meanwhile the API
answers questions and scrapes, evaluates an alert whose rows keep firing and resolving, and holds
live views that are closed and reopened. Users come from a fixed crowd, since `distinct` and the
experiment keep each one. Memory has levelled off if its peak in the last quarter of the run is at
most 5% above that in the quarter before.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, redirect_stdout
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table

from bootstream.schema import DAY
from bootstream.store import Store
from tests.faults.alerting import Webhook
from tests.faults.clean_run import EXPERIMENT, METRICS
from tests.faults.rig import write_settings
from tests.faults.traffic import Traffic
from tests.support.kafka import running_broker
from tests.support.live_metrics import live_stream
from tests.support.redis import RedisServer
from tests.support.service import Process
from tests.support.waiting import wait_for

RETENTION = {"minute": "30m", "hour": "12h", "day": "2d"}
EVENT_DAYS = 9
USERS = 10_000
MAX_GROWTH = 1.05
VIEWS = ({"by": "arm", "baseline": "A"}, {"by": "arm"}, {"stat": "p95"})
VIEW_SECONDS = 20
IDS = {"deduplicate_for": "1m"}  # also on the store's clock, so that ids expire within the run
# It has no `time`, so its windows follow the clock. It is near 1 in every second stretch of ids.
WAVE = {"fields": {"wave": "FLOOR(id / 300000) % 2 + amount / 1000"}, "value": "wave"}
WAVE |= {"entities": ["user"], "group_by": ["arm"], "retention": {"minute": "3m"}}
ALERT = {"metric": "wave", "ask": {"by": "arm", "last": "1m"}, "above": 0.5, "every": "1s"}


def start(stack, folder, broker, topic, redis, client, webhook):
    source = {"kind": "kafka", "servers": broker.address, "topic": topic, "client": client}
    ours = {"source": "shop", "retention": RETENTION}
    # Late events and repeats are older here than in the fault run, as event time passes faster.
    trial = EXPERIMENT | ours | {"lateness": "6h"}
    trial["outcomes"] = {name: keys | IDS for name, keys in trial["outcomes"].items()}
    write_settings(
        folder / "bootstream.toml",
        redis=redis.url,
        sources={"shop": source},
        metrics={
            "revenue": METRICS["revenue"] | ours,
            "unique": METRICS["unique"] | ours | IDS,
            "wave": ours | WAVE,
        },
        experiments={"trial": trial},
        alerts={"high": ALERT | {"webhook": webhook.origin}},
    )
    return [stack.enter_context(Process(c, "--port", 0, cwd=folder)) for c in ("consume", "serve")]


def watch(http, parameters, stop, views):
    while not stop.is_set():
        # Each has a level of its own, so that the server cannot reuse the last one's state.
        level, until = 0.9 + len(views) % 900 / 10_000, time.monotonic() + VIEW_SECONDS
        with live_stream(http, "revenue", level=level, **parameters) as stream:
            while time.monotonic() < until and not stop.is_set():
                stream.next("view")
                views.append(level)


def requests(traffic):
    base = "/v1/metrics/revenue"
    while True:
        yield from ("/v1/alerts", "/v1/experiments/trial/scorecard?baseline=A&adjust=true")
        yield from ("/metrics", base, f"{base}/estimate?stat=per_entity&by=arm")
        yield f"{base}/compare?by=arm&baseline=A&since={traffic.now - 7_200}"
        yield f"{base}/series?step=1h&since={traffic.now - 36_000}&until={traffic.now}"


def statuses(store):
    return [store.status(name) for name in store.names()]


def resident_megabytes(pid):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


def soak(folder, seconds, rate, client):
    """Each second's memory by name, and a line on what was done."""
    samples, views, stop = {}, [], threading.Event()
    with ExitStack() as stack:
        broker = stack.enter_context(running_broker(folder))
        redis = stack.enter_context(RedisServer(folder, "--appendonly", "yes"))
        store, topic = stack.enter_context(closing(Store.open(redis.url))), broker.create_topic()
        webhook = stack.enter_context(Webhook().serving())
        consumer, api = start(stack, folder, broker, topic, redis, client, webhook)
        wait_for(
            lambda: "revenue" in store.names() and not store.status("revenue").stale, "the start"
        )
        pace = {"rate": rate, "spacing": EVENT_DAYS * DAY / (rate * seconds), "tick": 0.5}
        traffic = stack.enter_context(Traffic(broker, topic, 4, seed=0, users=USERS, **pace))
        wait_for(lambda: store.status("trial.spend").entities, "the first events")

        watchers = [
            threading.Thread(target=watch, args=(api.http, view, stop, views), daemon=True)
            for view in VIEWS
        ]
        for watcher in watchers:
            watcher.start()
        began, paths = time.monotonic(), requests(traffic)
        while (now := time.monotonic()) < began + seconds:
            for path in itertools.islice(paths, 2):
                api.http.get(path).raise_for_status()
            found = {
                "consumer": resident_megabytes(consumer.pid),
                "API": resident_megabytes(api.pid),
                "Redis, resident": resident_megabytes(redis.process.pid),
                "Redis, data": redis.client.info()["used_memory"] / 2**20,
            }
            for name, megabytes in found.items():
                samples.setdefault(name, []).append(megabytes)
            time.sleep(max(now + 1 - time.monotonic(), 0))

        assert all(watcher.is_alive() for watcher in watchers), "a live view broke off"
        stop.set()
        for watcher in watchers:
            watcher.join()
        with traffic.paused():
            wait_for(lambda: {it.read for it in statuses(store)} == {traffic.sent}, "every event")
            status = store.status("unique")
    days = (status.newest_event - status.oldest_event).total_seconds() / DAY
    return samples, (
        f"{status.read:,} events over {days:.1f} days, with {status.duplicates:,} duplicates; "
        f"{len(views):,} live views; {len(webhook.notices)} notices."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--rate", type=int, default=2_000, help="events a second")
    parser.add_argument("--client", choices=("kafka-python", "confluent"), default="kafka-python")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
        samples, done = soak(Path(folder), 60 * given.minutes, given.rate, given.client)

    table = Table("peak MB", "first quarter", "second", "third", "last", "levels off")
    growing = []
    for name, megabytes in samples.items():
        peaks = [quarter.max() for quarter in np.array_split(megabytes, 4)]
        level = peaks[3] <= MAX_GROWTH * peaks[2]
        table.add_row(name, *(f"{peak:.1f}" for peak in peaks), "yes" if level else "no")
        growing += [name] * (not level)
    Console().print(table)
    print(done)
    if growing:
        sys.exit(f"still growing: {'; '.join(growing)}")


if __name__ == "__main__":
    main()
