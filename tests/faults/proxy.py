"""A TCP proxy between one process and Redis, which can hold back or lose a chosen message."""

import contextlib
import re
import threading
from collections import Counter
from dataclasses import dataclass, field

from bootstream.store.client import _script
from tests.support.listener import Listener, connect, hang_up
from tests.support.waiting import wait_for

COMMIT = re.compile(rb'"moves": \[\{')
ACCEPTED = re.compile(rb"\A\*\d+\r\n\$4\r\ndone\r\n\$[1-9]")
"""The reply to a commit that added to some cell."""
REJECTED = re.compile(rb"\A\*\d+\r\n\$5\r\nmoved\r\n")
COMPACTION = re.compile(
    _script("compact")[1].encode()
    + rb"\r\n(?:[^\r]*\r\n)*?(?P<key>[^\r]*:all:0:\[\"[AB]\"[^\r]*)\r\n"
)
"""A request to swap in the total of an arm's all-time cell, which every consumer writes to."""
UPGRADE = re.compile(rb'"buckets": \d+, "old_index"')
"""A step of an upgrade that comes after those for the all-time cells."""


@dataclass
class Trap:
    pattern: re.Pattern
    found: re.Match | None = None
    lost: bool = False
    """Set it to cut the connection, and never pass the message on."""
    released: threading.Event = field(default_factory=threading.Event)


class Proxy(Listener):
    def __init__(self, server):
        """`server()` is the Redis that a new connection goes to."""
        super().__init__()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.replies = Counter()
        """How many were `ACCEPTED` and `REJECTED`."""
        self.rewrite = lambda data: data
        self._server, self._trap = server, None

    @contextlib.contextmanager
    def holding(self, pattern, cause=lambda: None):
        """Call `cause`, wait for a request or reply that matches, and hold it in the block."""
        trap = self._trap = Trap(pattern)
        try:
            cause()
            wait_for(lambda: trap.found, f"a message like {pattern.pattern!r}")
            yield trap
        finally:
            self._trap = None
            trap.released.set()

    def serve(self, client):
        with connect(self._server().port) as server:
            replies = threading.Thread(target=self._pump, args=[server, client], daemon=True)
            replies.start()
            self._pump(client, server)
            replies.join()

    def _pump(self, source, sink):
        # A message that is split between two reads goes unmatched, and the next is caught instead.
        with contextlib.suppress(OSError):
            while data := source.recv(2**18):
                self.replies.update(kind for kind in (ACCEPTED, REJECTED) if kind.match(data))
                if (trap := self._trap) and not trap.found and (found := trap.pattern.search(data)):
                    trap.found = found
                    trap.released.wait()
                    if trap.lost:
                        break
                sink.sendall(self.rewrite(data))
        hang_up(source, sink)
