"""A series of 200 points over ten groups: the first time, and when it is asked again.

`python -m benchmarks.series REVISION` also measures that git revision, on the same events. Only
public commands and functions are used, and each first time is in a new process.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.queries import MINUTES, START
from tests.support.redis import RedisServer

RUNS = 5
PACKAGES = ("core", "consumers", "service")
METRIC = 'value = "y"\nentities = "user"\ngroup_by = "g"\ntime = "t"\nquantiles = {}\n'
# The small metric loads the libraries.
ASK = """
import json, sys, time, bootstream
url, question = sys.argv[1], json.loads(sys.argv[2])
with bootstream.connect(url) as store:
    store.metric("small").series(**question)
    metric, times = store.metric("m"), []
    for _ in range(4):
        began = time.perf_counter()
        metric.series(**question).model_dump_json()
        times.append(time.perf_counter() - began)
print(times[0], sorted(times[1:])[1])
"""


def events(count, minutes):
    random = np.random.default_rng(0)
    user, times = random.integers(100_000, size=count), np.arange(count) * minutes * 60 // count
    return pl.DataFrame(
        {"y": 10 ** random.uniform(0, 3, count), "user": user, "g": user % 10, "t": START + times}
    )


def measure(code, folder, server, count, quantiles, stats):
    """Milliseconds, by statistic and grouping: the medians of the first time and of later ones."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(code / p) for p in PACKAGES)}

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)

    server.client.flushall("SYNC")
    keys = METRIC.format(json.dumps(quantiles))
    settings = f'redis = "{server.url}"\n[metrics.m]\n{keys}[metrics.small]\n{keys}'
    (folder / "bootstream.toml").write_text(settings)
    for name, frame in (("m", events(count, MINUTES)), ("small", events(1000, 2))):
        frame.write_parquet(folder / "events.parquet")
        python("-m", "bootstream_service", "load", "events.parquet", "--metric", name)
    for stat in stats:
        times = []
        for by in ([], ["g"]):
            question = json.dumps({"stat": stat, "step": "1m", "by": by})
            runs = [python("-c", ASK, server.url, question).split() for _ in range(RUNS)]
            times += list(1000 * np.median(np.array(runs, float), axis=0))
        yield stat, times


def main(revisions):
    with tempfile.TemporaryDirectory() as name, RedisServer(folder := Path(name)) as server:
        versions = {"this": Path(__file__).parents[1]}
        for revision in revisions:
            (code := folder / revision).mkdir()
            archive = subprocess.check_output(["git", "archive", revision, *PACKAGES])
            subprocess.run(["tar", "-x"], input=archive, cwd=code, check=True)
            versions[revision] = code
        print(
            "| events a cell | metric | version | merged: first | again | by group: first | again |"
        )
        cases = [(10**6, False), (240_000, False), (20_000, False), (10**6, True), (20_000, True)]
        for count, quantiles in cases:
            stats = ["p95", "mean"] if quantiles else ["mean"]
            for version, code in versions.items():
                for stat, times in measure(code, folder, server, count, quantiles, stats):
                    kind = stat + ", with `quantiles`" * quantiles
                    shown = " | ".join(f"{time:,.0f}" for time in times)
                    print(
                        f"| {count // (10 * MINUTES)} | {kind} | {version} | {shown} |", flush=True
                    )


if __name__ == "__main__":
    main(sys.argv[1:])
