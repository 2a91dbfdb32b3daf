"""Taking events over HTTP: everything behind the route."""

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
from bootstream_consumers.sources.http.reader import inbox_key, why_full

MAX_BODY_BYTES = MAX_MESSAGE_BYTES
MAX_KEY_LENGTH = 255
KEY_SECONDS = DAY
MAX_KEYS = 1_000_000
# An entry is the least that a commit can hold, so a large body becomes several.
ENTRY_BYTES = 64 * 2**10
# A request with no key gets one, since redis-py sends a command again when its reply is lost.
_RESEND_SECONDS = 5 * MINUTE


class BodyTooLarge(BootstreamError):
    """The body is over `MAX_BODY_BYTES`, as sent or once decompressed."""


class BacklogFull(BootstreamError):
    """The source holds as many unread events as it may. Nothing was taken."""


class KeyReused(BootstreamError):
    """The idempotency key came earlier with other events. Nothing was taken."""


class Receipt(Result):
    events: int
    """How many the body holds. Each metric will count, filter or reject every one."""
    duplicate: bool
    """The key and these events were taken before, and are not taken again."""


class Inbox:
    """Safe to share between threads."""

    def __init__(self, store: Store, name: str, source: HttpSource) -> None:
        self._store, self._name, self._source = store, name, source
        self._keys = [inbox_key(name, part) for part in ("events", "bytes", "keys", "expiries")]

    def accept(
        self, body: bytes, content_encoding: str | None = None, idempotency_key: str | None = None
    ) -> Receipt:
        """Put one event, an array or JSON Lines in Redis, all or nothing. Blocks until then.

        Raises `DataError`, `BodyTooLarge`, `BacklogFull`, `KeyReused` or `StoreError`.
        """
        if idempotency_key is not None and not 0 < len(idempotency_key) <= MAX_KEY_LENGTH:
            raise DataError(f"an Idempotency-Key has 1 to {MAX_KEY_LENGTH} characters")
        body = _decompressed(body, content_encoding)
        lines = event_lines(body)
        key = _digest((idempotency_key or str(uuid.uuid4())).encode(errors="surrogatepass"))
        seconds = KEY_SECONDS if idempotency_key else _RESEND_SECONDS
        limits = [seconds, MAX_KEYS, self._source.max_backlog_bytes]
        arguments = [key, _digest(body), *limits, *_entries(lines)]
        outcome = self._store.server.run("append", self._keys, arguments, Path(__file__).parent)
        if outcome == b"reused":
            raise KeyReused(
                f"the Idempotency-Key {quoted(idempotency_key)} came earlier with other events; "
                "give each batch of events a key of its own"
            )
        if outcome == b"full":
            raise BacklogFull(why_full(self._store, self._name, self._source))
        return Receipt(
            events=len(lines), duplicate=bool(idempotency_key) and outcome != b"appended"
        )


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]


def _decompressed(body: bytes, content_encoding: str | None) -> bytes:
    encoding = (content_encoding or "").strip().lower()
    if encoding in ("gzip", "x-gzip") and len(body) <= MAX_BODY_BYTES:
        try:
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_BODY_BYTES + 1)
        except (EOFError, OSError, zlib.error):
            raise DataError(
                "the body is not whole gzip data, though Content-Encoding says gzip"
            ) from None
    elif encoding not in ("", "identity", "gzip", "x-gzip"):
        raise DataError(f"Content-Encoding {quoted(encoding)} is not read; use gzip or none")
    elif not encoding and body.startswith(b"\x1f\x8b"):
        raise DataError("the body is gzip data; send it with Content-Encoding: gzip")
    if len(body) > MAX_BODY_BYTES:
        raise BodyTooLarge(
            f"the body is over the limit of {MAX_BODY_BYTES >> 20} MB, which holds after "
            "decompression too; send the events in several requests"
        )
    return body


def _entries(lines: Sequence[bytes]) -> Iterator[bytes]:
    whole, start = b"\n".join(lines), 0
    while start < len(whole):
        end = whole.find(b"\n", start + ENTRY_BYTES) + 1 or len(whole)
        yield whole[start:end]
        start = end
