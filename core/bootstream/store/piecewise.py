"""Sending a request to Redis in pieces.

redis-py's own packer makes two copies of a whole request before it sends a byte. For a commit with
thousands of cells, that takes about as long as Redis needs to run it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

# The pieces fit the processor's cache, and are too few for taking the GIL after each to matter.
PIECE_BYTES = 2**20

Bytes = bytes | memoryview


class PiecewisePacker:
    """A `command_packer` for a connection. `encode` is its encoder's, from a value to bytes."""

    def __init__(self, encode: Callable[[Any], Bytes]) -> None:
        self._encode = encode

    def pack(self, name: str | bytes, *arguments: Any) -> Iterator[Bytes]:
        """The request as an array of bulk strings. A name may be two words, as `CONFIG GET` is."""
        return _pieces([self._encode(word) for word in (*name.split(), *arguments)])


def _pieces(words: Sequence[Bytes]) -> Iterator[Bytes]:
    piece: list[Bytes] = [b"*%d" % len(words)]
    size = 0
    for word in words:
        piece.append(b"\r\n$%d\r\n" % len(word))
        if (size := size + len(word)) < PIECE_BYTES:
            piece.append(word)
        else:
            yield from (b"".join(piece), word)
            piece, size = [], 0
    yield b"".join([*piece, b"\r\n"])
