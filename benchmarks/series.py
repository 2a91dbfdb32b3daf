"""A series of 200 points over ten groups: the first time, and when it is asked again.

`python -m benchmarks.series REVISION` also measures that git revision, on the same events. Only
public commands and functions are used, and each first time is in a new process.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.queries import MINUTES, START
from tests.support.redis import RedisServer

RUNS = 7  # the best is shown: on a shared machine, the others measure its neighbours
CASES = [(10**6, False), (150_000, False), (20_000, False), (10**6, True)]
PACKAGES = ("core", "consumers", "service")
METRIC = 'value = "y"\nentities = "user"\ngroup_by = "g"\ntime = "t"\nquantiles = {}\n'
# The small metric loads the libraries.
ASK = """
import json, sys, time, bootstream
url, question = sys.argv[1], json.loads(sys.argv[2])
with bootstream.connect(url) as store:
    store.metric("small").series(**question)
    metric, times = store.metric("m"), []
    for _ in range(2):
        began = time.perf_counter()
        metric.series(**question).model_dump_json()
        times.append(time.perf_counter() - began)
print(*times)
"""


def events(count, minutes):
    random = np.random.default_rng(0)
    user, times = random.integers(100_000, size=count), np.arange(count) * minutes * 60 // count
    return pl.DataFrame(
        {"y": 10 ** random.uniform(0, 3, count), "user": user, "g": user % 10, "t": START + times}
    )


class Version:
    """One version of the code, with a server of its own."""

    def __init__(self, code, folder, stack):
        self.folder, self.server = folder, stack.enter_context(RedisServer(folder))
        self.environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(str(code / p) for p in PACKAGES)
        }

    def python(self, *arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=self.folder, env=self.environment, text=True)

    def load(self, count, quantiles):
        self.server.client.flushall("SYNC")
        keys = METRIC.format(json.dumps(quantiles))
        settings = f'redis = "{self.server.url}"\n[metrics.m]\n{keys}[metrics.small]\n{keys}'
        (self.folder / "bootstream.toml").write_text(settings)
        for name, frame in (("m", events(count, MINUTES)), ("small", events(1000, 2))):
            frame.write_parquet(self.folder / "events.parquet")
            self.python("-m", "bootstream_service", "load", "events.parquet", "--metric", name)

    def milliseconds(self, **question):
        times = self.python("-c", ASK, self.server.url, json.dumps(question | {"step": "1m"}))
        return 1000 * np.array(times.split(), float)


def main(revisions):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        versions = {"this": Version(Path(__file__).parents[1], folder / "this", stack)}
        for revision in revisions:
            versions[revision] = Version(code := folder / revision, code, stack)
            archive = subprocess.check_output(["git", "archive", revision, *PACKAGES])
            subprocess.run(["tar", "-x"], input=archive, cwd=code, check=True)
        print(
            "| events a cell | stat | version | merged: first | again | by group: first | again |"
        )
        for count, quantiles in CASES:
            for version in versions.values():
                version.load(count, quantiles)
            for stat in ["p95", "mean"] if quantiles else ["mean"]:
                # The versions take turns, so that a busy moment on the machine slows each alike.
                runs = [
                    [
                        [v.milliseconds(stat=stat, by=by) for v in versions.values()]
                        for by in ([], ["g"])
                    ]
                    for _ in range(RUNS)
                ]
                for name, times in zip(versions, np.min(runs, axis=0).swapaxes(0, 1), strict=True):
                    shown = " | ".join(f"{time:,.0f}" for time in times.ravel())
                    kind = stat + ", with `quantiles`" * quantiles
                    print(f"| {count // (10 * MINUTES)} | {kind} | {name} | {shown} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
