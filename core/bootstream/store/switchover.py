"""Following an address to its new primary.

After a switchover the old primary runs on as a replica, and keeps its connections. Only a new
connection reaches the server that the address now leads to.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from bootstream.errors import StoreError

# A replica rejects no read, so a connection asks for its server's role this often. That bounds how
# long answers come from an old primary, for one more round trip in that time.
ROLE_SECONDS = 1.0


class Switchovers:
    """Renews all the connections of a redis-py pool once one has reached a replica.

    Each is renewed when it is next taken, so no thread loses a connection that it is using.
    """

    def __init__(self, address: str, is_on_replica: Callable[[Any], bool]) -> None:
        self._address, self._is_on_replica = address, is_on_replica
        self._era = object()
        self._checked: WeakKeyDictionary[Any, tuple[object, float]] = WeakKeyDictionary()
        """For each connection, the era in which it was made, and when its role was last known."""
        self._thread = threading.local()

    def watch(self, pool: Any) -> None:
        """Check each connection as the pool hands it out."""
        take = pool.get_connection

        def take_checked(*arguments: Any, **options: Any) -> Any:
            connection = take(*arguments, **options)
            try:
                self._check(connection)
            except BaseException:
                connection.disconnect()
                pool.release(connection)
                raise
            return connection

        pool.get_connection = take_checked

    def reconnect(self) -> None:
        """Use none of the present connections again."""
        self._era = object()

    @contextmanager
    def excluded(self) -> Iterator[None]:
        """Within the block, this thread's requests fail once there has been a switchover."""
        self._thread.eras = set()
        try:
            yield
        finally:
            self._thread.eras = None

    def _check(self, connection: Any) -> None:
        now = time.monotonic()
        made_in, known_at = self._checked.setdefault(connection, (self._era, now))
        if made_in is self._era and now - known_at >= ROLE_SECONDS:
            known_at = now
            if self._is_on_replica(connection):
                self.reconnect()
        if made_in is not (era := self._era):
            connection.disconnect()
            connection.connect()
            known_at = now
        self._checked[connection] = era, known_at
        if (eras := getattr(self._thread, "eras", None)) is not None:
            eras.add(era)
            if len(eras) > 1:
                raise StoreError(f"Redis at {self._address} has switched its primary; try again")
