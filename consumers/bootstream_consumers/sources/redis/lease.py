"""The lease on reading a stream. It only saves work: commits keep the count exact."""

import time
import uuid
from collections.abc import Iterable
from contextlib import suppress

from bootstream.errors import StoreError
from bootstream.store import Store
from bootstream_consumers.sources.fingerprint import fingerprint

LEASE_SECONDS = 6.0  # how long a dead consumer's stream goes unread; a short pause keeps the lease
RENEW_SECONDS = 0.5  # also how soon a standby takes a released lease


class Lease:
    def __init__(self, store: Store, stream: str, metrics: Iterable[str]) -> None:
        # Consumers with other metrics must not stand by for this one.
        self._key = f"bootstream:lease:{fingerprint(stream, *sorted(metrics))}"
        self._server, self._token = store.server, uuid.uuid4().hex
        self._held, self._due = False, 0.0

    def held(self) -> bool:
        """Take or renew the lease if it is time to. Raises `StoreError`."""
        if time.monotonic() >= self._due:
            self._held = self._server.lease(self._key, self._token, LEASE_SECONDS)
            self._due = time.monotonic() + RENEW_SECONDS
        return self._held

    def release(self) -> None:
        if self._held:
            with suppress(StoreError):
                self._server.lease(self._key, self._token, 0)
