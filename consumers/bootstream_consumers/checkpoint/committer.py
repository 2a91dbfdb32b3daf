"""The thread that writes to the store, so that one batch is committed while the next is read."""

import logging
import time
from collections.abc import Callable, Container, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from bootstream.errors import StoreError, UnknownMetricError, quoted
from bootstream.pipeline import Positions
from bootstream.schema import Definition
from bootstream.store import MetricDropped, Move, PositionMoved, Store
from bootstream_consumers.batching.batch import PendingCommit
from bootstream_consumers.checkpoint.metric_writer import MetricWriter

log = logging.getLogger(__name__)

T = TypeVar("T")

BEAT_SECONDS = 1.0

Stored = dict[str, Positions]
"""By metric. One that was dropped is left out."""


class Committer:
    """Its methods queue work and return at once. A future may raise `StoreError`."""

    def __init__(self, store: Store, consumer: str, metrics: Mapping[str, Definition]) -> None:
        self._store, self._consumer, self._metrics = store, consumer, metrics
        self._writers: dict[str, MetricWriter] = {}
        self._thread = ThreadPoolExecutor(1, "commit")
        self._beating: Future[Any] | None = None
        self._beat_due, self._told = 0.0, ("", "")
        self.dropped: list[str] = []
        self.commits = 0
        self.seconds = 0.0
        """How long the last batch took to commit."""

    def commit(self, pending: Mapping[str, PendingCommit]) -> Future[Stored]:
        """Make each pending commit, and then tell every metric's stored positions."""
        return self._thread.submit(self._commit, pending)

    def pin(self, name: str, starts: Positions, ends: Positions) -> None:
        """Move a metric's positions with no events, unless another consumer has. Blocks."""
        moves = {partition: Move(starts.get(partition), end) for partition, end in ends.items()}
        self._thread.submit(self._each, lambda each: each.writer.mark(moves, {}), [name]).result()

    def notify(self, notices: Mapping[str, str | None]) -> None:
        self._thread.submit(self._each, lambda metric: metric.notify(notices))

    def beat(self, state: str, detail: str, lags: Mapping[str, int | None]) -> None:
        """Tell each metric how this consumer does, unless it was told the same a moment ago."""

        def beat(metric: MetricWriter) -> None:
            metric.writer.beat(self._consumer, state, detail, lags.get(metric.name), metric.rate())

        due = time.monotonic() >= self._beat_due or (state, detail) != self._told
        if due and (self._beating is None or self._beating.done()):
            self._beat_due, self._told = time.monotonic() + BEAT_SECONDS, (state, detail)
            self._beating = self._thread.submit(self._each, beat)

    def close(self) -> None:
        """Blocks until what was queued is done."""
        self._thread.shutdown()
        with suppress(StoreError):
            self._each(lambda metric: metric.writer.leave(self._consumer))

    def _commit(self, pending: Mapping[str, PendingCommit]) -> Stored:
        self._take_back()
        for name, definition in self._metrics.items():
            if name not in self._writers and name not in self.dropped:
                self._writers[name] = MetricWriter(self._store.writer(name, definition))

        def commit(metric: MetricWriter) -> None:
            self.commits += metric.commit(pending[metric.name])

        if names := [name for name, each in pending.items() if each.chunks]:
            began = time.monotonic()
            self._each(commit, names)
            self.seconds = time.monotonic() - began
        return self._each(lambda metric: metric.writer.positions())

    def _take_back(self) -> None:
        """Feed a dropped metric once another process has made it anew. That one is in our group,
        so the metric would otherwise lack the events of every partition that we hold."""
        for name in list(self.dropped):
            with suppress(UnknownMetricError):
                ours, stored = self._metrics[name], self._store.definition(name)
                if stored.source == ours.source and not stored.differences(ours):
                    log.info("metric %s was made anew, and is consumed again", quoted(name))
                    self.dropped.remove(name)

    def _each(self, act: Callable[[MetricWriter], T], only: Container[str] = ()) -> dict[str, T]:
        results = {}
        for name in [name for name in self._writers if not only or name in only]:
            try:
                results[name] = act(self._writers[name])
            except PositionMoved:
                log.info("metric %s: its position moved; reading on from there", quoted(name))
            except MetricDropped:
                log.warning(
                    "metric %s was dropped and is no longer consumed; restart to count it anew",
                    quoted(name),
                )
                del self._writers[name]
                self.dropped.append(name)
        return results
