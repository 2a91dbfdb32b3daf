"""From the library's record batches to messages, with no Python object for each record."""

from array import array
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from bootstream_consumers.decoding.framing import BAD_HEADER
from bootstream_consumers.decoding.payloads import Payload, Payloads
from bootstream_consumers.sources.kafka.client import Fetched
from bootstream_consumers.sources.kafka.kafka_python import walk
from bootstream_consumers.sources.kafka.position import (
    Cursor,
    Partition,
    format_partition,
    known_epoch,
)

RECORD_BATCH = 2  # the magic byte of the message format since Kafka 0.11
WALK_BYTES = 2**20  # of decompressed records at a time: they stay in the processor's cache
_NOT_BYTES: dict[int, Payload] = {walk.TOMBSTONE: None, walk.BAD_SCHEMA_HEADER: BAD_HEADER}


class UnreadableBatch(Exception):
    def __init__(self, partition: Partition, offset: int, cause: object) -> None:
        place = f"{format_partition(partition)}@{offset}"
        super().__init__(f"the record batch at {place} cannot be read: {cause}")


class RecordReader:
    """Reads one partition's consecutive batches, from `offset` on.

    With `framing`, it puts the prefix in a message's schema header before its value.
    """

    def __init__(self, partition: Partition, offset: int, *, framing: bool) -> None:
        self._partition, self._offset, self._framing = partition, offset, framing

    def read(self, batches: Iterable[Any]) -> Iterator[Fetched]:
        """Decompresses as it goes. Raises `UnreadableBatch` after the messages before that one."""
        try:
            for epoch, some in groupby(batches, _epoch):
                for fetched in (
                    self._read_legacy(some) if epoch is None else self._read(some, epoch)
                ):
                    self._offset = fetched.end.offset
                    yield fetched
        except Exception as error:  # each codec's library has errors of its own
            raise UnreadableBatch(self._partition, self._offset, error) from None

    def _read(self, batches: Iterable[Any], epoch: int) -> Iterator[Fetched]:
        headers, bodies, size = bytearray(), list[bytearray](), 0
        for batch in batches:
            header = batch._buffer[: walk.HEADER_BYTES]
            try:
                batch._maybe_uncompress()
            except Exception:
                yield from self._walk(headers, bodies, epoch)
                raise
            headers += header
            bodies.append(batch._buffer[batch._pos :])
            batch._buffer = None  # or the fetch would hold all its batches, decompressed
            if (size := size + len(bodies[-1])) >= WALK_BYTES:
                yield from self._walk(headers, bodies, epoch)
                headers, bodies, size = bytearray(), [], 0
        yield from self._walk(headers, bodies, epoch)

    def _walk(self, headers: bytearray, bodies: list[bytearray], epoch: int) -> Iterator[Fetched]:
        if not bodies:
            return
        data = np.frombuffer(b"".join(bodies), np.uint8)
        heads = walk.heads_of(bytes(headers), list(map(len, bodies)))
        out = walk.Records.with_room(heads, len(data))
        whole, count = walk.walk(data, heads, self._offset, self._framing, out)
        if count:
            offsets, milliseconds, states, ends = (each[:count] for each in out[:4])
            rows = np.flatnonzero(states != walk.VALUE).tolist()
            others = dict(zip(rows, map(_NOT_BYTES.get, states[rows].tolist()), strict=True))
            payloads = Payloads(out.values[: ends[-1]], np.append(0, ends), others)
            span = range(offsets[0], offsets[-1] + 1)
            listed = span if len(span) == count else array("q", offsets.tobytes())
            end = Cursor(span.stop, known_epoch(epoch))
            yield Fetched(self._partition, end, listed, payloads, milliseconds)
        if whole < len(heads):
            raise ValueError("its records are corrupt")

    def _read_legacy(self, message_sets: Iterable[Any]) -> Iterator[Fetched]:
        """The formats before Kafka 0.11 have no headers and no epochs. The library reads them."""
        for message_set in message_sets:
            if records := [record for record in message_set if record.offset >= self._offset]:
                offsets = [record.offset for record in records]
                yield Fetched(
                    self._partition,
                    Cursor(offsets[-1] + 1),
                    offsets,
                    Payloads.of([record.value for record in records]),
                    np.array([record.timestamp or 0 for record in records]),
                )


def compile_walk() -> None:
    """Compile the walk now, and not at the first batch."""
    reader = RecordReader(("", 0), 0, framing=False)
    list(reader._walk(bytearray(walk.HEADER_BYTES), [bytearray()], 0))


def _epoch(batch: Any) -> int | None:
    return batch.leader_epoch if batch.magic >= RECORD_BATCH else None
