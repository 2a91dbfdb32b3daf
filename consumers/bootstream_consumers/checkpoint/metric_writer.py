"""Committing one metric's part of each batch."""

import logging
import time
from collections import deque
from collections.abc import Mapping, Sequence

from bootstream.errors import quoted
from bootstream.pipeline import Segment, commit_segments
from bootstream.schema import Side
from bootstream.store import Writer
from bootstream_consumers.batching.batch import PendingCommit
from bootstream_consumers.batching.chunk import Chunk
from bootstream_consumers.checkpoint.missing_fields import MissingFields
from bootstream_consumers.checkpoint.partition_clocks import PartitionClocks

log = logging.getLogger(__name__)

RATE_SECONDS = 10.0  # the window of the event rate: as long as the longest batch


class MetricWriter:
    """A metric's `Writer`, with its warnings and event rate. One thread at a time calls it."""

    def __init__(self, writer: Writer, source: str) -> None:
        self.writer, self.name, self._read = writer, writer.name, 0
        self._history = deque([(time.monotonic(), 0)])  # recent times, each with `_read` by then
        definition, resumed = writer.definition, bool(writer.positions())
        self._sides = definition.sides_of(source)
        self._missing = [MissingFields.of(side, resumed) for side in self._sides]
        join, reads_exposures = definition.join, self._sides[0] == definition.sides[0]
        self._clocks = PartitionClocks(join) if join and reads_exposures else None
        self._logged: set[str] = set()

    def commit(self, pending: PendingCommit) -> int:
        """Blocks. Returns the number of commits made, and raises what `commit_segments` does."""
        # 1. Transform each chunk, as each side of the metric unnests it.
        chunks, segments, missing = [], [], self._missing
        for chunk in pending.chunks:
            views = [chunk.unnested(side.unnest) for side in self._sides]
            # Sides that unnest different lists have no rows in common, so whole events are tallied.
            chunks.append(views[0] if views[0] is views[-1] else chunk)
            segments.append(self._segment(chunks[-1], views))
            found = zip(missing, views, segments[-1].tallies(), strict=True)
            missing = [fields.after(view.decoded, tally) for fields, view, tally in found]

        # 2. Commit the events together with their warnings.
        notices: dict[str, str | None] = {}
        for fields, earlier in zip(missing, self._missing, strict=True):
            notices |= fields.notices(earlier)
        notices |= pending.losses()
        commits = 0
        for tally in commit_segments(self.writer, pending.starts, segments, notices):
            commits += 1
            self._read += tally.read

        # 3. Change this object's state only now, as a failed commit's messages are read again.
        self._missing = missing
        self._log(notices)
        if self._clocks:
            for chunk, segment in zip(chunks, segments, strict=True):
                self._clocks.note(chunk, segment)
        return commits

    def _segment(self, chunk: Chunk, views: Sequence[Chunk]) -> Segment:
        """`views` are the messages as each side unnests them, and `chunk` has the rows to tally."""
        raws = [view.raw_events() for view in views]
        sides = [(s, raw) for s, raw in zip(self._sides, raws, strict=True) if isinstance(s, Side)]
        boundaries = chunk.decoded.first_rows
        return Segment(self.writer.definition, sides or raws[0], chunk.positions_after, boundaries)

    def advance_watermark(self, pending: PendingCommit) -> None:
        """After each batch, even an empty one. It does nothing unless this reads exposures."""
        if self._clocks:
            self.writer.advance_watermark(pending.partitions, self._clocks.readings(pending))

    def rate(self) -> float:
        """Events a second, as a moving average over `RATE_SECONDS`."""
        now = time.monotonic()
        self._history.append((now, self._read))
        while now - self._history[1][0] > RATE_SECONDS:
            self._history.popleft()
        then, read = self._history[0]
        return (self._read - read) / max(now - then, 1.0)

    def notify(self, notices: Mapping[str, str | None]) -> None:
        """Set warnings by code, outside a commit. None clears one."""
        self.writer.move_positions({}, notices)
        self._log(notices)

    def _log(self, notices: Mapping[str, str | None]) -> None:
        """Log a warning when it begins, and every loss."""
        for code, message in notices.items():
            if message is None:
                self._logged.discard(code)
            elif code not in self._logged or code.startswith("events_lost"):
                self._logged.add(code)
                log.warning("metric %s: %s", quoted(self.name), message)
