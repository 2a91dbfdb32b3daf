"""Committing one metric's part of each batch."""

import logging
import time
from collections import deque
from collections.abc import Mapping

from bootstream.errors import quoted
from bootstream.pipeline import Segment, commit_segments
from bootstream.store import Writer
from bootstream_consumers.batching.batch import PendingCommit
from bootstream_consumers.checkpoint.missing_fields import MissingFields

log = logging.getLogger(__name__)

RATE_SECONDS = 10.0  # the window of the event rate: as long as the longest batch


class MetricWriter:
    """A metric's `Writer`, with its warnings and event rate. One thread at a time calls it."""

    def __init__(self, writer: Writer) -> None:
        self.writer, self.name, self._read = writer, writer.name, 0
        self._history = deque([(time.monotonic(), 0)])
        definition, resumed = writer.definition, bool(writer.positions())
        self._missing = MissingFields.of(definition, resumed)
        self._logged: set[str] = set()

    def commit(self, pending: PendingCommit) -> int:
        """Blocks. Returns the number of commits made, and raises what `commit_segments` does."""
        definition, segments, missing = self.writer.definition, [], self._missing
        for chunk in (each.unnested(definition.unnest) for each in pending.chunks):
            raw, decoded = chunk.raw_events(), chunk.decoded
            segments.append(Segment(definition, raw, chunk.positions_after, decoded.first_rows))
            missing = missing.after(decoded, segments[-1].validation.tally())
        notices = missing.notices(self._missing)
        for chunk in pending.chunks:
            for batch in chunk.batches:
                if loss := batch.loss:
                    notices[f"{loss.code}:{batch.partition}"] = loss.message
        commits = 0
        for tally in commit_segments(self.writer, pending.starts, segments, notices):
            commits += 1
            self._read += tally.read
        self._missing = missing
        self._log(notices)
        return commits

    def rate(self) -> float:
        """Events a second, as a moving average over `RATE_SECONDS`."""
        now = time.monotonic()
        self._history.append((now, self._read))
        while now - self._history[1][0] > RATE_SECONDS:
            self._history.popleft()
        then, read = self._history[0]
        return (self._read - read) / max(now - then, 1.0)

    def notify(self, notices: Mapping[str, str | None]) -> None:
        self.writer.move_positions({}, notices)
        self._log(notices)

    def _log(self, notices: Mapping[str, str | None]) -> None:
        for code, message in notices.items():
            if message is None:
                self._logged.discard(code)
            elif code not in self._logged or code.startswith("events_lost"):
                self._logged.add(code)
                log.warning("metric %s: %s", quoted(self.name), message)
