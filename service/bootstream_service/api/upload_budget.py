"""The memory that the bodies of all uploads share, from their first byte until they are stored.

An upload is charged for the bytes that have arrived, never for those that it announces. Small and
large uploads have separate budgets, so that large ones cannot keep out an ordinary request.
Only the event loop's thread calls this module.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bootstream.errors import BootstreamError
from bootstream_consumers.decoding.buffers import Buffer

SMALL_BODY_BYTES = 2**20  # ten times a post of 1,000 events
# Storing one body takes up to 64 MiB more, and all of it together should stay near 130 MB.
SMALL_BUDGET_BYTES = 12 * 2**20  # 120 posts of 1,000 events
LARGE_BUDGET_BYTES = 36 * 2**20  # the largest body, and a little for others


class Busy(BootstreamError):
    """Other uploads hold the memory or the threads that this one needs. Nothing was stored."""

    def __init__(self) -> None:
        super().__init__(
            "too many uploads are in progress, and this one was ignored; send it again, "
            f"or in requests of at most {SMALL_BODY_BYTES >> 20} MiB, which have their own budget"
        )


class Upload:
    """The body of one request, as far as it has arrived."""

    def __init__(self, capacity: int, *, large: bool) -> None:
        self.body, self.large = Buffer(capacity), large
        self.interrupt: Callable[[], None] | None = None
        """Set while the body arrives. It wakes the request, if another takes its memory."""
        self.displaced = False


class UploadBudget:
    """Decides which upload gives way when memory is short. A complete body never does.

    Among large uploads the oldest stays, so that a slow one is not lost near its end. Among small
    ones the newest stays: a small body arrives in moments, so the oldest has probably stalled.
    """

    def __init__(self) -> None:
        self._uploads: dict[Upload, None] = {}  # oldest first
        self._free = {False: SMALL_BUDGET_BYTES, True: LARGE_BUDGET_BYTES}  # by `Upload.large`

    @contextmanager
    def upload(self, stated_bytes: int, capacity: int) -> Iterator[Upload]:
        """An empty upload, whose memory is freed on exit. Raises `Busy` if it cannot fit now."""
        upload = Upload(capacity, large=stated_bytes > SMALL_BODY_BYTES)
        if upload.large and stated_bytes > self._free[True]:
            raise Busy
        self._uploads[upload] = None
        try:
            yield upload
        except asyncio.CancelledError:
            self._free[upload.large] += len(upload.body)
            upload.body = Buffer(0)  # A thread may still read the body, so it is not cleared.
            raise
        finally:
            self._release(upload)
            del self._uploads[upload]

    def append(self, upload: Upload, data: bytes) -> None:
        """Add to the body, at the cost of other uploads if they must give way. Raises `Busy`."""
        if upload.displaced:
            raise Busy
        held = len(upload.body)
        large = upload.large or held + len(data) > SMALL_BODY_BYTES
        self._make_room(upload, len(data) + (0 if large == upload.large else held), large=large)
        upload.body.append(data)
        self._free[upload.large] += held
        self._free[large] -= len(upload.body)
        upload.large = large

    def _make_room(self, upload: Upload, size: int, *, large: bool) -> None:
        if size <= self._free[large]:
            return
        ranked = list(reversed(self._uploads) if large else self._uploads)
        weaker = [
            (other, other.interrupt)
            for other in ranked[: ranked.index(upload)]
            if other.large == large and other.interrupt and len(other.body)
        ]
        if size > self._free[large] + sum(len(other.body) for other, _ in weaker):
            raise Busy
        for other, interrupt in weaker:
            self._release(other)
            other.displaced = True
            interrupt()
            if size <= self._free[large]:
                return

    def _release(self, upload: Upload) -> None:
        self._free[upload.large] += len(upload.body)
        upload.body.clear()
