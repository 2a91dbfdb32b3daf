"""The writing side of an inbox: it validates a request's body and appends its events."""

import gzip
import hashlib
import io
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootstream.errors import BootstreamError, DataError, quoted
from bootstream.results import Result
from bootstream.schema import DAY, MINUTE
from bootstream.store import Store
from bootstream_consumers.decoding.buffers import Buffer, Bytes, temporary_buffer
from bootstream_consumers.decoding.json import has_too_many_values
from bootstream_consumers.decoding.limits import MAX_EVENT_VALUES, MAX_MESSAGE_BYTES
from bootstream_consumers.decoding.splitting import as_lines, whole_lines
from bootstream_consumers.decoding.structure import WINDOW_BYTES
from bootstream_consumers.settings import InboxSource
from bootstream_consumers.sources.http.reader import explain_full, inbox_key

MAX_BODY_BYTES = MAX_MESSAGE_BYTES
MAX_KEY_LENGTH = 255  # room for a UUID or a hash with a prefix
KEY_SECONDS = DAY  # this and MAX_KEYS trade how late a retry is recognised against Redis's memory
MAX_KEYS = 1_000_000
ENTRY_BYTES = 64 * 2**10  # a commit cannot split a stream entry, so a large body becomes several
# redis-py resends a command whose reply is lost, so a request with no key gets one for this long.
_RESEND_SECONDS = 5 * MINUTE


class BodyTooLarge(BootstreamError):
    """The body is over `MAX_BODY_BYTES`, as sent or once decompressed."""


class EventTooLarge(BootstreamError):
    """An event has over `MAX_EVENT_VALUES` values. Nothing was stored."""


class BacklogFull(BootstreamError):
    """The unread events have reached `max_backlog_bytes`. Nothing was stored."""


class KeyReused(BootstreamError):
    """The idempotency key was already used with other events. Nothing was stored."""


class Receipt(Result):
    events: int
    """How many the body holds. Each metric will count, filter or reject every one."""
    duplicate: bool
    """The key and these events were accepted before, and are not stored again."""


class Inbox:
    """Accepts the events of one HTTP source. Threads may share it."""

    def __init__(self, store: Store, name: str, source: InboxSource) -> None:
        self._store, self._name, self._source = store, name, source
        self._keys = [inbox_key(name, part) for part in ("events", "bytes", "keys", "expiries")]

    def accept(
        self,
        body: Bytes,
        content_encoding: str | None = None,
        idempotency_key: str | None = None,
        max_bytes: int | None = None,
    ) -> Receipt:
        """Store one event, an array or JSON Lines in Redis, atomically. Blocks.

        `max_bytes` lowers the limit on the decompressed body. Besides a few megabytes, the call
        takes the memory of one copy of that body, or of two if it came compressed. Raises
        `DataError`, `BodyTooLarge`, `EventTooLarge`, `BacklogFull`, `KeyReused` or `StoreError`.
        """
        if idempotency_key is not None and not 0 < len(idempotency_key) <= MAX_KEY_LENGTH:
            raise DataError(f"an Idempotency-Key must have 1 to {MAX_KEY_LENGTH} characters")
        with (
            decompressed(body, content_encoding, max_bytes or MAX_BODY_BYTES) as text,
            temporary_buffer(len(text) + 1) as lines,
        ):
            events = 0
            for part in as_lines(text):
                lines.append(part)
                events += part.count(b"\n")
            duplicate = self.append(lines.view(), digest(text), idempotency_key, KEY_SECONDS)
        return Receipt(events=events, duplicate=duplicate)

    def append(
        self, lines: memoryview, fingerprint: bytes, idempotency_key: str | None, key_seconds: int
    ) -> bool:
        """Store whole lines of JSON, or return true if they were stored with this key before."""
        key = digest((idempotency_key or str(uuid.uuid4())).encode(errors="surrogatepass"))
        seconds = key_seconds if idempotency_key else _RESEND_SECONDS
        limits = [seconds, MAX_KEYS, self._source.max_backlog_bytes]
        entries, server = list(_entries(lines[:-1])), self._store.server
        arguments = [key, fingerprint, *limits, server.now(self._keys[0]), *entries]
        outcome = server.run("append", self._keys, arguments, Path(__file__).parent)
        if outcome == b"reused":
            raise KeyReused(
                f"the Idempotency-Key {quoted(idempotency_key)} was used with other events; "
                "give each batch of events a key of its own"
            )
        if outcome == b"full":
            raise BacklogFull(explain_full(self._store, self._name, self._source))
        return bool(idempotency_key) and outcome != b"appended"


def digest(data: Bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]


@contextmanager
def decompressed(body: Bytes, content_encoding: str | None, limit: int) -> Iterator[Bytes]:
    """Valid until the block ends. Raises `DataError`, or `BodyTooLarge` past `limit` bytes."""
    encoding = (content_encoding or "").strip().lower()
    with temporary_buffer(limit + 1) as buffer:
        if encoding in ("gzip", "x-gzip") and len(body) <= limit:
            _gunzip(body, buffer, limit + 1)
            body = buffer.view()
        elif encoding not in ("", "identity", "gzip", "x-gzip"):
            raise DataError(
                f"Content-Encoding {quoted(encoding)} is not supported; use gzip or none"
            )
        elif not encoding and body[:2] == b"\x1f\x8b":
            raise DataError("the body is gzip data; send it with Content-Encoding: gzip")
        if len(body) > limit:
            raise BodyTooLarge(
                f"the body is over the limit of {limit >> 20} MiB, which applies after "
                "decompression too; send the events in several requests"
            )
        yield body


class _BodyFile:
    """A body as a file to read. `io.BytesIO` would copy it."""

    def __init__(self, body: Bytes) -> None:
        self._rest = memoryview(body)

    def read(self, size: int) -> bytes:
        part, self._rest = self._rest[:size], self._rest[size:]
        return bytes(part)

    def seek(self, _: int) -> int:
        """`GzipFile`'s type asks for this, but it seeks only if its own reader does."""
        raise io.UnsupportedOperation("seek")


def _gunzip(body: Bytes, into: Buffer, at_most: int) -> None:
    try:
        with gzip.GzipFile(fileobj=_BodyFile(body), mode="rb") as file:
            while part := file.read(min(WINDOW_BYTES, at_most - len(into))):
                into.append(part)
    except (EOFError, OSError, zlib.error):
        raise DataError("Content-Encoding is gzip, but the body is not valid gzip") from None


def _entries(lines: memoryview) -> Iterator[Bytes]:
    for entry in whole_lines(lines, ENTRY_BYTES):
        # Only an entry's last line can be longer than `ENTRY_BYTES`.
        last_line = bytes(entry[:ENTRY_BYTES]).rfind(b"\n") + 1
        if has_too_many_values(entry[last_line:]):
            raise EventTooLarge(
                f"an event holds over {MAX_EVENT_VALUES:,} values; leave out the fields that no "
                "metric reads, or if it is a list of events, send that list as the whole body"
            )
        yield entry
