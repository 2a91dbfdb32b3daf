"""The event time that an outcome has reached in each partition of its exposures."""

from collections import defaultdict, deque
from functools import partial
from statistics import median_low

import numpy as np

from bootstream.pipeline import Segment
from bootstream.schema import Join
from bootstream.store import Reading
from bootstream_consumers.batching.batch import PendingCommit
from bootstream_consumers.batching.chunk import Chunk

# A partition's time is the median of this many of its latest events, so that a few from a wrong
# clock do not make the others late. With more, a quiet partition holds the watermark further back.
# Until it has read that many, as after a start, a consumer leaves the stored time as it is.
RECENT_EVENTS = 15


class PartitionClocks:
    """Gives the readings that move an outcome's watermark. One thread at a time calls it."""

    def __init__(self, join: Join) -> None:
        # Another field of the outcome's, such as a delivery date, says nothing about exposures.
        self._uses_outcomes = join.outcome.time in (None, join.time)
        self._recent: dict[str, deque[int]] = defaultdict(partial(deque, maxlen=RECENT_EVENTS))
        self._moved: set[str] = set()

    def note(self, chunk: Chunk, segment: Segment) -> None:
        """Note the times in a segment that was committed. `chunk` has the segment's rows."""
        events, rows = segment.events, segment.validation.counted_rows()
        assert events.is_exposure is not None
        used = slice(None) if self._uses_outcomes else events.is_exposure
        by_batch = np.split(events.times[used], np.searchsorted(rows[used], chunk.batch_ends()))
        for batch, times in zip(chunk.batches, by_batch, strict=False):
            if len(times):
                self._recent[batch.partition].extend(times[-RECENT_EVENTS:].tolist())
                self._moved.add(batch.partition)

    def readings(self, pending: PendingCommit) -> list[Reading]:
        """For each partition that had events since the last call, or else is read to its end."""
        moved, self._moved = self._moved & pending.ends.keys(), set()
        positions = {**pending.starts, **pending.ends}
        known = (p for p in moved if len(self._recent[p]) == RECENT_EVENTS)
        found = [Reading(p, positions[p], median_low(self._recent[p])) for p in known]
        return found + [Reading(p, positions.get(p), None) for p in pending.caught_up - moved]
