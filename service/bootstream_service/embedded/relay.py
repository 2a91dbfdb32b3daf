"""Logging the supervisor's warnings in a command, where a user sees them."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootstream_service.embedded.supervisor.files import take_warnings

log = logging.getLogger(__name__)
_POLL_SECONDS = 0.5  # A warning appears at about the time of the outage that it explains.


@contextmanager
def relaying_warnings(folder: Path) -> Iterator[None]:
    """Log warnings before, during and after the block."""
    done = threading.Event()

    def relay() -> None:
        for warning in take_warnings(folder):
            log.warning("%s", warning)

    def keep_relaying() -> None:
        while not done.wait(_POLL_SECONDS):
            relay()

    relay()
    thread = threading.Thread(target=keep_relaying, name="embedded-warnings", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        relay()
