"""Work that many listeners share: one loop computes, and each listener gets its latest output."""

import asyncio
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager

import anyio.to_thread

Messages = Mapping[str, bytes]
"""By key. A newer message replaces an older one with the same key."""

PERIOD = 1.0  # Seconds between updates. A choice: it looks live, and limits the store's load.
# A slow feed pauses for three times as long as it worked, so it uses about a quarter of a thread.
# The pause has a limit, so that a slow view still updates.
_PAUSE_FACTOR, _MAX_PAUSE = 3, 10 * PERIOD


class Unfinished(dict[str, bytes]):
    """Messages that are only a first part, so their feed goes on without a pause."""


def pause_after(worked: float) -> float:
    """How long a result that took so many seconds is used before it is computed again."""
    return min(_PAUSE_FACTOR * worked, _MAX_PAUSE)


class Listener:
    """Holds the latest message for each key, so that no queue grows for a slow reader."""

    def __init__(self) -> None:
        self._unread: dict[str, bytes] = {}
        self._woken = asyncio.Event()

    def offer(self, messages: Messages) -> None:
        """Add messages, replacing unread ones with the same keys. Never blocks."""
        if messages:
            self._unread.update(messages)
            self._woken.set()

    async def take(self) -> Messages:
        """Return the unread messages. Waits at most `PERIOD` for one, so it may return none."""
        with anyio.move_on_after(PERIOD):
            await self._woken.wait()
        self._woken.clear()
        taken, self._unread = self._unread, {}
        return taken


class _Feed:
    def __init__(self, produce: Callable[[], Messages], threads: anyio.CapacityLimiter) -> None:
        self.listeners: set[Listener] = set()
        self.latest: Messages = {}
        # Cancelling the task itself would free its slot in the limiter while the thread still runs.
        self.scope = anyio.CancelScope()
        self._task = asyncio.create_task(self._run(produce, threads))

    async def _run(self, produce: Callable[[], Messages], threads: anyio.CapacityLimiter) -> None:
        with self.scope:
            while True:
                began = time.monotonic()
                messages = await anyio.to_thread.run_sync(produce, limiter=threads)
                changed = {key: new for key, new in messages.items() if new != self.latest.get(key)}
                self.latest = messages
                for listener in self.listeners:
                    listener.offer(changed)
                worked = time.monotonic() - began
                if not isinstance(messages, Unfinished):
                    await anyio.sleep(max(PERIOD - worked, pause_after(worked)))


class Feeds:
    """Feeds by key. One runs for as long as it has a listener. For one event loop only."""

    def __init__(self, threads: int) -> None:
        self.running: dict[Hashable, _Feed] = {}
        self._threads = anyio.CapacityLimiter(threads)

    @contextmanager
    def listen(
        self, key: Hashable, produce: Callable[[], Messages], listener: Listener
    ) -> Iterator[None]:
        """`produce` is used only if the feed is new. It runs on a thread and must not raise."""
        if key not in self.running:
            self.running[key] = _Feed(produce, self._threads)
        feed = self.running[key]
        feed.listeners.add(listener)
        listener.offer(feed.latest)
        try:
            yield
        finally:
            feed.listeners.remove(listener)
            if not feed.listeners:
                self.running.pop(key).scope.cancel()
