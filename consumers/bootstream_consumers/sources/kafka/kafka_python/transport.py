"""Larger reads from the library's sockets.

It reads 4 KiB at a time, and must take the GIL again after each read. While other threads are
busy, that limits the rate of a fetch.
"""

from collections.abc import Awaitable, Callable
from typing import Any

READ_BYTES = 256 * 2**10  # as in asyncio


class _Socket:
    """A socket, with or without TLS, whose reads take all that has arrived."""

    def __init__(self, socket: Any) -> None:
        self._socket = socket

    def recv(self, _: int) -> Any:
        return self._socket.recv(READ_BYTES)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)


async def with_large_reads(
    build_transport: Callable[..., Awaitable[Any]], *arguments: Any, **settings: Any
) -> Any:
    """Wraps the method with which the library opens a connection."""
    transport = await build_transport(*arguments, **settings)
    transport._sock = _Socket(transport._sock)
    return transport
