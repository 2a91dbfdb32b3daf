"""Joining an experiment with three outcomes: speed, memory, expiry, and a bot.

    python -m benchmarks.experiments [--users 1000000] [--days 14] [--server NAME] [--work NAME ...]

Users are first exposed evenly over the days, and half as many again never are. Each has about one
visit and half an order, within days of that time. Events are JSON in four Kafka partitions, in
order of time and not keyed by user. One `consume` process reads the backlog, with B = 1000 and the
default retention and lateness. The broker and Redis take their share of the machine.
"""

import argparse
import sys
import tempfile
import time
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.calibration import show
from benchmarks.kafka_throughput import PARTITIONS, processor_seconds, until
from bootstream.store import Store
from tests.faults.rig import write_settings
from tests.support.kafka import running_broker
from tests.support.redis import RedisServer, client_of
from tests.support.service import Process

DAY, BOT_EVENTS, SETTLE_SECONDS = 86_400, 1_000_000, 15
OUTCOMES = {
    "revenue": {"filter": {"event": "order"}, "value": "total"}
    | {"within": "7d", "cap": 500, "before": "7d"},
    "ordered": {"filter": {"event": "order"}, "aggregate": "any", "within": "7d"},
    "visits": {"filter": {"event": "visit"}, "aggregate": "count", "within": "3d"},
}
NAMES = [f"test.{outcome}" for outcome in OUTCOMES]
WORK = ("one source", "two sources", "with a bot", "never exposed")


def events(users, days, *, exposed=True):
    """A frame of all of them, which ends now. A third of the exposed users are exposed again."""
    random, everyone = np.random.default_rng(0), users + users // 2
    arrivals = random.random(everyone) * days * DAY
    firsts, again = np.arange(users if exposed else 0), random.integers(users, size=users // 3)
    who = {
        "seen": np.append(firsts, again if exposed else again[: users // 100]),
        "visit": random.integers(everyone, size=everyone),
        "order": random.integers(everyone, size=everyone // 2),
    }
    frames = []
    for kind, user in who.items():
        delay = random.exponential(DAY, len(user)) * random.choice([-1, 1, 1], len(user))
        if kind == "seen":
            delay = np.abs(delay) * (np.arange(len(user)) >= len(firsts))
        columns = {"event": kind, "user": user, "at": (arrivals[user] + delay) % (days * DAY)}
        if kind == "seen":
            columns["variant"] = np.take(["control", "new"], user % 2)
        if kind == "order":
            columns["total"] = random.gamma(2, 20, len(user)).round(2)
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames, how="diagonal")


def bot(days):
    """It orders and visits throughout, and is exposed only halfway, so its events must wait."""
    at = np.linspace(0, days * DAY, BOT_EVENTS)
    own = pl.DataFrame({"event": np.resize(["order", "visit"], BOT_EVENTS), "at": at, "total": 1.0})
    seen = pl.DataFrame({"event": ["seen"], "at": days * DAY / 2, "variant": "new"})
    return pl.concat([own, seen], how="diagonal").with_columns(user=pl.lit(-1, pl.Int64))


def messages(frame, start):
    frame = frame.sort("at").select(
        "event",
        pl.format("user-{}", "user").alias("user"),
        ((pl.col("at") + start) * 1000).cast(pl.Int64).alias("ts"),
        "variant",
        "total",
    )
    return frame.write_ndjson().encode().splitlines()


@contextmanager
def consuming(store, server, broker, topics):
    """One process on an empty store. Outcomes are read from the last topic."""
    client_of(store).flushall()
    kafka = {"kind": "kafka", "servers": broker.address}
    sources = {f"s{at}": kafka | {"topic": topic} for at, topic in enumerate(topics)}
    experiment = {"source": "s0", "filter": {"event": "seen"}, "time": "ts"}
    experiment |= {"entity": "user", "variant": "variant"}
    experiment["outcomes"] = {k: v | {"source": [*sources][-1]} for k, v in OUTCOMES.items()}
    config = server.folder / "bootstream.toml"
    write_settings(config, redis=server.url, sources=sources, experiments={"test": experiment})
    with redirect_stdout(sys.stderr), Process("consume", "--port", 0, cwd=server.folder) as process:
        until(lambda: len(store.names()) == len(NAMES))
        until(lambda: "consuming" in [each.state for each in store.status(NAMES[0]).consumers])
        yield process
        process.stop()


def used_megabytes(store):
    return client_of(store).info("memory")["used_memory"] / 1e6


def wait_for_all(store, count):
    """Returns the most memory that Redis used meanwhile."""
    peak = 0
    while min(store.status(name).read for name in NAMES) < count:
        peak = max(peak, used_megabytes(store))
        time.sleep(0.1)
    assert {store.status(name).rejected for name in NAMES} == {0}
    return peak


def backlog(store, server, broker, frames, start):
    topics = [broker.create_topic(PARTITIONS) for _ in frames]
    for topic, frame in zip(topics, frames, strict=True):
        broker.produce(topic, messages(frame, start))
    count = sum(map(len, frames))
    with consuming(store, server, broker, topics) as process:
        pids = process.pid, server.process.pid
        began, before = time.monotonic(), np.array(list(map(processor_seconds, pids)))
        peak, seconds = wait_for_all(store, count), time.monotonic() - began
        cores = (list(map(processor_seconds, pids)) - before) / seconds
        time.sleep(SETTLE_SECONDS)
        said = sum(store.status(name).memory_bytes for name in NAMES) / 1e6
        figures = count, seconds, count / seconds, store.status(NAMES[0]).entities
        figures += used_megabytes(store), said, peak
        return [*(f"{figure:,.0f}" for figure in figures), "{:.2f} + {:.2f}".format(*cores)]


def never_exposed(store, server, broker, users, days):
    """Six times the days, a sixth at a time. One user in 150 is exposed."""
    frame, topic = events(2 * users, 6 * days, exposed=False), broker.create_topic(PARTITIONS)
    start, sent, redis = time.time() - 6 * days * DAY, 0, client_of(store)
    rows = []
    with consuming(store, server, broker, [topic]):
        for part in range(1, 7):
            so_far = frame.filter(pl.col("at") < part * days * DAY)
            broker.produce(topic, messages(so_far.sort("at")[sent:], start))
            wait_for_all(store, sent := len(so_far))
            time.sleep(SETTLE_SECONDS)
            figures = part * days, sent, so_far["user"].n_unique(), store.status(NAMES[0]).entities
            figures += sum(map(redis.hlen, redis.keys("*:joined"))), used_megabytes(store)
            rows.append([f"{figure:,.0f}" for figure in figures])
    show(("days", "events", "users so far", "exposed", "records", "MB"), *rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--users", type=int, default=1_000_000)
    parser.add_argument("--days", type=float, default=14)
    parser.add_argument("--server", choices=["valkey", "redis"], default="valkey")
    parser.add_argument("--work", nargs="+", choices=WORK, default=WORK)
    given = parser.parse_args()
    frame, start = events(given.users, given.days), time.time() - given.days * DAY
    is_exposure = pl.col("event") == "seen"
    frames = {
        "one source": [frame],
        "two sources": [frame.filter(is_exposure), frame.filter(~is_exposure)],
        "with a bot": [pl.concat([frame, bot(given.days)], how="diagonal")],
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        running_broker(Path(folder)) as broker,
        RedisServer(Path(folder) / "redis", flavour=given.server) as server,
        closing(Store.open(server.url)) as store,
    ):
        rows = [
            [work, *backlog(store, server, broker, frames[work], start)]
            for work in given.work
            if work in frames
        ]
        columns = "events", "seconds", "a second", "exposed", "MB", "status says", "peak MB"
        show(("work", *columns, "cores: consumer + Redis"), *rows)
        if WORK[-1] in given.work:
            print()
            never_exposed(store, server, broker, given.users, given.days)


if __name__ == "__main__":
    main()
