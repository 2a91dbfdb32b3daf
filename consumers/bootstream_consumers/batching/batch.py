"""What is read between two commits, and each metric's share of it."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bootstream_consumers.batching.chunk import Chunk, Span
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.sources.reader import MessageBatch, Reader

# Enough to spread the fixed cost of each step over columns, and little enough to stay in cache.
CHUNK_MESSAGES = 20_000
CHUNK_BYTES = 8 * 2**20

Positions = Mapping[str, str]
"""By partition."""


@dataclass
class PendingCommit:
    """The spans that continue one metric from `starts`, leaving out nothing."""

    starts: Positions
    offsets: dict[str, int]
    """How far the spans reach in each partition."""
    spans: list[Span] = field(default_factory=list)

    @property
    def ends(self) -> dict[str, str]:
        return {span.run.partition: span.position for span in self.spans}

    def follows(self, stored: Positions) -> bool:
        return all(stored.get(partition) == self.starts.get(partition) for partition in self.ends)

    def offer(self, chunk: Chunk, run: MessageBatch, base: int) -> None:
        """Take the part of a run that continues this metric, if any does."""
        at = self.offsets[run.partition]
        # A jump says nothing of the offsets that it passes, so it moves only a metric at its start.
        if at == run.start or (run.offsets and run.start < at < run.end):
            skipped = bisect_left(run.offsets, at)
            self.spans.append(Span(chunk, run, base, skipped, len(run.offsets)))
            self.offsets[run.partition] = run.end


class Batch:
    def __init__(self, reader: Reader, decoder: Decoder, starts: Mapping[str, Positions]) -> None:
        self._reader, self._decoder = reader, decoder
        self.partitions = frozenset(reader.held())
        self.shares = {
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
                (share.starts.get(partition) for share in self.shares.values()),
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
        chunk = Chunk(runs, self._decoder, self._reader.locate)
        self.events += chunk.decoded.frame.height
        self.size += chunk.size
        for share in self.shares.values():
            for run, base in zip(chunk.runs, chunk.bases, strict=False):
                share.offer(chunk, run, base)
