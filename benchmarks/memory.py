"""The memory that Redis needs for many groups, and what `compact` saves and costs."""

import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.queries import START
from bootstream import Bootstrap
from bootstream.events.raw import RawEvents
from bootstream.metrics.live import LiveMetric
from bootstream.schema import DAY, Definition
from bootstream.store import Store, footprint
from tests.support.events import commit_raw
from tests.support.redis import RedisServer, client_of

DAYS = 3
KEYS = {"value": "ms", "entities": "user", "group_by": ["endpoint", "region"], "time": "t"}


def requests(events, groups, skew=0, seconds=DAYS * DAY):
    """In time order. With `skew`, the endpoint of rank r has a share proportional to r^−skew."""
    random = np.random.default_rng(0)
    shares = np.arange(1.0, groups // 5 + 1) ** -skew
    endpoint = random.choice(len(shares), events, p=shares / shares.sum())
    frame = {
        "ms": random.lognormal(4, 1, events).round(1),
        "user": random.integers(events // 10, size=events),
        "endpoint": pl.Series(endpoint).cast(pl.String).str.pad_start(9, "/"),
        "region": random.choice(["us-east", "us-west", "eu", "asia", "latam"], events),
        "t": START + np.sort(random.integers(seconds, size=events)),
    }
    return pl.DataFrame(frame)


def stream(store, name, frame, commits, **keys):
    """Commit it in order as a consumer would, and let compaction finish."""
    writer = store.writer(name, Definition(**KEYS | keys))
    for number, batch in enumerate(frame.iter_slices(-(-len(frame) // commits))):
        start = str(number) if number else None
        commit_raw(writer, RawEvents.numbered(batch), "p", start, str(number + 1))
    writer.maintain(finish=True)
    return LiveMetric(store, name)


def used(store):
    return client_of(store).info("memory")["used_memory"]


def replicates(metric, **question):
    return np.array([row.replicates for row in metric.replicates(**question)], float)


def many_groups(store):
    print("| groups | events | metric | MB | `status` | `check` | from the file's |")
    cases = [
        (200, 108_000, 0, {"quantiles": True}, 4320),
        (200, 108_000, 1, {"quantiles": True}, 432),
        (200, 108_000, 0, {}, 432),
        (5000, 10**6, 0, {"quantiles": True}, 144),
        (5000, 10**6, 1, {"quantiles": True}, 144),
        (5000, 10**6, 0, {}, 144),
    ]
    for groups, events, skew, keys, commits in cases:
        client_of(store).flushall("SYNC")
        frame, keys = requests(events, groups, skew), keys | {"max_groups": groups}
        before = used(store)
        live = stream(store, "latency", frame, commits, **keys)
        size = used(store) - before

        file, gap = Bootstrap(**KEYS | keys, keep_events=True).update(frame), 0
        end = START + DAYS * DAY
        for stat in ["mean", "p95"] if live.definition.quantiles else ["mean"]:
            for window in ({}, {"since": end - 3600, "until": end}, {"since": end - 30 * 3600}):
                ours, theirs = (
                    replicates(m, stat=stat, by="region", **window) for m in (live, file)
                )
                gap = max(gap, np.max(np.abs(ours / theirs - 1)))
        # `check` is about full retention, so it is given the days that these events have.
        retention = {"retention": {"hour": f"{DAYS}d", "day": f"{DAYS}d"}}
        rate = events / (DAYS * DAY)
        expected = footprint(Definition(**KEYS | keys | retention), rate, groups).expected_bytes
        sizes = " | ".join(f"{n / 1e6:.1f}" for n in (size, live.status().memory_bytes, expected))
        kind = ("quantiles" if live.definition.quantiles else "plain") + ", skewed" * skew
        print(
            f"| {groups:,} | {events:,} | {kind} | {sizes} | {gap:.1g} |",
            flush=True,
        )


def compact(store):
    client_of(store).flushall("SYNC")
    frame, client = requests(10**6, 10, seconds=200 * 60), client_of(store)
    exact, rounded = (stream(store, f"m{on:d}", frame, 800, compact=on) for on in (False, True))
    for metric in (exact, rounded):
        keys = list(client.scan_iter(f"*{{{metric.name}}}*:moments:minute:*"))
        largest = max(client.memory_usage(key, samples=0) for key in keys)
        print(
            f"compact = {metric.definition.compact}: the largest closed cell is {largest:,} bytes"
        )
    moved = differing = 0
    for stat in ("mean", "sum", "count", "variance"):
        for method in ("expanded", "calibrated"):
            rows = (
                m.series(stat, step="1m", by=KEYS["group_by"], method=method)
                for m in (exact, rounded)
            )
            for a, b in zip(*rows, strict=True):
                moved = max(moved, abs(a.low - b.low) / a.se, abs(a.high - b.high) / a.se)
                differing += a.estimate != b.estimate
    print(f"bounds move by at most {moved:.4%} of a standard error; {differing} estimates move")


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder)) as server,
        closing(Store.open(server.url)) as store,
    ):
        many_groups(store)
        compact(store)


if __name__ == "__main__":
    main()
