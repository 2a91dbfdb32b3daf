"""Work that many listeners share: one loop computes, and each listener gets its latest output."""

import asyncio
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager

import anyio.to_thread

Messages = Mapping[str, bytes]
"""By subject. A newer message replaces an older one on the same subject."""

PERIOD = 1.0
# A slow feed rests this many times as long as it worked, up to ten periods, to leave room.
_REST = 3


class Listener:
    """Holds the latest message on each subject, so nothing piles up for a slow reader."""

    def __init__(self) -> None:
        self._unread: dict[str, bytes] = {}
        self._woken = asyncio.Event()

    def offer(self, messages: Messages) -> None:
        if messages:
            self._unread.update(messages)
            self._woken.set()

    async def take(self) -> Messages:
        """What has arrived, after waiting a period at most."""
        with anyio.move_on_after(PERIOD):
            await self._woken.wait()
        self._woken.clear()
        taken, self._unread = self._unread, {}
        return taken


class _Feed:
    def __init__(self, produce: Callable[[], Messages], threads: anyio.CapacityLimiter) -> None:
        self.listeners: set[Listener] = set()
        self.latest: Messages = {}
        # Cancelling the task itself would free a thread's place while the thread still works.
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
                await anyio.sleep(max(PERIOD - worked, min(_REST * worked, 10 * PERIOD)))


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
