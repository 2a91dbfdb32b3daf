"""OpenTelemetry's spans and log records as flat events; see docs/opentelemetry.md.

The structs read OTLP's JSON, which is not Protobuf's own mapping: its ids are in hex. They have the
attributes of the Protobuf classes, so one function flattens a record in either encoding.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

Event = dict[str, Any]

_KINDS = dict(enumerate(("unspecified", "internal", "server", "client", "producer", "consumer")))
_STATUSES = dict(enumerate(("unset", "ok", "error")))
# Each level has four numbers, from 1.
_SEVERITIES = {
    1 + 4 * at + step: name
    for at, name in enumerate(("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL"))
    for step in range(4)
}
# OTLP asks for an enum's number, but a generic Protobuf library writes its name.
_ENUM_NUMBERS = {
    **{f"SPAN_KIND_{name.upper()}": number for number, name in _KINDS.items()},
    **{f"STATUS_CODE_{name.upper()}": number for number, name in _STATUSES.items()},
    **{
        f"SEVERITY_NUMBER_{name}{(number - 1) % 4 + 1}".removesuffix("1"): number
        for number, name in _SEVERITIES.items()
    },
}


class _Message(msgspec.Struct, rename="camel", gc=False):
    """Any field may be null, which means its default."""


class _Value(_Message):
    string_value: str | None = None
    int_value: int | None = None
    double_value: float | None = None
    bool_value: bool | None = None
    array_value: "_Array | None" = None
    kvlist_value: "_Pairs | None" = None
    bytes_value: bytes | None = None

    def WhichOneof(self, _: str) -> str | None:
        for name in self.__struct_fields__:
            if getattr(self, name) is not None:
                return name
        return None


class _Pair(_Message):
    key: str = ""
    value: _Value | None = None


class _Array(_Message):
    values: list[_Value] | None = None


class _Pairs(_Message):
    values: list[_Pair] | None = None


class _Resource(_Message):
    attributes: list[_Pair] | None = None


class _Scope(_Message):
    name: str | None = None


class _Status(_Message):
    code: int | str | None = None
    message: str | None = None


class _Record(_Resource):
    """A span or a log record."""

    trace_id: str | None = None
    span_id: str | None = None
    parent_span_id: str | None = None
    name: str | None = None
    kind: int | str | None = None
    start_time_unix_nano: int | None = None
    end_time_unix_nano: int | None = None
    status: _Status | None = None
    event_name: str | None = None
    time_unix_nano: int | None = None
    observed_time_unix_nano: int | None = None
    severity_number: int | str | None = None
    severity_text: str | None = None
    body: _Value | None = None


class _OfScope(_Message):
    scope: _Scope | None = None
    spans: list[_Record] | None = None
    log_records: list[_Record] | None = None


class _OfResource(_Message):
    resource: _Resource | None = None
    scope_spans: list[_OfScope] | None = None
    scope_logs: list[_OfScope] | None = None


class Request(_Message):
    """An export request. Decode it with `strict=False`, as its integers may be text."""

    resource_spans: list[_OfResource] | None = None
    resource_logs: list[_OfResource] | None = None

    def events(self) -> Iterator[Event]:
        """Its spans, and then its log records."""
        for each in (*(self.resource_spans or ()), *(self.resource_logs or ())):
            resource = attributes_of(each.resource and each.resource.attributes)
            for part in (*(each.scope_spans or ()), *(each.scope_logs or ())):
                scope = part.scope.name if part.scope else None
                yield from (span_event(it, scope, resource) for it in part.spans or ())
                yield from (log_event(it, scope, resource) for it in part.log_records or ())


def has_request(values: Iterable[object]) -> bool:
    """Whether some decoded JSON value claims to be an export request."""
    return any(type(v) is dict and ("resourceSpans" in v or "resourceLogs" in v) for v in values)


def request_events(value: Event) -> list[Event] | None:
    """The events of a decoded export request, or None if it is not valid."""
    try:
        return list(msgspec.convert(value, Request, strict=False).events())
    except (msgspec.ValidationError, RecursionError):
        return None


def span_event(span: Any, scope: str | None, resource: Event) -> Event:
    """A span that lacks a start or an end, or that ends before its start, has no duration."""
    start, end, status = span.start_time_unix_nano, span.end_time_unix_nano, span.status
    own = {
        "signal": "span",
        "name": span.name,
        "time": start or None,
        "duration_ms": (end - start) / 1e6 if start and end and 0 < start <= end < 2**64 else None,
        "status": _named(_STATUSES, status and status.code),
        "status_message": status and status.message,
        "kind": _named(_KINDS, span.kind),
        "trace_id": _hex(span.trace_id),
        "span_id": _hex(span.span_id),
        "parent_span_id": _hex(span.parent_span_id),
        "scope": scope,
    }
    return _flat(own, attributes_of(span.attributes), resource)


def log_event(record: Any, scope: str | None, resource: Event) -> Event:
    number = _ENUM_NUMBERS.get(record.severity_number, record.severity_number)
    own = {
        "signal": "log",
        "name": record.event_name,
        "time": record.time_unix_nano or record.observed_time_unix_nano or None,
        "severity": _SEVERITIES.get(number) or (record.severity_text or "").upper(),
        "severity_number": number if number in _SEVERITIES else None,
        "body": _plain(record.body),
        "trace_id": _hex(record.trace_id),
        "span_id": _hex(record.span_id),
        "scope": scope,
    }
    return _flat(own, attributes_of(record.attributes), resource)


def attributes_of(pairs: Iterable[Any] | None) -> Event:
    return {pair.key: _plain(pair.value) for pair in pairs or ()}


def _flat(own: Event, attributes: Event, resource: Event) -> Event:
    """A field that would be hidden by an earlier one of its name gets a prefix."""
    event = {key: value for key, value in own.items() if value is not None and value != ""}
    for prefix, more in (("attributes.", attributes), ("resource.", resource)):
        if not event.keys().isdisjoint(more):
            more = {prefix * (key in event) + key: value for key, value in more.items()}
        event |= more
    return event


def _plain(value: Any) -> Any:
    if (kind := value and value.WhichOneof("value")) is None:
        return None
    inner = getattr(value, kind)
    if kind == "array_value":
        return [_plain(each) for each in inner.values or ()]
    if kind == "kvlist_value":
        return attributes_of(inner.values)
    return inner.hex() if kind == "bytes_value" else inner


def _named(names: dict[int, str], given: Any) -> Any:
    number = _ENUM_NUMBERS.get(given, given or 0)
    return names.get(number, number)


def _hex(identifier: bytes | str | None) -> str | None:
    """An id of only zeros means that there is none."""
    text = identifier.hex() if isinstance(identifier, bytes) else (identifier or "").lower()
    return text if text.strip("0") else None
