"""A steady flow of events with ids, for several times `deduplicate_for`, so that ids also expire.

    python -m benchmarks.deduplication [--rate 100000] [--window 30] [--seconds 180] [--server NAME]

Events go to an HTTP source's inbox, and one `run` process counts them with B = 1000. One in 20
repeats an event of five seconds before. The sender and Redis take their share of the machine.
"""

import argparse
import tempfile
import time
from collections import deque
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
from rich.console import Console
from rich.table import Table

from benchmarks.kafka_throughput import running, until
from bootstream.store import Store
from bootstream_consumers.settings import HttpSource
from bootstream_consumers.sources.http.inbox import Inbox
from tests.support.redis import RedisServer, client_of

TICKS_A_SECOND, REPEAT_EVERY, REPEAT_SECONDS, REPORT_SECONDS = 10, 20, 5, 15


def bodies(rate):
    """Each tick's events, as JSON Lines."""
    random, size = np.random.default_rng(0), rate // TICKS_A_SECOND
    new, recent = size - size // REPEAT_EVERY, deque(maxlen=REPEAT_SECONDS * TICKS_A_SECOND)
    for first in range(0, 2**62, new):
        columns = {
            "id": pl.int_range(first, first + new, eager=True).cast(pl.String).str.zfill(24),
            "user": random.integers(10**6, size=new),
            "amount": random.gamma(2, 10, new).round(2),
            "region": random.integers(10, size=new),
            "ts": np.full(new, int(time.time())),
        }
        recent.append(pl.DataFrame(columns))
        yield pl.concat([recent[-1], recent[0].head(size - new)]).write_ndjson().encode()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rate", type=int, default=100_000)
    parser.add_argument("--window", type=int, default=30)
    parser.add_argument("--seconds", type=int, default=180)
    parser.add_argument("--server", choices=["valkey", "redis"], default="valkey")
    given = parser.parse_args()
    keys = {"event_id": "id", "deduplicate_for": f"{given.window}s"}
    table = Table("seconds", "read a second", "behind", "ids", "MB", "status says", "bytes an id")
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder), flavour=given.server) as server,
        closing(Store.open(server.url)) as store,
        running(store, server, {"kind": "http"}, keys=keys) as service,
    ):
        (metric,), redis, inbox = (
            service.metrics,
            client_of(store),
            Inbox(store, "shop", HttpSource()),
        )
        began, sent, before = time.monotonic(), 0, (0, 0)
        ticks = range(1, given.seconds * TICKS_A_SECOND + 1)
        for tick, body in zip(ticks, bodies(given.rate), strict=False):
            sent += inbox.accept(body).events
            time.sleep(max(began + tick / TICKS_A_SECOND - time.monotonic(), 0))
            if tick % (REPORT_SECONDS * TICKS_A_SECOND) == 0:
                status, now = metric.status(), time.monotonic() - began
                ids = sum(map(redis.hlen, redis.keys("*:records:event_ids")))
                waiting = sum(redis.memory_usage(key, 0) for key in redis.keys("*inbox*"))
                used = redis.info("memory")["used_memory"] - waiting
                rate, before = (status.read - before[0]) / (now - before[1]), (status.read, now)
                figures = now, rate, sent - status.read, ids, used / 1e6, status.memory_bytes / 1e6
                table.add_row(*(f"{each:,.0f}" for each in (*figures, used / ids)))
        until(lambda: metric.status().read == sent, pause=0.1)
        assert metric.status().duplicates == sent // REPEAT_EVERY
    Console(width=130).print(table)


if __name__ == "__main__":
    main()
