"""An upgrade from an earlier release while events flow, by the steps in docs/upgrading.md.

    python -m benchmarks.upgrade [REVISION] [--events 500000]

That git revision is installed with its own pinned dependencies. It counts `--events` from Kafka
with two consumers, and others that are posted over HTTP. Both go on during the upgrade. Afterwards
a metric with event ids and an experiment are added. Everything must then equal the same events
added once in memory. Last, the earlier release reads its exports again, which is the way back.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager, redirect_stdout, suppress
from pathlib import Path

import httpx

import bootstream
from bootstream.store import Store
from tests.faults.clean_run import EXPERIMENT, METRICS, NAMES, CleanRun
from tests.faults.rig import write_settings
from tests.faults.traffic import Traffic
from tests.support.consuming import QUICK_GROUP
from tests.support.kafka import running_broker
from tests.support.redis import RedisServer
from tests.support.service import EXECUTABLE, Process, http_client
from tests.support.waiting import free_port, wait_for

REPLICATES = 200
RATE = 10_000
OLD_METRICS = {name: METRICS[name] for name in ("revenue", "crossed")}
OLD_METRICS["dense"] = {key: value for key, value in METRICS["dense"].items() if key != "sparse"}
POSTED = {"source": "inbox", "value": "number"}


def install(revision, folder):
    """Returns the revision's `bootstream` command."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", revision])
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    subprocess.run(["make", ".venv/installed"], cwd=folder, stdout=sys.stderr, check=True)
    return str(folder / ".venv/bin/bootstream")


class Deployment:
    """A Redis, and the processes that share one settings file for it."""

    def __init__(self, folder, stack, broker, topic):
        self.folder, self._stack = folder, stack
        self.redis = stack.enter_context(RedisServer(folder, "--appendonly", "yes"))
        self.store = stack.enter_context(closing(Store.open(self.redis.url)))
        self._source = {"kind": "kafka", "servers": [broker.address], "topic": topic}

    def configure(self, metrics, experiments):
        ours = {"source": "shop", "replicates": REPLICATES}
        tables = {
            "redis": self.redis.url,
            "sources": {"shop": self._source | {"options": QUICK_GROUP}, "inbox": {"kind": "http"}},
            "metrics": {name: keys | ours for name, keys in metrics.items()} | {"posted": POSTED},
        }
        if experiments:
            tables["experiments"] = {name: keys | ours for name, keys in experiments.items()}
        write_settings(self.folder / "bootstream.toml", **tables)

    def start(self, executable, command, port=0):
        process = Process(command, "--port", port, cwd=self.folder, executable=executable)
        self._stack.enter_context(process)
        assert process.http.get("/healthz").is_success
        return process

    def run(self, executable, *arguments):
        subprocess.run([executable, *map(str, arguments)], cwd=self.folder, check=True)

    def wait_until_read(self, names, events):
        def done():
            stored = set(self.store.names()) >= set(names)
            return stored and all(self.store.status(name).read >= events for name in names)

        wait_for(done, f"{events:,} events in {names}", 120 + events / RATE)


@contextmanager
def posting(port):
    """Posts 1, 2, 3 and so on, each until it is accepted. Yields the list of those accepted."""
    accepted, stop = [], threading.Event()

    def post(http, number):
        with suppress(httpx.TransportError):
            headers = {"Idempotency-Key": str(number)}
            reply = http.post("/v1/sources/inbox/events", json={"number": number}, headers=headers)
            return reply.is_success

    def flow():
        with http_client(f"http://127.0.0.1:{port}") as http:
            for number in itertools.count(1):
                wait_for(lambda number=number: post(http, number), "a post to be accepted")
                accepted.append(number)
                if stop.wait(0.01):
                    return

    thread = threading.Thread(target=flow, daemon=True)
    thread.start()
    yield accepted
    assert thread.is_alive(), "the posts stopped"
    stop.set()
    thread.join()


def upgrade(live, old, traffic, events):
    """Returns the numbers that were posted, and the seconds until the new consumer counted."""
    port = free_port()
    live.configure(OLD_METRICS, {})
    api, consumers = live.start(old, "serve", port), [live.start(old, "consume") for _ in range(2)]
    with posting(port) as accepted:
        live.wait_until_read(OLD_METRICS, events)
        for name in live.store.names():  # step 1
            live.run(old, "export", name, f"{name}.export")

        assert api.stop() == 0  # step 2
        api = live.start(EXECUTABLE, "serve", port)
        live.wait_until_read(OLD_METRICS, traffic.sent + RATE)
        with bootstream.connect(api.url) as service:
            assert service.metric("revenue").estimate("p95")[0].n > events / 2

        assert consumers[0].stop() == 0  # step 3, one consumer at a time
        began = time.monotonic()
        live.start(EXECUTABLE, "consume")
        assert consumers[1].popen.wait(90) != 0
        assert "upgrade" in consumers[1].output.lower(), consumers[1].output
        assert "Traceback" not in consumers[1].output, consumers[1].output
        live.wait_until_read(OLD_METRICS, traffic.sent)
        seconds = time.monotonic() - began

        live.configure(METRICS, {"trial": EXPERIMENT})
        live.start(EXECUTABLE, "consume")
        live.wait_until_read(NAMES, traffic.sent)
    return accepted, seconds


def go_back(back, live, old, events):
    """The earlier release restores its exports, and must catch up to the same answers."""
    back.configure(OLD_METRICS, {})
    for name in OLD_METRICS:
        back.run(old, "import", live.folder / f"{name}.export")
    back.start(old, "consume")
    back.wait_until_read(OLD_METRICS, events)
    for name in OLD_METRICS:
        (found,), (expected,) = (ask(each, name, "sum") for each in (back, live))
        assert found.n == expected.n, name
        assert abs(found.se / expected.se - 1) < 1e-9, name


def ask(deployment, name, stat):
    with bootstream.connect(deployment.redis.url) as store:
        return store.metric(name).estimate(stat)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision", nargs="?", default="c3dcc86")
    parser.add_argument("--events", type=int, default=500_000)
    given = parser.parse_args()
    with redirect_stdout(sys.stderr), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        old = install(given.revision, folder / "old")
        broker, clean = stack.enter_context(running_broker(folder)), CleanRun(REPLICATES)
        topic = broker.create_topic()
        live, back = (Deployment(folder / name, stack, broker, topic) for name in ("live", "back"))
        traffic = Traffic(broker, topic, 4, rate=RATE, spacing=0.02, seed=0, tick=0.2)
        traffic.sent_to = clean.record
        posted, seconds = upgrade(live, old, stack.enter_context(traffic), given.events)
        with traffic.paused():
            live.wait_until_read(NAMES, traffic.sent)
            live.wait_until_read(["posted"], len(posted))
            gap = clean.compare(live.store, traffic.now)
            (total,) = ask(live, "posted", "sum")
            assert (total.n, round(total.estimate)) == (len(posted), sum(posted))
            go_back(back, live, old, traffic.sent)
    print(
        f"Passed: {clean.events:,} events from Kafka and {len(posted):,} over HTTP, with none lost "
        f"or doubled.\nThe new consumer had caught up {seconds:.1f} s after it was started.\n"
        f"The largest relative difference from the clean run is {gap:.1e}."
    )


if __name__ == "__main__":
    main()
