"""Changes to stored places, as the commands that make them and keep the bookkeeping right."""

from bootstream.cells import Bucket
from bootstream.schema import Definition
from bootstream.store.client import Command
from bootstream.store.entries import Lists, Usage
from bootstream.store.erasure.lock import Lock
from bootstream.store.layout import Layout, Place, bucket_name, kinds_in, new_id
from bootstream.store.paging import BYTES_PER_CALL

_MAX_COMMANDS = 5000  # about 10 ms of Redis's time


class Changes:
    """Collects commands, and sends them between two units that must each be atomic."""

    def __init__(self, lock: Lock, layout: Layout, definition: Definition) -> None:
        self._lock, self._layout, self._definition = lock, layout, definition
        self._commands: list[Command] = []
        self._buckets: set[Bucket] = set()
        self._bytes = 0

    def add(self, *commands: Command) -> None:
        self._commands += commands

    def replace(self, place: Place, lists: Lists = ()) -> None:
        """Give a place these entries in place of its own, or delete it if there are none."""
        layout = self._layout
        keys = layout.lists(kinds_in(place.bucket, self._definition), place)
        self.add(*(("UNLINK", key) for key in keys))
        self.add(*(("RPUSH", key, *new) for key, new in zip(keys, lists, strict=False) if new))
        usage = Usage.of(lists, self._definition) if lists and lists[0] else None
        self.add(("USAGE", layout.cells(place.bucket), place.field, usage.text if usage else ""))
        self._buckets.add(place.bucket)
        self._bytes += usage.size if usage else 0

    def end_unit(self) -> None:
        """What was added so far may be sent now."""
        if self._bytes >= BYTES_PER_CALL or len(self._commands) >= _MAX_COMMANDS:
            self.send()

    def send(self) -> None:
        """Blocks, and may raise `StoreError`."""
        versions = [
            ("HSET", self._layout.key("versions"), bucket_name(b), new_id()) for b in self._buckets
        ]
        self._lock.run([*self._commands, *versions])
        self._commands, self._buckets, self._bytes = [], set(), 0
