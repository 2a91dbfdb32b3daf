"""The compiled walk over the records of record batches (Kafka's message format 2).

A record is: length, attributes, timestamp delta, offset delta, key, value, headers. A number is a
zigzag varint, and a key or a value is its length, −1 for null, and then its bytes. Every read is
checked against the end of its record, and that against the end of its batch.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bootstream.kernel import Integers
from bootstream.kernel.compilation import compiled, inlined
from bootstream_consumers.decoding.framing import HEADER, PREFIX_BYTES

_MIN_RECORD_BYTES = 7  # one for each of its parts
VALUE, TOMBSTONE, BAD_SCHEMA_HEADER = range(3)

_FAILED = 2**62  # in place of a position. It is past every end, so all later reads fail too.
_MAX_VARINT_BITS = 70  # ten bytes
_HEADER = np.frombuffer(HEADER.encode(), np.uint8)
_PREFIX_BYTES = np.array([PREFIX_BYTES.get(bytes([magic]), 0) for magic in range(256)])


_BATCH_HEADER = np.dtype(
    [
        ("base_offset", ">i8"),
        ("length_epoch_magic_crc", "V13"),
        ("attributes", ">i2"),
        ("last_offset_delta", ">i4"),
        ("base_timestamp", ">i8"),
        ("max_timestamp", ">i8"),
        ("producer", "V14"),
        ("records", ">i4"),
    ]
)
HEADER_BYTES = _BATCH_HEADER.itemsize
_LOG_APPEND_TIME = 0x08  # the attribute that gives all its records the broker's timestamp


def heads_of(headers: bytes, sizes: Sequence[int]) -> Integers:
    """What `walk` takes, from the batches' headers and the sizes of their records."""
    fields = np.frombuffer(headers, _BATCH_HEADER)
    has_deltas = fields["attributes"] & _LOG_APPEND_TIME == 0
    timestamps = np.where(has_deltas, fields["base_timestamp"], fields["max_timestamp"])
    numbers = fields["records"], fields["base_offset"], fields["last_offset_delta"]
    return np.stack([np.array(sizes), *numbers, timestamps, has_deltas], axis=1, dtype=np.int64)


class Records(NamedTuple):
    """What the walk writes to. `values` is as large as the input, and the rest are by record."""

    offsets: Any
    milliseconds: Any
    states: Any
    ends: Any
    """Where each value ends in `values`."""
    values: Any

    @classmethod
    def with_room(cls, heads: Integers, size: int) -> Self:
        """For the records that the heads announce, as far as `size` bytes can hold them."""
        room = min(int(heads[:, 1].clip(0).sum()), size // _MIN_RECORD_BYTES)
        offsets, milliseconds, ends = np.empty((3, room), np.int64)
        return cls(offsets, milliseconds, np.empty(room, np.uint8), ends, np.empty(size, np.uint8))


@compiled
def walk(data: Any, heads: Any, wanted: int, framing: bool, out: Any) -> tuple[int, int]:
    """Copy out the records from offset `wanted` on. `data` has the records of the batches.

    `heads` has a row for each batch; see `heads_of`. With `framing`, a value gets the prefix in its
    schema header. Stops at a corrupt batch, and returns the number of batches and records before.
    """
    at = kept = size = 0
    for batch in range(len(heads)):
        length, count, base_offset, last_delta, timestamp, has_deltas = heads[batch]
        batch_end, kept_before, previous = min(at + length, len(data)), kept, -1
        for _ in range(count):
            at, length = _varint(data, at, batch_end)
            end = at + length if 0 <= length <= batch_end - at else -1
            at, time_delta = _varint(data, at + 1, end)
            at, delta = _varint(data, at, end)
            at = _bytes(data, at, end)[0]
            at, value, value_size = _bytes(data, at, end)
            at, header, header_size = _schema_header(data, at, end)
            if at != end or not previous < delta <= last_delta or kept == len(out.offsets):
                return batch, kept_before
            previous = delta
            if base_offset + delta < wanted:
                continue

            state = TOMBSTONE if value_size < 0 else VALUE
            if framing and state == VALUE and header_size >= 0:
                prefix_size = _PREFIX_BYTES[data[header]] if header_size else 0
                if 0 < prefix_size <= header_size:
                    size = _copy(data, header, header_size, out.values, size)
                else:
                    state = BAD_SCHEMA_HEADER
            if state == VALUE:
                size = _copy(data, value, value_size, out.values, size)
            out.offsets[kept], out.states[kept], out.ends[kept] = base_offset + delta, state, size
            out.milliseconds[kept] = timestamp + has_deltas * time_delta
            kept, wanted = kept + 1, base_offset + delta + 1
        if at != batch_end:
            return batch, kept_before
    return len(heads), kept


@inlined
def _varint(data: Any, at: int, end: int) -> tuple[int, Any]:
    """The position after it, and its value."""
    bits, shift = np.uint64(0), 0
    while at < end and shift < _MAX_VARINT_BITS:
        byte = data[np.uint64(at)]
        bits |= np.uint64(byte & 0x7F) << np.uint64(shift)
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return at, np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1))
    return _FAILED, 0


@inlined
def _bytes(data: Any, at: int, end: int) -> tuple[int, int, int]:
    """The position after some bytes, where they begin, and their number: negative for null."""
    start, size = _varint(data, at, end)
    if start == _FAILED or size > end - start:
        return _FAILED, 0, -1
    return start + max(size, 0), start, size


@inlined
def _schema_header(data: Any, at: int, end: int) -> tuple[int, int, int]:
    """The position after the headers, and the value of the last one that names a schema."""
    at, count = _varint(data, at, end)
    found, found_size = 0, -1
    for _ in range(count):
        at, key, key_size = _bytes(data, at, end)
        at, value, size = _bytes(data, at, end)
        if at == _FAILED or key_size < 0:
            return _FAILED, 0, -1
        same = 0
        while key_size == len(_HEADER) and same < key_size and data[key + same] == _HEADER[same]:
            same += 1
        if same == len(_HEADER):
            found, found_size = value, size
    return at if count >= 0 else _FAILED, found, found_size


@inlined
def _copy(data: Any, start: int, count: int, out: Any, size: int) -> int:
    for at in range(count):
        out[np.uint64(size + at)] = data[np.uint64(start + at)]
    return size + count
