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
