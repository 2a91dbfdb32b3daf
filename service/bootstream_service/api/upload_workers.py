"""The threads that decompress, split and store bodies. Their number bounds that work's memory."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from bootstream_consumers.sources.http.inbox import BodyTooLarge, Receipt
from bootstream_service.api.upload_budget import SMALL_BODY_BYTES, Busy

SMALL_THREADS = 4  # enough to overlap waits for Redis; each takes up to 8 MB
LARGE_THREADS = 1  # it takes up to twice the largest body
MAX_WAIT_SECONDS = 3.0  # for a thread: longer than a large commit keeps Redis busy


class UploadWorkers:
    """Small bodies have their own threads, so they never wait for a large one."""

    def __init__(self) -> None:
        self._small = _Threads(SMALL_THREADS, "small upload")
        self._large = _Threads(LARGE_THREADS, "large upload")

    async def run(self, accept: Callable[..., Receipt], size: int) -> Receipt:
        """Call `accept`, which takes `max_bytes`, for a body of `size` bytes as it was sent.

        Raises what that does, or `Busy` if no thread becomes free in time.
        """
        if size <= SMALL_BODY_BYTES:
            with suppress(BodyTooLarge):  # Only decompressing shows how large a body is.
                return await self._small.run(partial(accept, max_bytes=SMALL_BODY_BYTES))
        return await self._large.run(accept)


class _Threads:
    """Work waits outside the pool, whose queue would keep the body of a refused request."""

    def __init__(self, count: int, name: str) -> None:
        self._pool, self._free = ThreadPoolExecutor(count, name), asyncio.Semaphore(count)

    async def run(self, work: Callable[[], Receipt]) -> Receipt:
        try:
            async with asyncio.timeout(MAX_WAIT_SECONDS):
                await self._free.acquire()
        except TimeoutError:
            raise Busy from None
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, work)
        finally:
            self._free.release()
