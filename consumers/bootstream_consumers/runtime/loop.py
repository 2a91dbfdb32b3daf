"""The consume loop: read from the stored positions, and commit while the next batch is read."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from threading import Event

from bootstream.errors import BootstreamError
from bootstream_consumers.batching.batch import Batch
from bootstream_consumers.checkpoint.committer import Committer, Stored
from bootstream_consumers.decoding.messages import Decoder
from bootstream_consumers.runtime.batch_timer import POLL_SECONDS, Pace
from bootstream_consumers.runtime.unread_partitions import UnreadWatch
from bootstream_consumers.sources.reader import Reader

Report = Callable[[bool, Mapping[str, int | None], int], None]
"""Hears whether any partition is held, each metric's lag, and how many more events were read."""

# A loop that has had nothing to do for this long, and no failure, is taken to be sound.
IDLE_PROOF_SECONDS = 5.0


class Loop:
    """Reads one open source until stopped, or until something raises. It keeps nothing that the
    store does not, so after any failure a new loop simply starts from the stored positions."""

    def __init__(
        self, reader: Reader, decoder: Decoder, committer: Committer, latest: bool, report: Report
    ) -> None:
        self._reader, self._decoder, self._committer = reader, decoder, committer
        self._latest, self._report = latest, report
        self._unread = UnreadWatch(reader)
        self._leading = False

    def run(self, stop: Event, sound: Callable[[], None]) -> None:
        """Returns once `stop` is set or every metric is dropped.

        Calls `sound` whenever a batch has shown that both the source and the store work.
        """
        began, proving = time.monotonic(), False
        committing = self._committer.commit({})
        expected = self._settle(committing)
        while expected and not stop.is_set():
            if self._pin(expected):
                committing = self._committer.commit({})
                expected = self._settle(committing)
                continue

            # 1. Read on from where each metric will be once the commit under way has landed.
            batch = Batch(self._reader, self._decoder, expected)
            failure = self._fill(batch, committing, stop)
            self._reader.confirm()

            # 2. Learn where the metrics really are. A commit that does not follow is dropped: a
            #    rival got there first, or the store went back. The next read starts from there.
            stored = self._settle(committing)
            if proving and not failure:
                sound()
            commits = {
                metric: pending
                for metric, pending in batch.pending.items()
                if metric in stored and pending.follows(stored[metric])
            }

            # 3. Commit, even nothing: its reply is how an idle consumer sees a position move.
            committing = self._committer.commit(commits)
            expected = stored | {name: {**stored[name], **commits[name].ends} for name in commits}
            self._tell(expected, batch.events)
            if failure:
                self._settle(committing)
                raise failure
            proving = self._is_proof(batch) or time.monotonic() - began > IDLE_PROOF_SECONDS
        self._tell(self._settle(committing), 0)

    def _fill(
        self, batch: Batch, committing: Future[Stored], stop: Event
    ) -> BootstreamError | None:
        """Returns what cut the reading short, so that what came before is still committed."""
        reader = self._reader
        # While a new metric catches up, it takes turns with those that are up to date.
        behind, ahead = batch.starts(leading=False), batch.starts(leading=True)
        apart = [
            partition
            for partition, position in ahead.items()
            if reader.offset(partition, position) != reader.offset(partition, behind[partition])
        ]
        self._leading = not self._leading and any(reader.lag(p, ahead[p]) != 0 for p in apart)
        pace = Pace(self._committer.seconds, brief=bool(apart) and not self._leading)
        starts = {metric: pending.starts for metric, pending in batch.pending.items()}
        try:
            try:
                reader.seek(ahead if self._leading else behind)
                while not stop.is_set() and batch.partitions == frozenset(reader.held()):
                    batch.add(reader.read(POLL_SECONDS))
                    lag = sum(reader.lag(*reached) or 0 for reached in batch.reached.items())
                    if pace.is_due(batch, lag, committing.done()):
                        break
                    if pace.is_time_to_report():
                        self._tell(starts, 0)
            finally:
                batch.decode()
        except BootstreamError as error:
            return error
        return None

    def _is_proof(self, batch: Batch) -> bool:
        """Reading nothing proves little, unless there is nothing to read."""
        lags = {self._reader.lag(*start) for start in batch.starts(leading=False).items()}
        return batch.messages > 0 or lags == {0}

    def _settle(self, committing: Future[Stored]) -> Stored:
        while not wait([committing], POLL_SECONDS).done:
            self._reader.held()  # a long commit must not cost the partitions
        stored = committing.result()
        if slowest := self._slowest(stored):
            held = self._reader.held()
            self._reader.committed({p: at for p, at in slowest.items() if p in held})
        if stored and (notices := self._unread.look(slowest)):
            self._committer.notify(notices)
        return stored

    def _slowest(self, stored: Stored) -> dict[str, str]:
        """The lowest position in each partition where every metric has one."""
        everyone = list(stored.values())
        return {
            partition: min(
                (at[partition] for at in everyone),
                key=lambda position: self._reader.offset(partition, position),
            )
            for partition in (everyone[0] if everyone else ())
            if self._reader.reads(partition) and all(partition in at for at in everyone)
        }

    def _pin(self, expected: Stored) -> bool:
        """Store the positions that move with no reading. Returns whether there were any."""
        pinned = False
        for metric, at in expected.items():
            # A new metric starts at the end of every partition at once. A partition that is
            # added later then has no position, and is rightly read from its beginning.
            positions = self._reader.recall(at) | (self._reader.ends(at) if self._latest else {})
            if positions:
                self._committer.pin(metric, at, positions)
                pinned = True
        return pinned

    def _tell(self, positions: Stored, events: int) -> None:
        held = self._reader.held()
        lags = {}
        for metric, at in positions.items():
            known = [self._reader.lag(partition, at.get(partition)) for partition in held]
            lags[metric] = None if None in known else sum(lag or 0 for lag in known)
        self._report(bool(held), lags, events)
