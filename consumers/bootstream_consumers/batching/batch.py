"""What is read between two commits, and each metric's share of it."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bootstream.pipeline import Positions
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.sources.reader import MessageBatch, Reader

# Enough to spread the fixed cost of each step over columns, and little enough to stay in cache.
CHUNK_MESSAGES = 20_000
CHUNK_BYTES = 8 * 2**20


@dataclass
class PendingCommit:
    """The messages that continue one metric from `starts`, with none left out."""

    starts: Positions
    offsets: dict[str, int]
    """How far the chunks reach in each partition."""
    chunks: list[Chunk] = field(default_factory=list)
    ends: dict[str, str] = field(default_factory=dict)
    """The position reached in each partition that the chunks touch."""

    def follows(self, stored: Positions) -> bool:
        """Whether the metric stands where these messages start."""
        return all(stored.get(partition) == self.starts.get(partition) for partition in self.ends)

    def offer(self, chunk: Chunk) -> None:
        """Take the part of a chunk that continues this metric, if any does."""
        counts = [self._advance(batch) for batch in chunk.batches]
        if set(counts) != {None}:
            self.chunks.append(chunk.skip(counts))

    def _advance(self, batch: MessageBatch) -> int | None:
        """Move past a batch that continues the metric, and say how many of its messages to skip."""
        at = self.offsets[batch.partition]
        # A jump says nothing of the offsets that it passes, so it moves only a metric at its start.
        if at != batch.start and not (batch.offsets and batch.start < at < batch.end):
            return None
        self.offsets[batch.partition], self.ends[batch.partition] = batch.end, batch.position
        return bisect_left(batch.offsets, at)


class Batch:
    def __init__(self, reader: Reader, decoder: Decoder, starts: Mapping[str, Positions]) -> None:
        self._reader, self._decoder = reader, decoder
        self.partitions = frozenset(reader.held())
        self.pending = {
            metric: PendingCommit(at, {p: reader.offset(p, at.get(p)) for p in self.partitions})
            for metric, at in starts.items()
        }
        self.messages = self.events = self.size = 0
        self.reached: dict[str, str] = {}
        self._raw: list[MessageBatch] = []
        self._raw_messages = self._raw_bytes = 0

    def starts(self, *, leading: bool) -> dict[str, str | None]:
        """In each partition, the position of the metric furthest ahead, or furthest behind."""
        pick = max if leading else min
        return {
            partition: pick(
                (commit.starts.get(partition) for commit in self.pending.values()),
                key=lambda position: self._reader.offset(partition, position),
            )
            for partition in self.partitions
        }

    def add(self, runs: Sequence[MessageBatch]) -> None:
        for run in runs:
            self.reached[run.partition] = run.position
            self.messages += len(run.offsets)
            self._raw.append(run)
            self._raw_messages += len(run.offsets)
            self._raw_bytes += run.size
        if self._raw_messages >= CHUNK_MESSAGES or self._raw_bytes >= CHUNK_BYTES:
            self.decode()

    def decode(self) -> None:
        """Decode what was added, and share it out. If this raises, no metric takes any of it."""
        runs, self._raw = self._raw, []
        self._raw_messages = self._raw_bytes = 0
        if not runs:
            return
        chunk = Chunk.decode(runs, self._decoder, self._reader.locate)
        self.events += chunk.decoded.frame.height
        self.size += chunk.size
        for commit in self.pending.values():
            commit.offer(chunk)
