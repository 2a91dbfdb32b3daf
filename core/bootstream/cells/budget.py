"""The memory that all questions of a process share, however many are asked at once.

It holds what was read from a store or computed from it. It is a cache: what no question is using
stays until its room is needed. What finds no room goes to a temporary file.
"""

import os
import pickle
import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any
from weakref import WeakSet

from bootstream.errors import StoreError

# With the libraries, and about 40 MB of working memory for each question, this keeps the API
# process under 700 MB.
BUDGET_BYTES = 96 * 2**20


@dataclass(eq=False)
class Entry:
    """Room in the cache. It cannot be evicted while one of its `users` exists."""

    size: int
    users: WeakSet[Any] = field(default_factory=WeakSet)
    version: Hashable = None
    value: Any = None


class Cache:
    """Values by key, each valid for one version, of bounded total size. Threads may share it."""

    def __init__(self, limit: int) -> None:
        self._limit, self._used, self._lock = limit, 0, threading.Lock()
        self._entries: OrderedDict[Hashable, Entry] = OrderedDict()
        """The least recently used first. An entry that has no key is its own."""

    def get(self, key: Hashable, version: Hashable, user: object = None) -> Any:
        """The value, or None. With a `user`, it stays for as long as that object exists."""
        with self._lock:
            entry = self._entries.get(key)
            if entry is None or entry.version != version:
                self._retire(key)
                return None
            self._entries.move_to_end(key)
            if user is not None:
                entry.users.add(user)
            return entry.value

    def reserve(self, size: int, user: object) -> Entry | None:
        """Room for as long as `user` exists, or None if too much is in use. Never waits."""
        with self._lock:
            excess, unused = self._used + size - self._limit, []
            for key, entry in self._entries.items():
                if excess <= 0:
                    break
                if not entry.users:
                    unused.append(key)
                    excess -= entry.size
            if excess > 0:
                return None
            for key in unused:
                self._retire(key)
            entry = Entry(size, WeakSet([user]))
            self._entries[entry], self._used = entry, self._used + size
            return entry

    def publish(self, entry: Entry, key: Hashable, version: Hashable, value: Any) -> None:
        """Let others find the value that fills some reserved room."""
        with self._lock:
            self._retire(key)
            entry.version, entry.value = version, value
            self._entries[key] = self._entries.pop(entry)

    def put(self, key: Hashable, version: Hashable, value: Any, size: int) -> None:
        """Keep a value, if there is room."""
        user = Entry(0)
        if entry := self.reserve(size, user):
            self.publish(entry, key, version, value)

    def clear(self) -> None:
        """Forget every value."""
        with self._lock:
            for key in list(self._entries):
                self._retire(key)

    def _retire(self, key: Hashable) -> None:
        if (entry := self._entries.pop(key, None)) and entry.users:
            self._entries[entry], entry.value = entry, None
        elif entry:
            self._used -= entry.size


class Spill:
    """Values in a temporary file with no name. It is opened when first used, and goes with this."""

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, _discard, file)
        return file

    def write(self, value: object) -> int:
        """Returns where it is. Raises `StoreError`."""
        try:
            offset = self._file.seek(0, os.SEEK_END)
            pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise StoreError(
                "a large question needs a temporary file, which cannot be written: "
                f"{error.strerror}; make room in the folder that TMPDIR names, or ask about less"
            ) from None
        return offset

    def read(self, offset: int) -> Any:
        self._file.seek(offset)
        return pickle.load(self._file)


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing tries the failed write again
        file.close()


CACHE = Cache(BUDGET_BYTES)
