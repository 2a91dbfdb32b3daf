"""An outcome's watermark, and the expiry of the events that it has passed.

The watermark is the event time of the slowest partition of the exposures, less `lateness`. No
earlier exposure is accepted, so the events that only such an exposure would need can be deleted.
"""

import json
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from bootstream.schema import MINUTE, Join, seconds
from bootstream.store.client import Server
from bootstream.store.layout import Layout, new_id

# A partition with nothing to read for `lateness`, and at least this long, no longer holds the
# watermark back. The minimum lets a replay of old events pause.
MIN_IDLE_SECONDS = 10 * MINUTE
TICK_SECONDS = 15  # how often an idle partition is noted; each time is a write
# The watermark moves by this share of `lateness` at a time, or by a minute. Each move costs a scan
# of the table, and larger moves keep more events.
_STEP_SHARE, _MIN_STEP = 0.25, MINUTE
_RECORDS_PER_CALL = 5000  # about 5 ms of Redis's time
# A scan keeps pace with the commits: it looks at this many records for each new one. So at most
# about that share of the table is due to expire. It also gets a little time whenever it is called.
_SCANNED_PER_NEW, _SCAN_SECONDS = 3, 0.02


class Reading(NamedTuple):
    """How far a partition is read: to events of some time, or with None to its end."""

    partition: str
    position: str | None
    time: int | None


class Watermark:
    """One writer's moves of it and its scans. Methods block, and may raise `StoreError`."""

    def __init__(self, server: Server, layout: Layout, join: Join) -> None:
        self._server, self._layout = server, layout
        self._lateness, self._before = seconds(join.lateness), seconds(join.outcome.before or "0")
        self._stored: int | None = None
        self._scanned_for: int | None = None
        """The watermark when the latest scan began."""
        self._cursor: bytes | None = None
        self._owed = 0

    def advance(self, partitions: Collection[str], readings: Sequence[Reading]) -> None:
        """Store the readings and move the watermark. `partitions` are all that the source has."""
        layout = self._layout
        report = {
            "generation": layout.generation,
            "id": new_id(),
            "now": self._server.now(layout.meta),
            "partitions": list(partitions),
            "readings": [reading._asdict() for reading in readings],
            "lateness": self._lateness,
            "idle": max(self._lateness, MIN_IDLE_SECONDS),
            "tick": TICK_SECONDS,
            "step": max(_STEP_SHARE * self._lateness, _MIN_STEP),
        }
        keys = [*layout.keys("snapshot positions clocks usage"), layout.joined]
        self._stored = self._server.run("watermark", keys, [json.dumps(report)])

    def after_commit(self, new_records: int) -> None:
        """Note how many records a commit has added. Does not block."""
        self._owed += _SCANNED_PER_NEW * new_records

    def expire(self, *, finish: bool = False) -> None:
        """Scan some of the table if the watermark has moved, or with `finish` all of it."""
        layout, deadline = self._layout, time.monotonic() + _SCAN_SECONDS
        keys = [*layout.keys("snapshot usage"), layout.joined]
        while self._cursor or self._stored != self._scanned_for:
            if not self._cursor:
                self._cursor, self._scanned_for = b"0", self._stored
            given = [layout.generation, self._cursor, _RECORDS_PER_CALL, self._before, new_id()]
            if (cursor := self._server.run("expire_joined", keys, given)) is None:
                break
            self._cursor = None if cursor == b"0" else cursor
            self._owed -= _RECORDS_PER_CALL
            if not finish and self._owed <= 0 and time.monotonic() > deadline:
                break
        self._owed = 0
