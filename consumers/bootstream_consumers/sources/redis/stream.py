"""A Redis Stream as a source: one partition, read by whichever consumer holds its lease."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from bootstream.errors import StoreError, UsageError, quoted, suggestion
from bootstream.events.batch import NO_TIME
from bootstream.schema import Unreadable
from bootstream.store import Server, Store
from bootstream_consumers.decoding.payloads import Payload, Payloads
from bootstream_consumers.settings import RedisStreamSource
from bootstream_consumers.sources.reader import (
    NO_OFFSET,
    SAMPLE_BYTES,
    Loss,
    MessageBatch,
    Reader,
    Sample,
    SourceDown,
)
from bootstream_consumers.sources.redis.lease import Lease
from bootstream_consumers.sources.redis.position import CLOCK_SECONDS, Cursor, id_offset, offset_id
from bootstream_consumers.sources.redis.removals import Removals

# Redis serves no other client during the read script, so one read is kept short.
MAX_READ_ENTRIES = 4_000
MAX_READ_BYTES = 2 * 2**20
# At the end of a stream, entries gather for this long. A read of a few costs much the same.
PAUSE_SECONDS = 0.02
_SAMPLE_PAGE = 100  # entries; those of an inbox take 64 KiB each


@dataclass(frozen=True)
class StreamInfo:
    """The result of `XINFO STREAM` at the last read. `first` and `end` are offsets."""

    length: int = 0
    added: int | None = None
    """Entries ever added. Redis counts them from version 7."""
    first: int = 0
    end: int = 0


class StreamReader(Reader):
    """Reads by id, with no consumer group, and reports entries that were removed unread."""

    _inbox = ""  # the name of the HTTP source, if the stream is its inbox

    def __init__(self, store: Store, source: RedisStreamSource, metrics: Iterable[str]) -> None:
        self._server = Server(source.redis) if source.redis else store.server
        self._own_server = bool(source.redis)
        self._key, self._partition = source.stream, f"stream:{source.stream}"
        self._field = source.field.encode() if source.field else None
        self._lease = Lease(store, source.stream, metrics)
        self._cursor: Cursor | None = None
        self._info = StreamInfo()
        self._removals = Removals()
        self._warned, self._read_due = False, 0.0

    def held(self) -> Collection[str]:
        return [self._partition] if self._lease.held() else []

    def partitions(self) -> list[str]:
        return [self._partition]

    def has_partition(self, partition: str) -> bool:
        return partition == self._partition

    def offset(self, partition: str, position: str | None) -> int:
        return Cursor.parse(position, self._inbox).offset

    def seek(self, positions: Mapping[str, str | None]) -> None:
        self._cursor = Cursor.parse(positions[self._partition], self._inbox) if positions else None

    def read(self, timeout: float) -> list[MessageBatch]:
        if self._cursor is None:
            time.sleep(timeout)
            return []
        time.sleep(min(max(self._read_due - time.monotonic(), 0), timeout))
        if batches := self._read(self._cursor):
            return batches
        with self._mapping_errors():
            after = offset_id(max(self._cursor.offset - 1, 0))
            wait = ("COUNT", 1, "BLOCK", max(int(timeout * 1000), 1))
            arrived = self._server.call("XREAD", *wait, "STREAMS", self._key, after)
        return self._read(self._cursor) if arrived else []

    def lag(self, partition: str, position: str | None) -> int | None:
        cursor, info = Cursor.parse(position, self._inbox), self._info
        if cursor.offset >= info.end:
            return 0
        if info.added is None:
            return info.length
        return min(max(info.added - cursor.entries_read, 0), info.length)

    def ends(self, stored: Collection[str] = ()) -> dict[str, str]:
        if self._partition in stored:
            return {}
        self._fetch(0, 0)
        return {self._partition: Cursor(self._info.end, self._info.added or 0).format(self._inbox)}

    def locate(self, partition: str, offset: int) -> str:
        return f"{self._inbox or self._key}@{offset_id(offset)}"

    def close(self) -> None:
        self._lease.release()
        if self._own_server:
            self._server.close()

    def sample(self, count: int) -> Sample:
        """Up to `count` of the latest entries. It takes no lease."""
        entries: list[Any] = []
        before, size = b"+", 0
        while len(entries) < count and size < SAMPLE_BYTES:
            with self._mapping_errors():
                page = self._server.call("XREVRANGE", self._key, before, "-", "COUNT", _SAMPLE_PAGE)
            if not page:
                break
            page = [(at, list(chain.from_iterable(fields.items()))) for at, fields in page]
            entries, before = entries + page, b"(" + page[-1][0]
            size += sum(len(part) for _, fields in page for part in fields)
        entries = entries[:count][::-1]
        offsets = [id_offset(entry[0]) for entry in entries]
        payloads = Payloads.of([self._payload(fields) for _, fields in entries])
        batches = [MessageBatch(self._partition, 0, 0, "", offsets, payloads)] if entries else []
        return Sample(batches, self.locate, self.json_lines)

    def _read(self, cursor: Cursor) -> list[MessageBatch]:
        entries, size = self._fetch(max(cursor.offset, 0), MAX_READ_ENTRIES)
        batches = []
        if jump := self._jump(cursor):
            target, loss = jump
            batches.append(replace(self._batch(cursor, target), loss=loss))
            cursor = target
        if entries:
            offsets = [id_offset(entry[0]) for entry in entries]
            seconds = np.array([(offset >> 64) // 1000 for offset in offsets], np.int64)
            seconds[(seconds < CLOCK_SECONDS.start) | (seconds >= CLOCK_SECONDS.stop)] = NO_TIME
            start, cursor = cursor, Cursor(offsets[-1] + 1, cursor.entries_read + len(entries))
            if cursor.offset == self._info.end and self._info.added is not None:
                cursor = Cursor(cursor.offset, self._info.added)  # XDEL makes our count too low

            def position_after(index: int) -> str:
                after = Cursor(offsets[index] + 1, start.entries_read + index + 1)
                return after.format(self._inbox)

            payloads = Payloads.of([self._payload(fields) for _, fields in entries])
            batch = replace(self._batch(start, cursor), offsets=offsets, payloads=payloads)
            batches.append(replace(batch, size=size, times=seconds, position_after=position_after))
        if cursor.offset >= self._info.end:
            self._read_due = time.monotonic() + PAUSE_SECONDS
        self._cursor = cursor
        return batches

    def _batch(self, start: Cursor, end: Cursor) -> MessageBatch:
        return MessageBatch(self._partition, start.offset, end.offset, end.format(self._inbox))

    def _jump(self, cursor: Cursor) -> tuple[Cursor, Loss | None] | None:
        """The cursor to continue from and a warning, if the stream does not follow `cursor`."""
        info, stream = self._info, f"stream {quoted(self._key)}"
        removed = cursor.entries_read if info.added is None else info.added - info.length
        beginning = Cursor(info.first, removed)
        if cursor.offset == NO_OFFSET:
            return beginning, None
        if info.end and info.end < cursor.offset:
            if self._warned:
                return None
            self._warned = True
            # It may be a replica that holds entries already counted, so going back is not safe.
            return cursor, Loss(
                f"{stream} was recreated or rolled back, and its ids are now below "
                f"{offset_id(cursor.offset)}; entries below that id are not read. If producers "
                "choose their own ids, give the stream a new name"
            )
        if info.first < cursor.offset or not info.end:
            return None
        if info.added is None:
            # Only entries that were read are trimmed from an inbox, so it loses none.
            loss = None if self._inbox else self._uncounted_loss(cursor)
            return (beginning, loss) if loss else None
        if (lost := removed - cursor.entries_read) > 0:
            return beginning, Loss(
                f"{lost:,} entries of {stream} before {offset_id(info.first)} were trimmed or "
                "deleted before they were read; keep more entries in the stream"
            )
        if lost < 0:
            return beginning, Loss(
                f"{stream} was deleted and recreated; entries that were unread by then are lost"
            )
        return None

    def _uncounted_loss(self, cursor: Cursor) -> Loss | None:
        """On Redis 6.2, a warning if the trim that has reached the cursor may have passed it."""
        stream, first = f"stream {quoted(self._key)}", self._info.first
        if self._removals.highest >= cursor.offset:
            return Loss(
                f"entries of {stream} before {offset_id(first)} were trimmed or deleted before "
                "they were read; keep more entries in the stream. Redis 7 can tell how many"
            )
        if (
            cursor.entries_read
            and first > cursor.offset
            and cursor.offset != self._removals.lossless
        ):
            return Loss(
                f"{stream} was trimmed up to {offset_id(first)}, and Redis 6.2 cannot tell whether "
                "that took unread entries; keep more entries in the stream, or use Redis 7",
                "possible_loss",
            )
        return None

    def _fetch(self, offset: int, limit: int) -> tuple[list[Any], int]:
        with self._mapping_errors():
            arguments = [offset_id(offset), limit, MAX_READ_BYTES]
            reply = self._server.run("read", [self._key], arguments, Path(__file__).parent)
        if not reply:
            self._info = StreamInfo()
            return [], 0
        length, added, first, last, entries, size, after = reply
        end = id_offset(last) + 1
        first = id_offset(first) if first else end
        self._info = StreamInfo(length, None if added < 0 else added, first, end)
        if added < 0:
            ids = [entry[0] for entry in entries] + [after] * bool(after)
            self._removals.observe(first, end - 1, list(map(id_offset, ids)))
        return entries, size

    def _payload(self, fields: list[bytes]) -> Payload:
        names, values = fields[::2], fields[1::2]
        if self._field is not None:
            if self._field in names:
                return values[names.index(self._field)]
            wanted, seen = self._field.decode(), map(_text, names)
            return Unreadable("missing_field", f"no {quoted(wanted)}{suggestion(wanted, seen)}")
        if len(values) == 1 and values[0].lstrip(b"[ \t\r\n").startswith(b"{"):
            return values[0]
        return dict(zip(map(_text, names), map(_text, values), strict=True))

    @contextmanager
    def _mapping_errors(self) -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            if "WRONGTYPE" in str(error):
                raise UsageError(_not_a_stream(self._key)) from None
            if not self._own_server:
                raise
            raise SourceDown(f"stream {quoted(self._key)}: {error}") from None


def _text(raw: bytes) -> str:
    """Bytes that are not UTF-8 are escaped, so that different ids stay different."""
    return raw.decode(errors="backslashreplace")


def _not_a_stream(key: str) -> str:
    return f"the key {quoted(key)} holds something other than a stream; name a stream's key"


def check_stream(store: Store, source: RedisStreamSource) -> str:
    """Describe the stream. Raises `UsageError` if the key holds another type."""
    opened = closing(Server(source.redis)) if source.redis else nullcontext(store.server)
    with opened as server:
        server.probe()
        kind, stream = server.call("TYPE", source.stream), f"stream {quoted(source.stream)}"
        if kind == b"none":
            return f"{stream} does not exist yet; it will be read once it does"
        if kind != b"stream":
            raise UsageError(_not_a_stream(source.stream))
        return f"{stream} holds {server.call('XLEN', source.stream):,} entries"
