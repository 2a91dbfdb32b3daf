"""The thread that writes to the store, so that one batch is committed while the next is read."""

import logging
import time
from collections.abc import Callable, Container, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, TypeVar

from bootstream.errors import DefinitionConflictError, StoreError, UnknownMetricError, quoted
from bootstream.kernel import usable_cores
from bootstream.pipeline import Positions
from bootstream.schema import Definition
from bootstream.store import MetricDropped, Move, PositionMoved, Store
from bootstream_consumers.batching.batch import PendingCommit
from bootstream_consumers.checkpoint.metric_writer import MetricWriter

log = logging.getLogger(__name__)

T = TypeVar("T")

HEARTBEAT_SECONDS = 1.0  # keeps the status current, for one small write to each metric
# Each holds a commit in memory. More are not needed, as the kernel has threads of its own.
MAX_METRICS_AT_ONCE = 2

Stored = dict[str, Positions]
"""The stored positions of each metric that is being consumed."""


class Committer:
    """Writes for all the metrics of one source.

    One thread calls it. Its methods queue work and return, unless they say that they block.
    """

    def __init__(
        self, store: Store, consumer: str, metrics: Mapping[str, Definition], source: str
    ) -> None:
        self._store, self._consumer, self._metrics, self._source = store, consumer, metrics, source
        self._writers: dict[str, MetricWriter] = {}
        self._thread = ThreadPoolExecutor(1, "commit")
        self._workers = ThreadPoolExecutor(min(usable_cores(), MAX_METRICS_AT_ONCE), "metric")
        self._heartbeat: Future[Any] | None = None
        self._due, self._last_sent = 0.0, ("", "")
        self.dropped: list[str] = []
        self.conflicts: Mapping[str, str] = {}
        """The cause for each metric that is stored with another definition, and so is left out."""
        self.commits = 0
        self.seconds = 0.0
        """How long the last batch took to write, without weighting, which batching cannot save."""

    def commit(self, pending: Mapping[str, PendingCommit]) -> Future[Stored]:
        """Commit, and then read the stored positions. The future may raise `StoreError`."""
        return self._thread.submit(self._commit, pending)

    def move(self, name: str, starts: Positions, ends: Positions) -> None:
        """Move a metric's positions with no events, if they are still at `starts`. Blocks."""
        moves = {partition: Move(starts.get(partition), end) for partition, end in ends.items()}
        self._thread.submit(
            self._each, lambda each: each.writer.move_positions(moves, {}), [name]
        ).result()

    def notify(self, notices: Mapping[str, str | None]) -> None:
        """Set warnings on every metric, by code. None clears one."""
        self._thread.submit(self._each, lambda metric: metric.notify(notices))

    def heartbeat(self, state: str, detail: str, lags: Mapping[str, int | None]) -> None:
        """Store this consumer's state with each metric, if it changed or a heartbeat is due."""

        def send(metric: MetricWriter) -> None:
            metric.writer.heartbeat(
                self._consumer, state, detail, lags.get(metric.name), metric.rate()
            )

        def send_all() -> None:
            self._each(send)
            for name, cause in self.conflicts.items():
                with suppress(UnknownMetricError):
                    self._store.report_conflict(name, self._consumer, cause)

        due = time.monotonic() >= self._due or (state, detail) != self._last_sent
        if due and (self._heartbeat is None or self._heartbeat.done()):
            self._due, self._last_sent = time.monotonic() + HEARTBEAT_SECONDS, (state, detail)
            self._heartbeat = self._thread.submit(send_all)

    def close(self) -> None:
        """Finish the queued work, and remove this consumer from each status. Blocks."""
        self._thread.shutdown()
        self._workers.shutdown()
        with suppress(StoreError):
            self._each(lambda metric: metric.writer.remove_consumer(self._consumer))
            for name in self.conflicts:
                with suppress(UnknownMetricError):
                    self._store.report_conflict(name, self._consumer, None)

    def _commit(self, pending: Mapping[str, PendingCommit]) -> Stored:
        self._resume_recreated()
        self._review_conflicts()
        self._open_writers()
        if names := [name for name in self._writers if name in pending and pending[name].chunks]:
            writers = [self._writers[name].writer for name in names]
            before = sum(each.busy_seconds for each in writers)
            self._commit_side_by_side({name: pending[name] for name in names})
            self.seconds = sum(each.busy_seconds for each in writers) - before
        else:
            self._each(lambda metric: metric.writer.maintain())
        if pending:
            self._each(lambda metric: metric.advance_watermark(pending[metric.name]), pending)
        return self._each(lambda metric: metric.writer.positions())

    def _open_writers(self) -> None:
        for name, definition in self._metrics.items():
            if not (name in self._writers or name in self.dropped or name in self.conflicts):
                try:
                    writer = self._store.writer(name, definition, self._source)
                    self._writers[name] = MetricWriter(writer, self._source)
                except DefinitionConflictError as error:
                    self._leave_out(name, error)

    def _commit_side_by_side(self, pending: Mapping[str, PendingCommit]) -> None:
        """Metrics share no keys, so each may have a thread. It returns once none is running."""
        futures = {
            name: self._workers.submit(self._writers[name].commit, each)
            for name, each in pending.items()
        }

        def count(metric: MetricWriter) -> None:
            self.commits += futures[metric.name].result()

        try:
            self._each(count, futures)
        finally:
            wait([future for future in futures.values() if not future.cancel()])

    def _resume_recreated(self) -> None:
        """Resume a dropped metric that another process has created again. That process is in our
        group, so the metric would otherwise miss the events of the partitions that we hold."""
        for name in list(self.dropped):
            with suppress(UnknownMetricError):
                ours, stored = self._metrics[name], self._store.definition(name)
                if stored.sources == ours.sources and not stored.differences(ours):
                    log.info("metric %s was recreated, and is consumed again", quoted(name))
                    self.dropped.remove(name)

    def _review_conflicts(self) -> None:
        """Resume a metric whose stored definition has come to agree with ours."""
        for name in self.conflicts:
            try:
                if self._store.definition(name).differences(self._metrics[name]):
                    continue
                log.info("metric %s no longer conflicts, and is consumed again", quoted(name))
                self._store.report_conflict(name, self._consumer, None)
            except UnknownMetricError:
                self._stop_consuming(name)
            self.conflicts = {other: why for other, why in self.conflicts.items() if other != name}

    def _leave_out(self, name: str, error: DefinitionConflictError) -> None:
        log.error("%s. It is not consumed; the other metrics are", error)
        self._writers.pop(name, None)
        self.conflicts = {**self.conflicts, name: str(error)}  # a new dict: other threads read it

    def _stop_consuming(self, name: str) -> None:
        log.warning(
            "metric %s was dropped and is no longer consumed; restart to count it again",
            quoted(name),
        )
        self._writers.pop(name, None)
        self.dropped.append(name)

    def _each(self, call: Callable[[MetricWriter], T], only: Container[str] = ()) -> dict[str, T]:
        """Call it for every metric, or for `only` if given. A rejected commit has no result."""
        results = {}
        for name in [name for name in self._writers if not only or name in only]:
            try:
                results[name] = call(self._writers[name])
            except PositionMoved:
                log.info("metric %s: its position moved; continuing from there", quoted(name))
            except MetricDropped:
                self._stop_consuming(name)
            except DefinitionConflictError as error:
                self._leave_out(name, error)
        return results
