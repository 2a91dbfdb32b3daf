"""Staying in a consumer group, on a thread that does nothing else.

kafka-python finishes a join only inside a poll, and starts it over if it ends between two. This
thread is always inside one, however long a commit or an outage of the store takes.
"""

import threading
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress

from bootstream.store import Store
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.fingerprint import fingerprint
from bootstream_consumers.sources.kafka.client import REQUEST_SECONDS, Client, Member, Partition

POLL_SECONDS = 0.5
_STORE_ID = "bootstream:store-id"


def group_name(store: Store, source: KafkaSource, metrics: Iterable[str]) -> str:
    """Members of a group split its partitions, so only consumers that feed the same metrics in
    the same store may share one. Positions are in the store, so a new group loses nothing."""
    if source.group:
        return source.group
    with store.reaching():
        if (identity := store.client.get(_STORE_ID)) is None:
            store.client.set(_STORE_ID, uuid.uuid4().hex, nx=True)
            identity = store.client.get(_STORE_ID)
    return f"bootstream-{fingerprint(repr(identity), *sorted(source.topic), '', *sorted(metrics))}"


class Membership:
    def __init__(self, client: Client, group: str) -> None:
        self._client = client
        self._held: frozenset[Partition] = frozenset()
        self._offsets: Mapping[Partition, int] = {}
        self._failure: Exception | None = None
        self._leaving = threading.Event()
        member = client.join(group)
        self._thread = threading.Thread(target=self._run, args=[member], name=group, daemon=True)
        self._thread.start()

    def held(self) -> frozenset[Partition]:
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
            while not self._leaving.is_set():
                self._held = member.poll(POLL_SECONDS)
                if (offsets := self._own_offsets()) and offsets != sent:
                    member.commit(sent := offsets, wait=False)
            if offsets := self._own_offsets():
                member.commit(offsets, wait=True)
        except Exception as error:  # whatever the library raises, the reader must hear of it
            self._failure = error
        finally:
            with suppress(Exception):
                member.close()

    def _own_offsets(self) -> dict[Partition, int]:
        return {partition: at for partition, at in self._offsets.items() if partition in self._held}
