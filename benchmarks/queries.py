"""The time that questions take and the memory that Redis needs, as a metric grows tenfold."""

import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from bootstream.cells.budget import CACHE
from bootstream.events.raw import RawEvents
from bootstream.metrics.live import LiveMetric
from bootstream.schema import Definition
from bootstream.store import Store
from tests.support.events import commit_raw
from tests.support.redis import RedisServer, client_of

MINUTES = 200
COMMITS_A_MINUTE = 4
START = 1_713_600_000  # in the past, because ingestion rejects times over a day ahead


def fill(store, events, groups, minutes=MINUTES, users=100_000, **keys):
    """A stream in time order, committed as a consumer would."""
    random = np.random.default_rng(0)
    definition = Definition(value="y", entities="user", group_by="g", time="t", **keys)
    writer, commits = store.writer("m", definition), minutes * COMMITS_A_MINUTE
    for commit in range(commits):
        n = events // commits
        user = random.integers(users, size=n)
        at = np.full(n, START + commit * 60 // COMMITS_A_MINUTE)
        columns = {"y": 10 ** random.uniform(0, 3, n), "user": user, "g": user % groups, "t": at}
        raw = RawEvents.numbered(pl.DataFrame(columns))
        commit_raw(writer, raw, "p", str(commit) if commit else None, str(commit + 1))
    writer.maintain(finish=True)
    assert store.status("m").counted == events // commits * commits, "some events were rejected"
    return LiveMetric(store, "m")


def milliseconds(ask, **parameters):
    times = []
    for _ in range(5):
        CACHE.clear()
        start = time.perf_counter()
        ask(**parameters).model_dump_json()
        times.append(time.perf_counter() - start)
    return f"{1000 * np.median(times):.1f}"


def used(store, match="*"):
    return sum(
        client_of(store).memory_usage(key, samples=0) for key in client_of(store).scan_iter(match)
    )


def processor_seconds(store):
    info = client_of(store).info("cpu")
    return info["used_cpu_user"] + info["used_cpu_sys"]


def question_times(store):
    print(f"Milliseconds; a series has {MINUTES} points. Last, the store's work in a commit.\n")
    questions = "estimate | series: one group | all merged | each group"
    print(f"| metric | {questions} | MB | KB a cell | µs a group |")
    cases = {
        "1 million events, 10 groups": (10**6, 10, {}),
        "10 × the events": (10**7, 10, {}),
        "10 × the groups": (10**6, 100, {}),
        "10 × the replicates": (10**6, 10, {"replicates": 10_000}),
        "p95": (10**6, 10, {"quantiles": True}),
    }
    for name, (events, groups, keys) in cases.items():
        client_of(store).flushall("SYNC")
        before, metric = processor_seconds(store), fill(store, events, groups, **keys)
        work = (processor_seconds(store) - before) / (MINUTES * COMMITS_A_MINUTE * groups)
        size = used(store)
        cells = sum(client_of(store).hlen(key) for key in client_of(store).scan_iter("*:cells:*"))
        stat = {"stat": "p95" if "quantiles" in keys else "mean"}
        times = [milliseconds(metric.estimate, by="g", **stat)]
        for shape in ({"where": "g:0"}, {}, {"by": "g"}):
            times.append(milliseconds(metric.series, step="1m", **shape, **stat))
        sizes = f"{size / 1e6:.0f} | {size / cells / 1000:.0f} | {work * 1e6:.0f}"
        print(f"| {name} | {' | '.join(times)} | {sizes} |", flush=True)


def entity_bytes(store):
    client_of(store).flushall("SYNC")
    fill(store, 500_000, 2, minutes=5, users=2**60, distinct=True)
    sets = client_of(store).scan_iter("*:seen:*")
    return used(store, "*:seen:*") / sum(map(client_of(store).scard, sets))


def main():
    for flavour in ("valkey", "redis"):
        with tempfile.TemporaryDirectory() as at, RedisServer(Path(at), flavour=flavour) as server:
            store = Store.open(server.url)
            if flavour == "valkey":
                question_times(store)
            print(f"{store.check()}: {entity_bytes(store):.0f} bytes for an entity in a set")
            store.close()


if __name__ == "__main__":
    main()
