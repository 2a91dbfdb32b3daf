"""The inbox of an OTLP source, which holds each span or log record as a line of JSON."""

import msgspec

from bootstream.schema import MINUTE
from bootstream_consumers.decoding.buffers import Bytes, temporary_buffer
from bootstream_consumers.decoding.otlp import ExportTooLarge, json_events, protobuf_events
from bootstream_consumers.settings import Signal
from bootstream_consumers.sources.http.inbox import (
    MAX_BODY_BYTES,
    BodyTooLarge,
    Inbox,
    Receipt,
    decompressed,
    digest,
)

# An exporter sends no idempotency key. The Collector retries a request for five minutes.
RETRY_SECONDS = 10 * MINUTE
_GROWTH = 2  # each event repeats its resource's attributes, so the lines may outgrow the body


def accept_export(
    inbox: Inbox,
    signal: Signal,
    is_json: bool,
    body: Bytes,
    content_encoding: str | None = None,
    max_bytes: int | None = None,
) -> Receipt:
    """`Inbox.accept` for an export request. One that is sent again is stored once.

    Equal bodies count as one request only if each record has a time, as events may repeat.
    """
    limit = max_bytes or MAX_BODY_BYTES
    with (
        decompressed(body, content_encoding, limit) as content,
        temporary_buffer(_GROWTH * limit) as lines,
    ):
        count, has_times = 0, True
        try:
            for event in (json_events if is_json else protobuf_events)(content, signal):
                line = msgspec.json.encode(event) + b"\n"
                if len(lines) + len(line) > _GROWTH * limit:
                    raise ExportTooLarge(f"the events take over {_GROWTH * limit >> 20} MiB")
                lines.append(line)
                count, has_times = count + 1, has_times and "time" in event
        except ExportTooLarge as error:
            raise BodyTooLarge(
                f"{error}; lower the exporter's batch size, or its limits on attributes"
            ) from None
        if not count:
            return Receipt(events=0, duplicate=False)
        fingerprint = digest(content)
        key = f"{signal} {fingerprint.hex()}" if has_times else None
        duplicate = inbox.append(lines.view(), fingerprint, key, RETRY_SECONDS)
    return Receipt(events=count, duplicate=duplicate)
