"""Consumers' heartbeats, which have the server's time. A metric's `consumers` hash holds them."""

import json
from collections.abc import Mapping

from bootstream.results import Heartbeat
from bootstream.schema import instant
from bootstream.store.client import Server
from bootstream.store.layout import Layout

# Heartbeats come about once a second. Less shows a dead consumer sooner, but hides a busy one.
_TIMEOUT_SECONDS = 10
_KEEP_SECONDS = 60  # then it is deleted; any time above the timeout would do
CONFLICT = "conflict"
"""The state of a consumer whose settings define the metric otherwise."""


def write_heartbeat(
    server: Server,
    layout: Layout,
    consumer: str,
    state: str,
    detail: str,
    lag: int | None = None,
    events_per_second: float = 0.0,
    source: str | None = None,
) -> None:
    """Store a consumer's report. Raises `StoreError`."""
    report = {"state": state, "detail": detail, "lag": lag, "events_per_second": events_per_second}
    report |= {"source": source} if source else {}
    arguments = [layout.generation, consumer, json.dumps(report), _KEEP_SECONDS]
    server.run("heartbeat", layout.keys("consumers"), [*arguments, server.now(layout.meta)])


def remove_heartbeat(server: Server, layout: Layout, consumer: str) -> None:
    """Raises `StoreError`."""
    server.call("HDEL", layout.key("consumers"), consumer)


def recent_heartbeats(stored: Mapping[bytes, bytes], now: int) -> list[Heartbeat]:
    """Those of the consumers that are still running at the server's time `now`, by name."""
    recent = []
    for consumer, heartbeat in sorted(stored.items()):
        at, _, report = heartbeat.partition(b" ")
        if now - int(at) <= _TIMEOUT_SECONDS:
            fields = json.loads(report)
            recent.append(Heartbeat(consumer=consumer.decode(), at=instant(int(at)), **fields))
    return recent
