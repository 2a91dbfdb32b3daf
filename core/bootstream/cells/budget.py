"""The memory that all questions of a process share, however many are asked at once.

One part holds what was read from a store or computed from it. It is a cache: what no question is
using stays until its room is needed. The other part is for the rows of answers that are being made.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

# With the interpreter, the libraries and uploads, this keeps the API process under 700 MB.
BUDGET_BYTES = 192 * 2**20
ROW_BYTES = 2000  # of an answer's row and its JSON, as tracemalloc measures it
MAX_ANSWER_BYTES = 100_000 * ROW_BYTES  # in the service; a larger one would not leave it that room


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


class Allowance:
    """A number of bytes that threads take turns to use."""

    def __init__(self, limit: int) -> None:
        self._limit, self._used, self._changed = limit, 0, threading.Condition()

    @contextmanager
    def taking(self, size: int) -> Iterator[None]:
        """Blocks until there is room. More than the whole allowance waits for all of it."""
        # A small answer never waits. There are too few threads for those to add up.
        size = min(size, self._limit) if size > self._limit // 32 else 0
        with self._changed:
            self._changed.wait_for(lambda: self._used + size <= self._limit)
            self._used += size
        try:
            yield
        finally:
            with self._changed:
                self._used -= size
                self._changed.notify_all()


CACHE, ANSWERS = Cache(BUDGET_BYTES // 2), Allowance(BUDGET_BYTES // 2)
