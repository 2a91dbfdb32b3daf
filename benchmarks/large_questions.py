"""Scrapes and the largest questions, about 1,000 groups with quantiles, while events arrive."""

import re
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import polars as pl

from benchmarks.memory import KEYS, requests, stream, used
from benchmarks.queries import START
from bootstream.store import Store
from tests.faults.rig import write_settings
from tests.support.redis import RedisServer
from tests.support.service import Process, http_client
from tests.support.waiting import wait_for

GROUPS, MINUTES = 1000, 100
BY = "by=endpoint&by=region"
# `latency` has rows in its minutes and sums for all time. `dense` has just under 1 GiB of minutes.
METRICS = {"latency": {"quantiles": True}, "dense": {"sparse": False}}
QUESTIONS = {
    "1 GiB of sums, by group": f"dense/series?step=1m&last=42m&{BY}",
    "1 GiB of sums, merged": "dense/series?step=1m&last=42m",
    "100,000 rows": f"latency/series?step=1m&last=99m&{BY}",
    "the p95 of each group": f"latency/estimate?stat=p95&{BY}",
    "every replicate of each group, as CSV": f"latency/replicates?stat=p95&{BY}&format=csv",
}
# In a process of its own, so that parsing the answers does not delay it.
PING = """
import redis, select, sys, time
client, longest = redis.Redis("127.0.0.1", int(sys.argv[1])), 0
client.ping()
while not select.select([sys.stdin], [], [], 0.01)[0]:
    began = time.perf_counter()
    client.ping()
    longest = max(longest, time.perf_counter() - began)
print(longest)
"""
HEADROOM = 300 * 10**6  # for what arrives during the run


def recent(events, seconds):
    frame = requests(events, GROUPS, seconds=seconds)
    return frame.with_columns(pl.col("t") + (int(time.time()) - seconds - START))


def post(url, stop, statuses):
    """200 events a second."""
    events = requests(20_000, GROUPS).drop("t")
    with http_client(url) as http:
        while not stop.wait(0.5):
            body = events.sample(100).with_columns(t=time.time()).to_dicts()
            statuses[http.post("/v1/sources/web/events", json=body).status_code] += 1


def peak_megabytes(pid):
    return (
        int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6
    )


def scrapes(http):
    def complete():
        return 'scrape_complete{metric="latency"} 1' in http.get("/metrics").text

    began = time.perf_counter()
    wait_for(complete, "the first estimates", 300)
    print(f"the first complete scrape came {time.perf_counter() - began:.0f} s after the start")
    times, ages, missing = [], [], 0
    for _ in range(20):
        began = time.perf_counter()
        text = http.get("/metrics").text
        times.append(time.perf_counter() - began)
        ages.append(float(re.search(r'age_seconds\{metric="latency"\} (\S+)', text)[1]))
        counts = re.findall(r'_estimate_n\{.*metric="latency"', text)
        missing += len(counts) != 3 * 3 * (1 + GROUPS // 5 + 5 + GROUPS)
        time.sleep(2)
    print(
        f"20 scrapes of {len(text) / 1e6:.0f} MB: at most {max(times):.2f} s each, {missing} "
        f"incomplete, estimates at most {max(ages):.0f} s old"
    )


def ask(url, path):
    with http_client(url) as http:
        response = http.get(f"/v1/metrics/{path}", timeout=900)
        assert response.is_success, response.text
        return response.content.count(b"\n" if "csv" in path else b'"warnings":') - 1


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(RedisServer(folder))
        store = stack.enter_context(closing(Store.open(server.url)))
        stream(store, "latency", recent(1_200_000, MINUTES * 60), 10, **METRICS["latency"])
        stream(store, "dense", recent(500_000, 45 * 60), 15, **METRICS["dense"])
        server.client.config_set("maxmemory", used(store) + HEADROOM)
        metrics = {"latency": KEYS | METRICS["latency"] | {"source": "web"}}
        tables = {"redis": server.url, "sources": {"web": {"kind": "http"}}, "metrics": metrics}
        write_settings(folder / "bootstream.toml", **tables)
        consumer, api = (
            stack.enter_context(Process(c, "--port", 0, cwd=folder)) for c in ("consume", "serve")
        )
        stop, statuses = threading.Event(), Counter()
        poster = threading.Thread(target=post, args=(api.url, stop, statuses))
        poster.start()
        stack.callback(poster.join)
        stack.callback(stop.set)

        scrapes(api.http)
        pinger = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-c", PING, str(server.port)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
        )
        print("| four at once | rows | seconds | the API's peak so far, MB |")
        for name, path in QUESTIONS.items():
            began = time.perf_counter()
            with ThreadPoolExecutor(4) as pool:
                # Each has a level of its own, so that none gets another's rows from the cache.
                rows = max(pool.map(ask, [api.url] * 4, [f"{path}&level=0.9{n}" for n in range(4)]))
            seconds = time.perf_counter() - began
            print(
                f"| {name} | {rows:,} | {seconds:.0f} | {peak_megabytes(api.pid):.0f} |", flush=True
            )
        longest = float(pinger.communicate()[0])
        print(f"the longest that another client waited for Redis: {1000 * longest:.0f} ms")
        print(f"posts by status: {dict(statuses)}; outages: {consumer.output.count('is waiting')}")


if __name__ == "__main__":
    main()
