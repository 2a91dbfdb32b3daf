"""Dividing bulk work into calls to Redis that are each of bounded size."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")

# Larger calls save round trips, but block other clients for longer.
BYTES_PER_CALL, KEYS_PER_CALL = 2**21, 500
# Of a hash or a set. With their values, they stay below the limit on a request's arguments, and
# below the 8,000 or so that Lua can unpack. The scripts have the same number.
FIELDS_PER_COMMAND = 1000


def pages(items: Sequence[T], size: int = KEYS_PER_CALL) -> Iterator[Sequence[T]]:
    """The items in order, `size` at a time."""
    return (items[first : first + size] for first in range(0, len(items), size))


def pages_by_bytes(sizes: Mapping[T, int]) -> Iterator[list[T]]:
    """Items of these sizes in bytes, as many at a time as fit one call."""
    page, total = list[T](), 0
    for item, size in sizes.items():
        if page and (total + size > BYTES_PER_CALL or len(page) >= KEYS_PER_CALL):
            yield page
            page, total = [], 0
        page.append(item)
        total += size
    if page:
        yield page
