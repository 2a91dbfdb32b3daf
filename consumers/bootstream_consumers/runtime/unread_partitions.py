"""Detecting partitions that another group member holds but does not read for our metrics."""

import time
from collections.abc import Mapping

from bootstream_consumers.sources.reader import Reader, first_few

# Longer than any rebalance, and than a long batch with its commit.
CHECK_SECONDS = 60.0
_FIRST_CHECK_SECONDS = 5.0  # early, since it only records offsets for the next check


class UnreadPartitions:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._due = time.monotonic() + min(CHECK_SECONDS, _FIRST_CHECK_SECONDS)
        self._waiting: dict[str, int] | None = None

    def check(self, slowest: Mapping[str, str]) -> dict[str, str | None]:
        """Warnings to set or clear: a partition is unread if it had a backlog and has not moved."""
        if time.monotonic() < self._due:
            return {}
        self._due = time.monotonic() + CHECK_SECONDS
        reader, earlier = self._reader, self._waiting
        held = reader.held()
        self._waiting = {
            partition: at
            for partition, end in reader.ends().items()
            if partition not in held
            and max(at := reader.offset(partition, slowest.get(partition)), 0)
            < reader.offset(partition, end)
        }
        if earlier is None:
            return {}
        unread = sorted(p for p, at in self._waiting.items() if earlier.get(p) == at)
        message = (
            f"messages wait unread in {first_few(unread)}, held by a consumer that is stuck or "
            "has other metrics or another store; give each deployment a group of its own"
        )
        return {"unread_partitions": message if unread else None}
