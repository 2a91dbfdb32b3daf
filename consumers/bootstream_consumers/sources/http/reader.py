"""The reading side of an inbox: a Redis stream, trimmed once every metric has read it."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from bootstream.errors import BootstreamError, UnknownMetricError, quoted
from bootstream.store import Store
from bootstream_consumers.settings import InboxSource, OtlpSource, RedisStreamSource
from bootstream_consumers.sources.redis.position import Cursor, offset_id
from bootstream_consumers.sources.redis.stream import StreamReader

PARTITION = "http"
TRIM_SECONDS = 1.0  # trades how soon space is freed against reading every metric's position


def inbox_key(name: str, part: str) -> str:
    """All keys of an inbox share one hash tag, so that one script may touch them in a cluster."""
    return f"bootstream:inbox:{{inbox:{name}}}:{part}"


def inbox_cursors(store: Store, name: str, also: Iterable[str] = ()) -> dict[str, Cursor]:
    """How far each stored metric of the source has read, whichever process consumes it."""
    found = {}
    for metric in store.names():
        with suppress(UnknownMetricError):
            if metric in also or name in store.definition(metric).sources:
                found[metric] = Cursor.parse(store.positions(metric, name).get(PARTITION), name)
    return found


def nonempty_inboxes(store: Store) -> set[str]:
    """The sources that hold events, whether or not any settings still name them."""
    before, after = inbox_key("*", "events").split("*")
    keys = store.server.scan(f"{before}*{after}")
    return {
        key.decode()[len(before) : -len(after)] for key in keys if store.server.call("XLEN", key)
    }


class InboxReader(StreamReader):
    """After a commit, it deletes the entries that every metric of the source has read."""

    json_lines = True

    def __init__(self, store: Store, name: str, metrics: Iterable[str]) -> None:
        self._inbox, self._metrics = name, set(metrics)
        stream = RedisStreamSource(stream=inbox_key(name, "events"), field="events")
        super().__init__(store, stream, self._metrics)
        self._partition = PARTITION
        self._store, self._trim_due = store, 0.0

    def on_commit(self, positions: Mapping[str, str]) -> None:
        if not positions or time.monotonic() < self._trim_due:
            return
        self._trim_due = time.monotonic() + TRIM_SECONDS
        # A new primary may have counted less than the old one's positions say.
        with self._mapping_errors(), self._server.one_primary():
            waiting = self._server.call("XLEN", self._key)
            read = inbox_cursors(self._store, self._inbox, self._metrics) if waiting else {}
            lowest = min((cursor.offset for cursor in read.values()), default=0)
            keys = [self._key, inbox_key(self._inbox, "bytes")]
            self._server.run("trim", keys, [offset_id(max(lowest, 0))], Path(__file__).parent)


def explain_full(store: Store, name: str, source: InboxSource) -> str:
    """The error message for a full backlog. It names the metric that is furthest behind."""
    full = f"source {quoted(name)} is at its limit of {source.max_backlog_bytes:,} unread bytes"
    if not (read := inbox_cursors(store, name)):
        return f"{full}, and no metric reads it; add one, and start a consumer"
    slowest = min(read, key=lambda metric: read[metric].offset)
    return (
        f"{full}, and rejects events until they are read. Metric {quoted(slowest)} is furthest "
        "behind: if this continues, start its consumer, drop it, or raise max_backlog_bytes"
    )


def check_inbox(store: Store, name: str, source: InboxSource) -> str:
    """Describe the backlog. Raises `BootstreamError` if the inbox is full."""
    counts = store.server.call("HMGET", inbox_key(name, "bytes"), "appended", "trimmed")
    appended, trimmed = (int(count or 0) for count in counts)
    if appended - trimmed >= source.max_backlog_bytes:
        raise BootstreamError(explain_full(store, name, source))
    routes = source.signals if isinstance(source, OtlpSource) else [f"sources/{name}/events"]
    return (
        f"takes events at POST {' and '.join(f'/v1/{route}' for route in routes)}; "
        f"{appended - trimmed:,} of at most {source.max_backlog_bytes:,} bytes wait to be read"
    )
