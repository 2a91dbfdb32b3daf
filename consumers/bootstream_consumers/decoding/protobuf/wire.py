"""The little of Protobuf's wire format that is read without the library."""

from collections.abc import Iterator

from bootstream_consumers.decoding.buffers import Bytes

VARINT, FIXED_64, DELIMITED, FIXED_32 = 0, 1, 2, 5
_SIZES = {FIXED_64: 8, FIXED_32: 4}
_MAX_VARINT_BYTES = 10


def read_varint(data: Bytes, at: int) -> tuple[int, int]:
    """The number, and the position after it. Raises `ValueError`."""
    number = 0
    for count, byte in enumerate(data[at : at + _MAX_VARINT_BYTES]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return number, at + count + 1
    raise ValueError("a number has no end")


def submessages(message: memoryview, number: int) -> Iterator[memoryview]:
    """The bytes of each occurrence of a field that holds messages. Raises `ValueError`.

    The library parses a whole message at once, into up to 100 times its size.
    """
    at = 0
    while at < len(message):
        tag, at = read_varint(message, at)
        field, kind = divmod(tag, 8)
        if kind in (VARINT, DELIMITED):
            value, at = read_varint(message, at)
            size = value if kind == DELIMITED else 0
        else:
            size = _SIZES.get(kind, len(message))
        if not field or at + size > len(message) or (field == number and kind != DELIMITED):
            raise ValueError("a field is malformed")
        if field == number:
            yield message[at : at + size]
        at += size


def read_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """Confluent's path to a message type within its file, and the position after it.

    It is a count and then the indexes, each a zigzag varint. A count of 0 means the first type.
    Raises `ValueError`.
    """
    if body[:1] == b"\0":
        return (0,), 1
    count, at = _read_natural(body, 0)
    indexes = []
    for _ in range(count):
        index, at = _read_natural(body, at)
        indexes.append(index)
    return tuple(indexes), at


def _read_natural(body: bytes, at: int) -> tuple[int, int]:
    zigzag, at = read_varint(body, at)
    if zigzag % 2:
        raise ValueError("an index is negative")
    return zigzag // 2, at
