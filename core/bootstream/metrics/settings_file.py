"""Connecting to the store that a settings file names.

Settings and the embedded server belong to the service, which the core may not import. The service
declares a function that opens the store as an entry point, in `pyproject.toml`.
"""

import atexit
import ctypes
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from importlib.metadata import entry_points
from pathlib import Path

from bootstream.errors import BootstreamError
from bootstream.metrics.live import StoreConnection
from bootstream.store import Store

OpenStore = Callable[[Path], AbstractContextManager[Store]]
"""What the entry point is. It raises `UsageError` for invalid settings, or `StoreError`."""


class SettingsConnection(StoreConnection):
    """It holds the embedded server, if the settings use that, until `close` or the process ends."""

    def __init__(self, path: Path) -> None:
        self._held, self._owner = ExitStack(), os.getpid()
        super().__init__(self._held.enter_context(_open_store()(path)))
        # This also keeps the server for a metric whose connection nothing else refers to.
        atexit.register(self.close)

    def close(self) -> None:
        atexit.unregister(self.close)
        super().close()
        if os.getpid() == self._owner:
            self._held.close()
        else:
            # A forked child shares its parent's lock on the server, so it must not release that.
            # Freeing the context would release it too, so this keeps it from being freed.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._held))


def _open_store() -> OpenStore:
    for entry_point in entry_points(group="bootstream.stores", name="settings"):
        found: OpenStore = entry_point.load()
        return found
    raise BootstreamError(
        "cannot read a settings file, as the installed package lacks its entry points; "
        "install bootstream again with pip, or connect with a URL"
    )
