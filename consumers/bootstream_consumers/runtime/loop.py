"""The consume loop: read from the stored positions, and commit while the next batch is read."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from functools import partial
from threading import Event

from bootstream.errors import BootstreamError
from bootstream_consumers.batching.batch import Batch
from bootstream_consumers.checkpoint.committer import Committer, Stored
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.runtime.batch_timer import POLL_SECONDS, BatchTimer
from bootstream_consumers.runtime.unread_partitions import UnreadPartitions
from bootstream_consumers.sources.reader import Reader

Report = Callable[[bool, Mapping[str, int | None], int], None]
"""Receives: whether any partition is held, each metric's lag, and the number of new events."""

# A loop with no messages and no failure for this long is healthy. Less time could hide an outage.
HEALTHY_IDLE_SECONDS = 5.0


class ConsumeLoop:
    """Reads one open source. After any failure, a new loop starts from the stored positions."""

    def __init__(
        self, reader: Reader, decoder: Decoder, committer: Committer, latest: bool, report: Report
    ) -> None:
        self._reader, self._decoder, self._committer = reader, decoder, committer
        self._latest, self._report = latest, report
        self._unread = UnreadPartitions(reader)
        self._leading = False
        self._notified: object = None

    def run(self, stop: Event, on_healthy: Callable[[], None]) -> None:
        """Blocks until `stop` is set, no metric is left, or the conflicting metrics change.

        Raises in an outage. Calls `on_healthy` whenever a batch has shown that both the source
        and the store work.
        """
        began, healthy, conflicts = time.monotonic(), False, self._committer.conflicts
        committing = self._committer.commit({})
        expected = self._await_commit(committing)
        while expected and not stop.is_set() and self._committer.conflicts == conflicts:
            if self._move_positions(expected):
                committing = self._committer.commit({})
                expected = self._await_commit(committing)
                continue

            # 1. Read from where each metric will be once the commit in progress has succeeded.
            batch = Batch(self._reader, self._decoder, expected)
            failure = self._read_batch(batch, committing, stop)
            self._reader.validate()

            # 2. Get the stored positions. Discard a commit that does not start at them: another
            #    consumer was first, or the store lost writes. The next read starts from them.
            stored = self._await_commit(committing)
            if healthy and not failure:
                on_healthy()
            commits = {
                metric: pending
                for metric, pending in batch.pending.items()
                if metric in stored and pending.starts_at(stored[metric])
            }

            # 3. Commit even if empty: the reply shows an idle consumer that a position has moved.
            committing = self._committer.commit(commits)
            expected = stored | {name: {**stored[name], **commits[name].ends} for name in commits}
            self._report_lag(expected, batch.events)
            if failure:
                self._await_commit(committing)
                raise failure
            healthy = self._shows_health(batch) or time.monotonic() - began > HEALTHY_IDLE_SECONDS
        self._report_lag(self._await_commit(committing), 0)

    def _read_batch(
        self, batch: Batch, committing: Future[Stored], stop: Event
    ) -> BootstreamError | None:
        """Returns an error without raising it, so that the messages before it are committed."""
        reader = self._reader
        # While a new metric catches up, it takes turns with those that are up to date.
        behind, ahead = batch.starts(leading=False), batch.starts(leading=True)
        uneven = [p for p in ahead if reader.offset(p, ahead[p]) != reader.offset(p, behind[p])]
        self._leading = not self._leading and any(reader.lag(p, ahead[p]) != 0 for p in uneven)
        timer = BatchTimer(self._committer.seconds, catching_up=bool(uneven) and not self._leading)
        starts = {metric: pending.starts for metric, pending in batch.pending.items()}
        try:
            try:
                reader.seek(ahead if self._leading else behind)
                while not stop.is_set() and batch.partitions == frozenset(reader.held()):
                    batch.add(reader.read(POLL_SECONDS))
                    lag = sum(reader.lag(*reached) or 0 for reached in batch.reached.items())
                    if timer.is_due(batch, lag, committing.done()):
                        break
                    if timer.is_time_to_report():
                        self._report_lag(starts, 0)
            finally:
                batch.finish()
        except BootstreamError as error:
            return error
        return None

    def _shows_health(self, batch: Batch) -> bool:
        """An empty batch shows that the source works only if there is no lag."""
        lags = {self._reader.lag(*start) for start in batch.starts(leading=False).items()}
        return batch.messages > 0 or lags == {0}

    def _await_commit(self, committing: Future[Stored]) -> Stored:
        while not wait([committing], POLL_SECONDS).done:
            self._reader.held()  # renews a lease, which must not expire in a long commit
        stored = committing.result()
        if slowest := self._slowest(stored):
            held = self._reader.held()
            self._reader.on_commit({p: at for p, at in slowest.items() if p in held})
        if stored and (notices := self._unread.check(slowest)):
            self._committer.notify(notices)
        if (notices := self._reader.notices()) and self._notified != (notices, set(stored)):
            self._committer.notify(notices)
            self._notified = notices, set(stored)
        return stored

    def _slowest(self, stored: Stored) -> dict[str, str]:
        """The lowest position in each partition where every metric has one."""
        metrics, offset = list(stored.values()), self._reader.offset
        return {
            partition: min((at[partition] for at in metrics), key=partial(offset, partition))
            for partition in (metrics[0] if metrics else ())
            if self._reader.has_partition(partition) and all(partition in at for at in metrics)
        }

    def _move_positions(self, expected: Stored) -> bool:
        """Store the positions that change without reading. Returns whether there were any."""
        moved = False
        for metric, at in expected.items():
            # A new metric starts at the end of every partition at once. A partition that is
            # added later then has no position, and so is read from its beginning.
            ends = self._reader.ends(at) if self._latest else {}
            if positions := self._reader.position_updates(at) | ends:
                self._committer.move(metric, at, positions)
                moved = True
        return moved

    def _report_lag(self, positions: Stored, events: int) -> None:
        held = self._reader.held()
        lags = {}
        for metric, at in positions.items():
            known = [self._reader.lag(partition, at.get(partition)) for partition in held]
            lags[metric] = None if None in known else sum(lag or 0 for lag in known)
        self._report(bool(held), lags, events)
