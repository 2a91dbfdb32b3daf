"""What one open dashboard costs the store, and what fifty do. What the overview costs the service.

    python -m benchmarks.dashboards [--seconds 30] [--dashboards 50] [--metrics 50]

A comparison of ten groups at B = 1000 gets a commit every second, so its view is never idle. The
cost is the store's own count of commands, bytes sent and processor time, less that of a run in
which nobody watches. The overview's metrics have two groups and two hours of events each.
"""

import argparse
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
from rich.console import Console
from rich.table import Table

from bootstream.store import Store
from bootstream_service.dashboard.overview import Overview
from tests.support.live_metrics import commit_events, live_stream, orders
from tests.support.redis import RedisServer
from tests.support.service import served

ARMS = dict.fromkeys("ABCDEFGHIJ", 0)
KEYS = {"group_by": ["variant"], "replicates": 1000}


def spent(server):
    info = server.client.info()
    processor = info["used_cpu_user"] + info["used_cpu_sys"]
    counts = info["total_commands_processed"], info["total_net_output_bytes"] / 1e6
    return np.array([*counts, processor * 1000])


def watch(client, views):
    """Ask for all that a page does, and note each view, until the server stops."""
    client.get("/v1/metrics")
    with (
        suppress(EOFError, httpx.TransportError),
        live_stream(client, "revenue", by="variant", baseline="A") as stream,
    ):
        while True:
            views.append(stream.next("view")["total"])


def measure(server, store, dashboards, seconds):
    """The store's cost a second, and the views that each dashboard got a second."""
    server.client.flushall()
    commit_events(store, "revenue", orders(ARMS), **KEYS)
    views = []
    before, began = spent(server), time.monotonic()
    with served(store) as client:
        for _ in range(dashboards):
            threading.Thread(target=watch, args=(client, views), daemon=True).start()
        for second in range(1, seconds + 1):
            events = [event | {"ts": time.time()} for event in orders(ARMS, 5, seed=second)]
            commit_events(store, "revenue", events, **KEYS)
            time.sleep(max(0, began + second - time.monotonic()))
        cost, took = spent(server) - before, time.monotonic() - began
        return cost / took, len(views) / max(dashboards, 1) / took


def measure_overview(server, store, metrics, seconds):
    """Seconds until every card is read, and the share of a core that keeps them all up to date."""
    server.client.flushall()
    names = [f"metric_{number}" for number in range(metrics)]
    recent = orders({"A": 0, "B": 0})
    history = [e | {"ts": e["ts"] - ago} for ago in range(0, 7200, 1800) for e in recent]
    for name in names:
        commit_events(store, name, history, **KEYS)
    overview, began = Overview(store, "1h"), time.monotonic()
    while len(overview.refresh()[1]) < metrics:
        pass
    first, used, began = time.monotonic() - began, 0, time.monotonic()
    while time.monotonic() < began + seconds:
        for name in names:
            commit_events(store, name, [recent[0] | {"ts": time.time()}], **KEYS)
        before = time.process_time()
        overview.refresh()
        used += time.process_time() - before
        time.sleep(1)
    return first, used / (time.monotonic() - began)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--dashboards", type=int, default=50)
    parser.add_argument("--metrics", type=int, default=50)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder)) as server:
        store = Store.open(server.url)
        measure(server, store, 1, 2)  # compiles the kernel and loads the scripts
        (idle, _), (one, one_views), (many, many_views) = (
            measure(server, store, count, options.seconds) for count in (0, 1, options.dashboards)
        )
        first, share = measure_overview(server, store, options.metrics, options.seconds)
    table = Table("a second", "1 dashboard", f"{options.dashboards} dashboards", "ratio")
    names = ("store commands", "MB sent by the store", "store processor ms", "views, each")
    costs = zip(names, [*(one - idle), one_views], [*(many - idle), many_views], strict=True)
    for name, alone, together in costs:
        table.add_row(name, f"{alone:.2f}", f"{together:.2f}", f"{together / alone:.2f}")
    Console().print(table)
    print(
        f"Overview of {options.metrics} metrics: read in {first:.1f} s, then {share:.0%} of a core"
    )


if __name__ == "__main__":
    main()
