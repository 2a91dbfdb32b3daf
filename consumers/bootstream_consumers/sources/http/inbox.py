"""The writing side of an inbox: it validates a request's body and appends its events."""

import gzip
import hashlib
import io
import uuid
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from bootstream.errors import BootstreamError, DataError, quoted
from bootstream.results import Result
from bootstream.schema import DAY, MINUTE
from bootstream.store import Store
from bootstream_consumers.decoding.json import MAX_MESSAGE_BYTES, event_lines
from bootstream_consumers.settings import HttpSource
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

    def __init__(self, store: Store, name: str, source: HttpSource) -> None:
        self._store, self._name, self._source = store, name, source
        self._keys = [inbox_key(name, part) for part in ("events", "bytes", "keys", "expiries")]

    def accept(
        self, body: bytes, content_encoding: str | None = None, idempotency_key: str | None = None
    ) -> Receipt:
        """Store one event, an array or JSON Lines in Redis, atomically. Blocks.

        Raises `DataError`, `BodyTooLarge`, `BacklogFull`, `KeyReused` or `StoreError`.
        """
        if idempotency_key is not None and not 0 < len(idempotency_key) <= MAX_KEY_LENGTH:
            raise DataError(f"an Idempotency-Key must have 1 to {MAX_KEY_LENGTH} characters")
        body = _decompressed(body, content_encoding)
        lines = event_lines(body)
        key = _digest((idempotency_key or str(uuid.uuid4())).encode(errors="surrogatepass"))
        seconds = KEY_SECONDS if idempotency_key else _RESEND_SECONDS
        limits = [seconds, MAX_KEYS, self._source.max_backlog_bytes]
        arguments = [key, _digest(body), *limits, *_entries(lines)]
        outcome = self._store.server.run("append", self._keys, arguments, Path(__file__).parent)
        if outcome == b"reused":
            raise KeyReused(
                f"the Idempotency-Key {quoted(idempotency_key)} was used with other events; "
                "give each batch of events a key of its own"
            )
        if outcome == b"full":
            raise BacklogFull(explain_full(self._store, self._name, self._source))
        duplicate = bool(idempotency_key) and outcome != b"appended"
        return Receipt(events=len(lines), duplicate=duplicate)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]


def _decompressed(body: bytes, content_encoding: str | None) -> bytes:
    encoding = (content_encoding or "").strip().lower()
    if encoding in ("gzip", "x-gzip") and len(body) <= MAX_BODY_BYTES:
        try:
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_BODY_BYTES + 1)
        except (EOFError, OSError, zlib.error):
            raise DataError("Content-Encoding is gzip, but the body is not valid gzip") from None
    elif encoding not in ("", "identity", "gzip", "x-gzip"):
        raise DataError(f"Content-Encoding {quoted(encoding)} is not supported; use gzip or none")
    elif not encoding and body.startswith(b"\x1f\x8b"):
        raise DataError("the body is gzip data; send it with Content-Encoding: gzip")
    if len(body) > MAX_BODY_BYTES:
        raise BodyTooLarge(
            f"the body is over the limit of {MAX_BODY_BYTES >> 20} MB, which applies after "
            "decompression too; send the events in several requests"
        )
    return body


def _entries(lines: Sequence[bytes]) -> Iterator[bytes]:
    whole, start = b"\n".join(lines), 0
    while start < len(whole):
        end = whole.find(b"\n", start + ENTRY_BYTES) + 1 or len(whole)
        yield whole[start:end]
        start = end
