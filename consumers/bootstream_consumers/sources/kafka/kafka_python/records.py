"""From the library's record batches to messages, with no Python object for each record."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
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
        heads, bodies, size = list[walk.Head](), list[memoryview](), 0
        for batch in batches:
            try:
                batch._maybe_uncompress()
            except Exception:
                yield from self._walk(heads, bodies, epoch)
                raise
            bodies.append(body := memoryview(batch._buffer)[batch._pos :])
            heads.append(_head(batch, len(body)))
            if (size := size + len(body)) >= WALK_BYTES:
                yield from self._walk(heads, bodies, epoch)
                heads, bodies, size = [], [], 0
        yield from self._walk(heads, bodies, epoch)

    def _walk(
        self, heads: Sequence[walk.Head], bodies: Sequence[memoryview], epoch: int
    ) -> Iterator[Fetched]:
        if not heads:
            return
        data = np.frombuffer(b"".join(bodies), np.uint8)
        room = min(sum(max(head.records, 0) for head in heads), len(data) // walk.MIN_RECORD_BYTES)
        offsets, milliseconds, bounds = np.zeros((3, room + 1), np.int64)
        states, values = np.empty(room, np.uint8), np.empty_like(data)
        out = walk.Records(offsets[:room], milliseconds, states, bounds[1:], values)
        whole, count = walk.walk(data, np.array(heads, np.int64), self._offset, self._framing, out)
        if count:
            rows = np.flatnonzero(states[:count] != walk.VALUE)
            others = dict(
                zip(rows.tolist(), map(_NOT_BYTES.get, states[rows].tolist()), strict=True)
            )
            payloads = Payloads(values[: bounds[count]], bounds[: count + 1], others)
            span = range(offsets[0], offsets[count - 1] + 1)
            listed = span if len(span) == count else array("q", offsets[:count].tobytes())
            end = Cursor(span.stop, known_epoch(epoch))
            yield Fetched(self._partition, end, listed, payloads, milliseconds[:count])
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
    empty = walk.Head(0, 0, 0, 0, 0, has_deltas=True)
    list(RecordReader(("", 0), 0, framing=False)._walk([empty], [], 0))


def _epoch(batch: Any) -> int | None:
    return batch.leader_epoch if batch.magic >= RECORD_BATCH else None


def _head(batch: Any, size: int) -> walk.Head:
    has_deltas = batch.timestamp_type == batch.CREATE_TIME
    timestamp = batch.first_timestamp if has_deltas else batch.max_timestamp
    return walk.Head(
        size, batch.records_count, batch.base_offset, batch.last_offset_delta, timestamp, has_deltas
    )
