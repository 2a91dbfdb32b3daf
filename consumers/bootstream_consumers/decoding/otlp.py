"""The body of an OTLP export request, in either encoding, as flat events."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from google.protobuf.message import DecodeError
from opentelemetry.proto.common.v1.common_pb2 import InstrumentationScope
from opentelemetry.proto.logs.v1.logs_pb2 import LogRecord
from opentelemetry.proto.resource.v1.resource_pb2 import Resource
from opentelemetry.proto.trace.v1.trace_pb2 import Span

from bootstream.errors import DataError, printable
from bootstream.events.otlp import Event, Request, attributes_of, log_event, span_event
from bootstream_consumers.decoding.buffers import Bytes
from bootstream_consumers.decoding.protobuf.messages import MAX_PROTOBUF_BYTES
from bootstream_consumers.decoding.protobuf.wire import submessages
from bootstream_consumers.decoding.structure import values_in
from bootstream_consumers.settings import Signal

# JSON is decoded whole, at up to 200 bytes a value. A span with 30 attributes has about 130 values,
# and the Collector's default batch has 8,192 spans.
MAX_JSON_VALUES = 2_000_000

_DECODE = msgspec.json.Decoder(Request, strict=False).decode
_MAX_CAUSE = 300  # characters: the library's error may quote the body
# Field numbers, which are the same for traces and logs. A request holds resources, a resource holds
# scopes, and a scope holds records. A resource and a scope each have a description.
_RESOURCES, _DESCRIPTION, _SCOPES, _RECORDS = 1, 1, 2, 2


class ExportTooLarge(DataError):
    """A request or one of its records is past a limit."""


def json_events(body: Bytes, signal: Signal) -> Iterator[Event]:
    """Raises `DataError`, perhaps after some events."""
    if len(body) > 2 * MAX_JSON_VALUES and values_in(body) > MAX_JSON_VALUES:
        raise ExportTooLarge(f"the request has over {MAX_JSON_VALUES:,} values")
    own: Sequence[object] | None
    other: Sequence[object] | None
    try:
        request = _DECODE(body)
        if signal == "traces":
            key, own, other = "resourceSpans", request.resource_spans, request.resource_logs
        else:
            key, own, other = "resourceLogs", request.resource_logs, request.resource_spans
        # Success for a body of another kind would lose its events unseen.
        if other or (own is None and msgspec.json.decode(body)):
            raise DataError(f'an OTLP request to /v1/{signal} has only the key "{key}"')
        yield from request.events()
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        cause = printable(str(error))[:_MAX_CAUSE]
        raise DataError(f"the body is not OTLP in JSON: {cause}") from None


def protobuf_events(body: Bytes, signal: Signal) -> Iterator[Event]:
    """Parses one record at a time. Raises `DataError`, perhaps after some events."""
    kind, flatten = (Span, span_event) if signal == "traces" else (LogRecord, log_event)
    try:
        for of_resource in submessages(memoryview(body), _RESOURCES):
            resource = attributes_of(_description(Resource, of_resource).attributes)
            for of_scope in submessages(of_resource, _SCOPES):
                scope = _description(InstrumentationScope, of_scope).name
                for record in submessages(of_scope, _RECORDS):
                    yield flatten(_parsed(kind, record), scope, resource)
    except ExportTooLarge:
        raise
    except (DecodeError, ValueError):
        raise DataError(
            f"the body is not OTLP {signal} in Protobuf; for JSON, send "
            '"Content-Type: application/json"'
        ) from None


def _description(kind: Any, message: memoryview) -> Any:
    """Where a field comes several times, Protobuf reads its parts as one."""
    joined = bytearray()
    for part in submessages(message, _DESCRIPTION):
        joined += part
    return _parsed(kind, joined)


def _parsed(kind: Any, data: Bytes) -> Any:
    if len(data) > MAX_PROTOBUF_BYTES:
        raise ExportTooLarge(f"one record is over {MAX_PROTOBUF_BYTES >> 20} MiB")
    return kind.FromString(bytes(data))
