"""What is read between two commits, and each metric's part of it."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from bootstream.pipeline import Positions
from bootstream_consumers.batching.chunk import Chunk, cut
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.sources.reader import MessageBatch, Reader

# Large enough to spread the fixed cost of each column operation, and small enough for the cache.
CHUNK_MESSAGES = 20_000
CHUNK_BYTES = 8 * 2**20
MAX_BATCH_BYTES = 128 * 2**20  # bounds memory: one batch is read while another is committed


@dataclass
class PendingCommit:
    """The messages for one metric that follow its positions `starts`, with no gap."""

    starts: Positions
    offsets: dict[str, int]
    """The offset at which the next message batch must start, in each partition."""
    epochs: dict[str, int | None] = field(default_factory=dict)
    """The epoch of each of `offsets`, where the source has them."""
    chunks: list[Chunk] = field(default_factory=list)
    ends: dict[str, str] = field(default_factory=dict)
    """The position reached in each partition that the chunks touch."""
    partitions: Sequence[str] = ()
    """All that the source has, whoever reads them."""
    caught_up: set[str] = field(default_factory=set)
    """Those that have no message after these."""

    def starts_at(self, stored: Positions) -> bool:
        """Whether these messages start at the stored positions."""
        return all(stored.get(partition) == self.starts.get(partition) for partition in self.ends)

    def losses(self) -> dict[str, str]:
        """The warnings about messages that were lost among these, by code and partition."""
        return {
            f"{loss.code}:{batch.partition}": loss.message
            for chunk in self.chunks
            for batch in chunk.batches
            if (loss := batch.loss)
        }

    def offer(self, chunk: Chunk) -> None:
        """Add the part of a chunk that follows this metric's offsets, if there is one."""
        counts = [self._advance(batch) for batch in chunk.batches]
        if set(counts) != {None}:
            self.chunks.append(chunk.skip(counts))

    def _advance(self, batch: MessageBatch) -> int | None:
        """Move past a batch. Returns how many messages to skip, or None if it does not follow."""
        partition, at = batch.partition, self.offsets[batch.partition]
        if not batch.continues(at, self.epochs.get(partition)):
            return None
        self.offsets[partition], self.epochs[partition] = batch.end, batch.epoch
        self.ends[partition] = batch.position
        return bisect_left(batch.offsets, at)


class Batch:
    """The messages for the next commit. They are decoded once, in chunks, for all metrics."""

    def __init__(self, reader: Reader, decoder: Decoder, starts: Mapping[str, Positions]) -> None:
        self._reader, self._decoder = reader, decoder
        self.partitions = frozenset(reader.held())
        self.pending = {
            metric: PendingCommit(
                at,
                {p: reader.offset(p, at.get(p)) for p in self.partitions},
                {p: reader.epoch(p, at.get(p)) for p in self.partitions},
            )
            for metric, at in starts.items()
        }
        self.messages = self.events = self.size = 0
        self.reached: dict[str, str] = {}
        self._buffer: list[MessageBatch] = []
        self._buffered_messages = self._buffered_bytes = 0

    def starts(self, *, leading: bool) -> dict[str, str | None]:
        """In each partition, the position of the metric furthest ahead, or furthest behind."""
        pick = max if leading else min
        return {
            partition: pick(
                (commit.starts.get(partition) for commit in self.pending.values()),
                key=partial(self._order, partition),
            )
            for partition in self.partitions
        }

    def _order(self, partition: str, position: str | None) -> tuple[int, float]:
        """At one offset the earliest epoch comes first, as its messages may have been cut off."""
        epoch = self._reader.epoch(partition, position)
        return self._reader.offset(partition, position), math.inf if epoch is None else epoch

    def add(self, batches: Sequence[MessageBatch]) -> None:
        """Buffer messages, and decode them once they fill a chunk. Raises `RegistryDown`."""
        for batch in batches:
            self.reached[batch.partition] = batch.position
            self.messages += len(batch.offsets)
            self._buffer.append(batch)
            self._buffered_messages += len(batch.offsets)
            self._buffered_bytes += batch.size
        if self._buffered_messages >= CHUNK_MESSAGES or self._buffered_bytes >= CHUNK_BYTES:
            self.decode()

    def finish(self) -> None:
        """Decode what is left, and note how far each metric has come. Raises `RegistryDown`."""
        self.decode()
        reader, partitions = self._reader, self._reader.partitions()
        for commit in self.pending.values():
            at, commit.partitions = {**commit.starts, **commit.ends}, partitions
            commit.caught_up = {p for p in self.partitions if reader.lag(p, at.get(p)) == 0}

    def decode(self) -> None:
        """Decode the buffer and offer it to each metric. Raises `RegistryDown`.

        Messages that are left after an error, or once the batch is full, go to no metric. The
        next batch reads them again, as it starts at the positions that this one reached.
        """
        batches, self._buffer = self._buffer, []
        self._buffered_messages = self._buffered_bytes = 0
        while batches:
            chunk = Chunk.decode(batches, self._decoder, self._reader.locate)
            self.events += chunk.decoded.frame.height
            self.size += chunk.size
            for commit in self.pending.values():
                commit.offer(chunk)
            batches = cut(batches, chunk.messages)[1] if self.size < MAX_BATCH_BYTES else []
