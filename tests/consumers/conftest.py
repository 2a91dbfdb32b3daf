from types import SimpleNamespace

import pytest

from bootstream_consumers.checkpoint import committer
from bootstream_consumers.runtime import batch_timer, consumer, loop
from bootstream_consumers.sources.http import reader as http
from bootstream_consumers.sources.kafka import membership, reader
from bootstream_consumers.sources.redis import lease

PAUSES = {
    committer: ["HEARTBEAT_SECONDS"],
    consumer: ["MIN_BACKOFF_SECONDS", "NO_METRICS_SECONDS"],
    http: ["TRIM_SECONDS"],
    lease: ["RENEW_SECONDS"],
    loop: ["POLL_SECONDS"],
    membership: ["POLL_SECONDS"],
    batch_timer: ["LINGER_SECONDS", "IDLE_SECONDS"],
    reader: ["IDLE_VALIDATE_SECONDS"],
}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    """These tests mostly wait for the next batch. Tests on processes keep the real times."""
    for module, names in PAUSES.items():
        for name in names:
            monkeypatch.setattr(module, name, getattr(module, name) / 8)


@pytest.fixture
def no_group(monkeypatch):
    """For tests that are not about groups: a Kafka reader takes every partition, with no join.

    A join takes a second on Tansu, and three on the mock cluster.
    """
    outsider = SimpleNamespace(held=lambda: None, commit=lambda _: None, leave=lambda: None)
    monkeypatch.setattr(reader, "Membership", lambda *_: outsider)
