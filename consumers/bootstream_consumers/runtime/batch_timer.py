"""When a batch ends: soon while the consumer keeps up, and late while it is behind."""

import time

from bootstream_consumers.batching.batch import Batch

POLL_SECONDS = 0.1
LINGER_SECONDS = 0.2
IDLE_SECONDS = 0.5
# A commit costs much the same for few events as for many, so a backlog gets long batches.
READING_PER_COMMIT = 10
BEHIND_SECONDS = (1.0, 10.0)
# The turn of a metric that is catching up, while others wait for new events.
BRIEF_SECONDS = 0.7
MAX_BATCH_BYTES = 128 * 2**20


class Pace:
    """Times one batch. `commit_seconds` is what the last commit took."""

    def __init__(self, commit_seconds: float, *, brief: bool) -> None:
        least, most = BEHIND_SECONDS
        longest = min(max(READING_PER_COMMIT * commit_seconds, least), most)
        self._longest = BRIEF_SECONDS if brief else longest
        self._began = self._grew = self._reported = time.monotonic()
        self._first: float | None = None
        self._messages = 0

    def is_due(self, batch: Batch, lag: int, store_is_free: bool) -> bool:
        now = time.monotonic()
        if batch.messages > self._messages:
            self._messages, self._grew = batch.messages, now
            self._first = self._first or now
        if self._first is None:
            return now - self._began >= IDLE_SECONDS
        if batch.size >= MAX_BATCH_BYTES:
            return True
        age = now - self._first
        if age < LINGER_SECONDS or not store_is_free:
            return False
        # Lag that brings no messages, such as an open transaction's, is no backlog.
        flowing = now - self._grew < IDLE_SECONDS
        behind = flowing and lag > batch.messages * LINGER_SECONDS / age
        return not behind or age >= self._longest

    def is_time_to_report(self) -> bool:
        if due := time.monotonic() - self._reported >= IDLE_SECONDS:
            self._reported = time.monotonic()
        return due
