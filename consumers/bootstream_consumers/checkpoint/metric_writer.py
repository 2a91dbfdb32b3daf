"""Committing one metric's share of each batch."""

import logging
import time
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import groupby

from bootstream.errors import quoted
from bootstream.schema.tally import Tally
from bootstream.store.store import BatchTooLarge, Move, Writer
from bootstream_consumers.batching.batch import Positions
from bootstream_consumers.batching.chunk import Span
from bootstream_consumers.checkpoint.missing_fields import MissingFields

log = logging.getLogger(__name__)

RATE_SECONDS = 10.0


class MetricWriter:
    """A metric as a consumer writes it. One thread at a time calls it."""

    def __init__(self, writer: Writer) -> None:
        self.writer = writer
        self.commits = self._read = 0
        self._history = deque([(time.monotonic(), 0)])
        self._absence = MissingFields.begin(writer.definition, resumed=bool(writer.positions()))
        self._logged: set[str] = set()

    def commit(self, starts: Positions, spans: Sequence[Span]) -> None:
        """Count the spans and move past them, in as few commits as fit.

        Raises what `Writer.commit` does, except `BatchTooLarge`.
        """
        batches, tally, absence = [], Tally(), self._absence
        for chunk, own in groupby(filter(len, spans), lambda span: span.chunk):
            events, counted = chunk.events(self.writer.definition, list(own))
            batches.append(events)
            tally += counted
            absence = absence.after(chunk.decoded, counted)
        ends = {span.run.partition: span.position for span in spans}
        moves = {partition: Move(starts.get(partition), end) for partition, end in ends.items()}
        notices = absence.notices(self._absence)
        notices |= {f"events_lost:{s.run.partition}": s.run.loss for s in spans if s.run.loss}
        try:
            if sum(map(len, spans)) > 1:
                self.writer.commit(batches, tally, moves, notices)
            else:
                self.writer.commit(batches, tally, moves, notices, max_bytes=None)
        except BatchTooLarge:
            del batches
            first, second = _halves(spans)
            self.commit(starts, first)
            self.commit({**starts, **{s.run.partition: s.position for s in first}}, second)
            return
        self._absence = absence
        self.commits += 1
        self._read += tally.read
        self._log(notices)

    def rate(self) -> float:
        """Events a second of late. A commit may come only every few seconds, so it is smoothed."""
        now = time.monotonic()
        self._history.append((now, self._read))
        while now - self._history[1][0] > RATE_SECONDS:
            self._history.popleft()
        then, read = self._history[0]
        return (self._read - read) / max(now - then, 1.0)

    def notify(self, notices: Mapping[str, str | None]) -> None:
        self.writer.commit([], Tally(), {}, notices)
        self._log(notices)

    def _log(self, notices: Mapping[str, str | None]) -> None:
        for code, message in notices.items():
            if message is None:
                self._logged.discard(code)
            elif code not in self._logged or code.startswith("events_lost"):
                self._logged.add(code)
                log.warning("metric %s: %s", quoted(self.writer.name), message)


def _halves(spans: Sequence[Span]) -> tuple[Sequence[Span], Sequence[Span]]:
    if len(spans) == 1:
        first, second = spans[0].halves()
        return [first], [second]
    return spans[: len(spans) // 2], spans[len(spans) // 2 :]
