"""Membership of a consumer group, on a thread that does nothing else.

kafka-python finishes a join only inside a poll, and starts it over if it ends between two. This
thread is always inside one, however long a commit or an outage of the store takes.
"""

import logging
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

from bootstream.errors import quoted
from bootstream.store import Store
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.fingerprint import fingerprint
from bootstream_consumers.sources.kafka.client import REQUEST_SECONDS, Client, Member
from bootstream_consumers.sources.kafka.options import session_seconds
from bootstream_consumers.sources.kafka.position import Partition

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5  # how soon a new assignment or a request to leave is noticed
# A normal rebalance ends within three session time-outs, even if a member dies in it.
STUCK_SESSIONS = 4


def group_name(store: Store, source: KafkaSource, metrics: Iterable[str]) -> str:
    """Members of a group split its partitions, so only consumers that feed the same metrics in
    the same store may share one. Positions are in the store, so a new group loses nothing."""
    if source.group:
        return source.group
    identity = store.identity()
    return f"bootstream-{fingerprint(repr(identity), *sorted(source.topic), '', *sorted(metrics))}"


class Membership:
    """Joins the group and commits offsets in the background. `leave` waits for the thread."""

    def __init__(self, client: Client, group: str) -> None:
        self._client, self._group = client, group
        self._held: frozenset[Partition] | None = frozenset()
        self._offsets: Mapping[Partition, int] = {}
        self._failure: Exception | None = None
        self._leaving = threading.Event()
        member = client.join(group)
        self._thread = threading.Thread(target=self._run, args=[member], name=group, daemon=True)
        self._thread.start()

    def held(self) -> frozenset[Partition] | None:
        """The assigned partitions, or None if a rebalance is stuck: then read all partitions."""
        if self._failure:
            raise self._client.down(f"the group cannot be joined: {self._failure}")
        return self._held

    def commit(self, offsets: Mapping[Partition, int]) -> None:
        self._offsets = offsets

    def leave(self) -> None:
        self._leaving.set()
        self._thread.join(2 * REQUEST_SECONDS)

    def _run(self, member: Member) -> None:
        sent: Mapping[Partition, int] = {}
        try:
            limit = STUCK_SESSIONS * session_seconds(self._client.source.options)
            joined = time.monotonic()
            while not self._leaving.is_set():
                if (held := member.poll(POLL_SECONDS)) is not None:
                    self._held, joined = held, time.monotonic()
                elif self._held is not None and time.monotonic() - joined > limit:
                    self._held = None
                    log.warning(
                        "group %s has been rebalancing for %.0f s; reading every partition until "
                        "that ends",
                        quoted(self._group),
                        limit,
                    )
                if (offsets := self._own_offsets()) and offsets != sent:
                    member.commit(sent := offsets, wait=False)
            if offsets := self._own_offsets():
                member.commit(offsets, wait=True)
        except Exception as error:  # whatever the library raises, `held` must report it
            self._failure = error
        finally:
            with suppress(Exception):
                member.close()

    def _own_offsets(self) -> dict[Partition, int]:
        held = self._held or ()
        return {partition: at for partition, at in self._offsets.items() if partition in held}
