"""Large temporary buffers, whose memory returns to the system as soon as they are done with."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager

# A page of a mapping costs a fault when it is first written, which an ordinary request would feel.
MAX_HEAP_BYTES = 2**20

Bytes = bytes | bytearray | memoryview


class Buffer:
    """Bytes that grow up to `capacity`, and take memory only for what was appended.

    A large one is an anonymous mapping. It never moves, and the allocator cannot keep its pages.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity, self._size = capacity, 0
        self._heap = bytearray()
        self._mapping: mmap.mmap | None = None

    def __len__(self) -> int:
        return self._size

    def append(self, data: Bytes) -> None:
        """The caller keeps the total within the capacity, and appends nothing after `view`."""
        if self._mapping is None and self._size + len(data) > MAX_HEAP_BYTES:
            self._mapping = _anonymous_mapping(self._capacity)
            self._mapping.write(self._heap)
            self._heap = bytearray()
        if self._mapping is None:
            self._heap += data
        else:
            self._mapping.write(data)
        self._size += len(data)

    def view(self) -> memoryview:
        """The content, with no copy. It is valid until `clear`."""
        return memoryview(self._heap if self._mapping is None else self._mapping)[: self._size]

    def clear(self) -> None:
        """Free a mapping's memory, even if a traceback still refers to a view of it.

        Windows has no call for that. There the memory is freed with the last view.
        """
        mapping = self._mapping
        if mapping is not None and hasattr(mapping, "madvise") and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)
        self._heap, self._mapping, self._size = bytearray(), None, 0


def _anonymous_mapping(size: int) -> mmap.mmap:
    if hasattr(mmap, "MAP_PRIVATE"):  # `madvise` frees the pages only of a private mapping.
        return mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    return mmap.mmap(-1, size)


@contextmanager
def temporary_buffer(capacity: int) -> Iterator[Buffer]:
    buffer = Buffer(capacity)
    try:
        yield buffer
    finally:
        buffer.clear()
