"""The lock that stops commits to a metric while it is erased, and the steps that run under it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from bootstream.errors import StoreError, quoted
from bootstream.store.client import Command, Server, for_script
from bootstream.store.layout import Layout, new_id

# Longer than any one step. An erasure that is killed stops commits for this long.
LOCK_SECONDS = 60
_RENEW_SECONDS = LOCK_SECONDS / 10  # leaves most of the lock's time for one slow step


class Lock:
    """Methods block, and raise `StoreError` if the lock cannot be taken or is lost."""

    def __init__(self, server: Server, layout: Layout) -> None:
        self._server, self._layout, self._token, self._step = server, layout, new_id(), 0
        self.run([])

    def run(self, commands: Sequence[Command]) -> None:
        """Run commands atomically and once, and renew the lock. Reads in progress begin again."""
        keys, arguments = for_script(commands)
        layout, name = self._layout, quoted(self._layout.name)
        fixed: list[Any] = [layout.generation, self._token, self._step, LOCK_SECONDS, new_id()]
        named = layout.keys("erasing snapshot commits usage")
        outcome = self._server.run("erase_step", [*named, *keys], [*fixed, *arguments])
        if outcome == b"busy":
            raise StoreError(
                f"metric {name} is being exported or erased; wait until that ends, or "
                f"{LOCK_SECONDS} seconds if it was killed"
            )
        if outcome != b"done":
            raise StoreError(
                f"the erasure from {name} was interrupted by a drop, a failover or a pause of "
                f"{LOCK_SECONDS} seconds; run it again"
            )
        self._step += 1
        self._renewed = time.monotonic()

    def renew(self) -> None:
        """Keep the lock during long work. It rarely blocks, so call it often."""
        if time.monotonic() - self._renewed > _RENEW_SECONDS:
            self.run([])

    def close(self) -> None:
        with suppress(StoreError):
            self._server.run("unlock", [self._layout.key("erasing")], [self._token])
