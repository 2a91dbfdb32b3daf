"""A seeded, endless flow of orders into a topic. Some are late, repeated, filtered or broken."""

import contextlib
import threading
import time
from collections import deque

import numpy as np
import polars as pl
from confluent_kafka import Producer

START = 1_704_066_600
"""Ten minutes before a midnight, so that a short run crosses a bucket boundary in every tier."""
MAX_LATE_SECONDS = 90
REPEATED = 0.05
"""The share of the messages that repeat one of this tick or of the two before it."""
KINDS = {"sale": 0.95, "visit": 0.03, "no amount": 0.01, "broken": 0.01}


class Traffic:
    """Sends `rate` events a second to the first `partitions` partitions. Both may be changed.

    Event time moves on by `spacing` seconds with each event. `users` is how many there are, or
    None for a number that keeps growing. `sent_to` is called with each frame that was sent.
    """

    def __init__(self, broker, topic, partitions, *, rate, spacing, seed, users=None, tick=0.1):
        self.partitions, self.rate, self.sent = partitions, rate, 0
        self.sent_to = lambda frame: None
        self._topic, self._spacing, self._users, self._tick = topic, spacing, users, tick
        self._random, self._failures = np.random.default_rng(seed), []
        self._producer = Producer(
            {"bootstrap.servers": broker.address, "log_level": 0, "linger.ms": 1_000}
            | {"on_delivery": lambda error, _: self._failures.append(error)}
            # A message that was sent again might be in the topic twice.
            | {"delivery.report.only.error": True, "retries": 0, "compression.type": "lz4"}
        )
        self._recent = deque(maxlen=3)
        self._sending, self._stop = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._flow, daemon=True)

    @property
    def now(self):
        """The event time that it has reached, in epoch seconds."""
        return int(START + self.sent * self._spacing)

    @contextlib.contextmanager
    def paused(self):
        with self._sending:
            assert self._thread.is_alive(), f"the traffic stopped: {self._failures[:1]}"
            yield

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _flow(self):
        took = 0
        while not self._stop.wait(max(self._tick - took, 0.01)):
            with self._sending:
                began = time.monotonic()
                self._send(self._with_repeats(int(self.rate * self._tick)))
                took = time.monotonic() - began

    def _with_repeats(self, count):
        """A repeat mostly goes to another partition, and so often to another consumer."""
        repeats = round(REPEATED * count)
        self._recent.append(self._orders(count - repeats))
        recent = pl.concat(self._recent)
        return pl.concat(
            [self._recent[-1], recent[self._random.integers(len(recent), size=repeats)]]
        )

    def _orders(self, count):
        random, number = self._random, self.sent + np.arange(count)
        user = random.integers(self._users or 200 + number // 20, size=count)
        late = random.integers(MAX_LATE_SECONDS, size=count) * (random.random(count) < 0.1)
        frame = pl.DataFrame(
            {
                "id": number,
                "kind": random.choice(list(KINDS), count, p=list(KINDS.values())),
                "user": user,
                "item": random.integers(300, size=count),
                "arm": np.where(user % 2, "A", "B"),
                "shown": np.where(user % 2 ^ (user % 50 == 0) * number % 2, "A", "B"),
                "amount": (random.lognormal(3, 0.6, count) * (user % 5 > 0)).round(2),
                "ts": (START + number * self._spacing - late).astype(np.int64),
            }
        )
        return frame.with_columns(amount=pl.when(pl.col("kind") != "no amount").then("amount"))

    def _send(self, frame):
        lines, partitions = frame.write_ndjson().encode().splitlines(), self.partitions
        for at in np.flatnonzero(frame["kind"] == "broken"):
            lines[at] = lines[at][:-9]
        for at, line in enumerate(lines):
            self._producer.produce(self._topic, line, partition=at % partitions)
        assert not self._producer.flush(90)
        assert not self._failures
        self.sent += len(lines)
        self.sent_to(frame)
