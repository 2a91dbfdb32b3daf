"""Work that many listeners share: one loop computes, and each listener gets its latest output."""

import asyncio
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager

import anyio
import anyio.to_thread

Messages = Mapping[str, bytes]
"""By the name of the event that carries each."""

PERIOD = 1.0
# A slow feed rests this many times as long as it worked, so it never takes a whole core.
_REST = 3


class Listener:
    """Holds the latest message of each name, so a slow reader skips ahead and nothing piles up."""

    def __init__(self) -> None:
        self._unread: dict[str, bytes] = {}
        self._woken = asyncio.Event()

    def offer(self, messages: Messages) -> None:
        for name, text in messages.items():
            self._unread.pop(name, None)  # so that it goes out after everything older
            self._unread[name] = text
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
        self.task = asyncio.create_task(self._run(produce, threads))

    async def _run(self, produce: Callable[[], Messages], threads: anyio.CapacityLimiter) -> None:
        while True:
            began = time.monotonic()
            messages = await anyio.to_thread.run_sync(produce, limiter=threads)
            worked = time.monotonic() - began
            news = {name: text for name, text in messages.items() if text != self.latest.get(name)}
            self.latest = messages
            for listener in self.listeners:
                listener.offer(news)
            await asyncio.sleep(max(PERIOD - worked, min(_REST * worked, 10 * PERIOD)))


class Feeds:
    """Feeds by key. One runs for as long as it has a listener. For one event loop only."""

    def __init__(self, threads: int) -> None:
        self._feeds: dict[Hashable, _Feed] = {}
        self._threads = anyio.CapacityLimiter(threads)

    def __len__(self) -> int:
        return len(self._feeds)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._feeds

    @contextmanager
    def listen(
        self, key: Hashable, produce: Callable[[], Messages], listener: Listener
    ) -> Iterator[None]:
        """`produce` is used only if the feed is new. It runs on a thread and must not raise."""
        if key not in self._feeds:
            self._feeds[key] = _Feed(produce, self._threads)
        feed = self._feeds[key]
        feed.listeners.add(listener)
        listener.offer(feed.latest)
        try:
            yield
        finally:
            feed.listeners.remove(listener)
            if not feed.listeners:
                self._feeds.pop(key).task.cancel()
