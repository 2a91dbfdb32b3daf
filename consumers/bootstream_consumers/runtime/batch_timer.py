"""When a batch ends: soon while the consumer keeps up, and late while it is behind."""

import time

from bootstream_consumers.batching.batch import MAX_BATCH_BYTES, Batch

POLL_SECONDS = 0.1  # the longest wait in a read, and so the delay in noticing a stop
LINGER_SECONDS = 0.2  # trades the delay of results against the store's load: 5 commits a second
IDLE_SECONDS = 0.5  # with no messages: how often positions are read and lag is reported
# A commit costs much the same for few events as for many, so a backlog gets long batches.
READING_PER_COMMIT = 10  # commits then take about a tenth of the time
BEHIND_SECONDS = (1.0, 10.0)  # limits on such a batch, so that results still update
CATCH_UP_SECONDS = 0.7  # the turn of a metric that is catching up; it delays the others this long


class BatchTimer:
    """Times one batch. `commit_seconds` is how long the last one took to write."""

    def __init__(self, commit_seconds: float, *, catching_up: bool) -> None:
        least, most = BEHIND_SECONDS
        longest = min(max(READING_PER_COMMIT * commit_seconds, least), most)
        self._longest = CATCH_UP_SECONDS if catching_up else longest
        self._began = self._last_message = self._reported = time.monotonic()
        self._first_message: float | None = None
        self._messages = 0

    def is_due(self, batch: Batch, lag: int, store_is_free: bool) -> bool:
        """Whether to end the batch. Call it after each read. `lag` is in messages."""
        now = time.monotonic()
        if batch.messages > self._messages:
            self._messages, self._last_message = batch.messages, now
            self._first_message = self._first_message or now
        if self._first_message is None:
            return now - self._began >= IDLE_SECONDS
        if batch.size >= MAX_BATCH_BYTES:
            return True
        age = now - self._first_message
        if age < LINGER_SECONDS or not store_is_free:
            return False
        # Lag that brings no messages, such as an open transaction's, is not a backlog.
        flowing = now - self._last_message < IDLE_SECONDS
        behind = flowing and lag > batch.messages * LINGER_SECONDS / age
        return not behind or age >= self._longest

    def is_time_to_report(self) -> bool:
        if due := time.monotonic() - self._reported >= IDLE_SECONDS:
            self._reported = time.monotonic()
        return due
