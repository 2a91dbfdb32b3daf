"""An alert's state in the store, which every process that serves the alert shares."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from pydantic import ValidationError

from bootstream.errors import DataError, StoreError, quoted
from bootstream.schema import DAY
from bootstream.store import Store
from bootstream_service.alerts.state import State

T = TypeVar("T")

_KEPT_SECONDS = 30 * DAY  # after its last change, so that an alert that is removed leaves nothing
_LEASE_SECONDS = 30  # longer than a request to a webhook; a killed process delays others this long
LEASE_RETRY_SECONDS = 1  # while another process has the lease; also the shortest `every`


class StoredState:
    """Threads may share it. Its methods block, and may raise `StoreError`."""

    def __init__(self, store: Store, name: str) -> None:
        self._server, self._name, self._key = store.server, name, f"bootstream:alert:{name}"

    def now(self) -> int:
        """The store's clock, which is the same for every process."""
        return self._server.now(self._key)

    def read(self) -> State:
        """Raises `DataError` if it is damaged."""
        return self._parse(self._server.call("GET", self._key))

    def change(self, change: Callable[[State], tuple[State, T]]) -> tuple[State, T]:
        """Atomically store the state that `change` returns first, and return its whole result.

        `change` is called again if another writer changes the state meanwhile.
        """
        while True:
            stored = self._server.call("GET", self._key)
            new, result = change(self._parse(stored))
            arguments = stored or b"", new.model_dump_json(exclude_defaults=True), _KEPT_SECONDS
            if self._server.run("swap", [self._key], arguments):
                return new, result

    @contextmanager
    def lease(self, task: str) -> Iterator[bool]:
        """Yields whether this thread has the lease for a task, such as delivery."""
        key, token = f"{self._key}:{task}", uuid.uuid4().hex
        is_held = self._server.lease(key, token, _LEASE_SECONDS)
        try:
            yield is_held
        finally:
            if is_held:
                with suppress(StoreError):  # It expires.
                    self._server.lease(key, token, 0)

    def _parse(self, stored: bytes | None) -> State:
        try:
            return State.model_validate_json(stored or "{}")
        except ValidationError:
            raise DataError(
                f"the stored state of alert {quoted(self._name)} is damaged, or from a later "
                f"version; upgrade Bootstream, or delete the key {self._key}"
            ) from None
