"""Test metrics for the dashboard and monitoring, and a reader of their live streams."""

import json
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bootstream.events.raw import RawEvents
from bootstream.schema import Definition
from tests.support.events import columns, commit_raw

AWKWARD_GROUPS = ["<script>alert(1)</script>", "=1+1", 'a"b\\', "[red]", "a:b,c"]
EXPERIMENT = {
    "value": "amount",
    "entities": ["user"],
    "group_by": ["variant", "country"],
    "time": "ts",
    "replicates": 200,
}


def orders(lifts, users=120, seed=0):
    """Four orders by each of `users` in each arm, over the last half hour. Lifts are by arm."""
    random, now = np.random.default_rng(seed), time.time()
    events = []
    for arm, lift in lifts.items():
        for user, user_effect in enumerate(random.normal(0, 4, users)):
            for noise in random.normal(0, 2, 4):
                event = {"user": f"{seed}/{arm}/{user}", "variant": arm, "user_effect": user_effect}
                event["country"] = ("DE", "FR")[user % 2]
                event["amount"] = 50 + lift + user_effect + noise
                events.append(event | {"ts": now - random.uniform(0, 1800)})
    return events


def mean_amount(events, **where):
    return np.mean([event["amount"] for event in events if where.items() <= event.items()])


def commit_events(store, name, events, notices=None, **keys):
    """Add events to a metric, by default one defined as `EXPERIMENT`."""

    definition = Definition(**EXPERIMENT | keys)
    writer = store.writer(name, definition)
    start = writer.positions().get("test")
    first = int(start or 0)
    raw = RawEvents.numbered(columns(events, definition.inputs), first, origin="test")
    raw = replace(raw, locate=lambda row: f"test@{first + row}")
    commit_raw(writer, raw, "test", start, str(first + len(events)), notices)
    return writer


class LiveStream:
    def __init__(self, response):
        self._lines = response.iter_lines()

    def next(self, event, condition=lambda _: True):
        """The next document of that event which meets the condition."""
        deadline, name = time.monotonic() + 90, None
        for line in self._lines:
            assert time.monotonic() < deadline, f"timed out waiting for {event}"
            field, _, text = line.partition(": ")
            if field == "event":
                name = text
            elif field == "data" and name == event and condition(document := json.loads(text)):
                return document
        raise EOFError("the stream ended")


@contextmanager
def live_stream(client, name, **parameters):
    with client.stream("GET", f"/v1/metrics/{name}/live", params=parameters) as response:
        assert response.status_code == 200, response.read()
        yield LiveStream(response)
