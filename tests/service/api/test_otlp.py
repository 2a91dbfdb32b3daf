"""OTLP over HTTP, from the OpenTelemetry SDK's own exporters and from requests made by hand."""

import gzip
import json
import time

import pytest
from google.protobuf.json_format import MessageToDict
from google.rpc.status_pb2 import Status
from hypothesis import given
from hypothesis import strategies as st
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import SpanKind, StatusCode

from bootstream import DataError, UsageError
from bootstream.metrics.live import LiveMetric
from bootstream_consumers.decoding.otlp import protobuf_events
from bootstream_consumers.sources.http.reader import inbox_key
from tests.support.consuming import status_after
from tests.support.redis import client_of

try:
    from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter
    from opentelemetry.logs import SeverityNumber
    from opentelemetry.sdk.logs import LoggerProvider
    from opentelemetry.sdk.logs.export import BatchLogRecordProcessor
except ImportError:  # their names in the SDK that goes with the lowest opentelemetry-proto
    from opentelemetry._logs import SeverityNumber
    from opentelemetry.exporter.otlp.proto.http._log_exporter import OTLPLogExporter
    from opentelemetry.sdk._logs import LoggerProvider
    from opentelemetry.sdk._logs.export import BatchLogRecordProcessor

SOURCE = '[sources.otel]\nkind = "otlp"\n'
SETTINGS = f"""{SOURCE}
[http]
write_token = "secret"
[metrics.latency]
source = "otel"
filter = {{ signal = "span", kind = "server" }}
value = "duration_ms"
entities = "user.id"
group_by = ["service.name", "name", "status"]
time = "time"
[metrics.logged]
source = "otel"
filter = {{ signal = "log" }}
value = "body.bytes"
group_by = ["severity", "name"]
time = "time"
"""
PROTOBUF, JSON = {"Content-Type": "application/x-protobuf"}, {"Content-Type": "application/json"}
START = 1_772_452_800 * 10**9


def stored(store):
    entries = client_of(store).xrange(inbox_key("otel", "events"))
    return [json.loads(line) for _, entry in entries for line in entry[b"events"].splitlines()]


def sums(store, metric, by):
    rows = LiveMetric(store, metric).estimate("sum", by=by, last="1h")
    return {tuple(row.group.values()): pytest.approx(row.estimate) for row in rows}


@pytest.mark.parametrize("compression", [Compression.NoCompression, Compression.Gzip])
def test_the_sdks_spans_and_logs_are_counted(serve, store, compression, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    url = str(serve(SETTINGS, consume=True).base_url).rstrip("/")
    options = {"headers": {"Authorization": "Bearer secret"}, "compression": compression}
    resource, now = Resource({"service.name": "shop"}), time.time_ns() - 10**10
    traces, logs = TracerProvider(resource=resource), LoggerProvider(resource=resource)
    traces.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(f"{url}/v1/traces", **options)))
    exporter = OTLPLogExporter(f"{url}/v1/logs", **options)
    logs.add_log_record_processor(BatchLogRecordProcessor(exporter))
    for at in range(700):
        kind, attributes = SpanKind.SERVER if at < 600 else SpanKind.CLIENT, {"user.id": at % 50}
        span = traces.get_tracer("web").start_span("GET /", None, kind, attributes, start_time=now)
        if at % 3 == 0:
            span.set_status(StatusCode.ERROR)
        span.end(now + at * 250_000)
    for severity, size in ((SeverityNumber.INFO, 5), (SeverityNumber.ERROR2, 0)):
        emit = logs.get_logger("app").emit
        emit(severity_number=severity, body={"bytes": size}, event_name="upload")
    traces.shutdown()
    logs.shutdown()

    for metric in ("latency", "logged"):
        assert status_after(store, metric, 702).rejects == {}
    failed = sum(range(0, 600, 3)) / 4
    assert sums(store, "latency", ["service.name", "name", "status"]) == {
        ("shop", "GET /", "error"): failed,
        ("shop", "GET /", "unset"): sum(range(600)) / 4 - failed,
    }
    assert sums(store, "logged", ["severity", "name"]) == {
        ("INFO", "upload"): 5,
        ("ERROR", "upload"): 0,
    }


def export_request(spans=1, start=START):
    request = ExportTraceServiceRequest()
    part = request.resource_spans.add()
    for key, text in (("service.name", "shop"), ("zone", "eu")):
        part.resource.attributes.add(key=key).value.string_value = text
    scope = part.scope_spans.add()
    scope.scope.name = "web"
    for at in range(spans):
        span = scope.spans.add(name="GET /", kind=2, trace_id=b"\xab" * 16, span_id=b"\1" * 8)
        span.start_time_unix_nano, span.end_time_unix_nano = start, start + 1_500_000 + at
        span.status.code, span.status.message = 2, "timed out"
        add = span.attributes.add
        add(key="zone").value.string_value, add(key="status").value.int_value = "eu-1", 504
        add(key="cached").value.bool_value, add(key="retries").value.int_value = False, 0
        add(key="sizes").value.array_value.values.add().double_value = 0.5
        add(key="order").value.kvlist_value.values.add(key="key").value.bytes_value = b"\0\xff"
        add(key="unset")
    return request


def as_json(request, **options):
    document = MessageToDict(request, **options)
    for span in document["resourceSpans"][0]["scopeSpans"][0]["spans"]:
        span |= {"traceId": "AB" * 16, "spanId": "01" * 8, "parentSpanId": "", "later": None}
    return json.dumps(document)


def test_both_encodings_give_the_same_flat_event(serve, store):
    http, request = serve(SOURCE), export_request()
    reply = http.post("/v1/traces", content=request.SerializeToString(), headers=PROTOBUF)
    assert (reply.status_code, reply.content) == (200, b"")
    assert reply.headers["content-type"] == PROTOBUF["Content-Type"]
    for numbers in (True, False):
        body = as_json(request, use_integers_for_enums=numbers)
        assert http.post("/v1/traces", content=body, headers=JSON).json() == {}
    event = {
        **{"signal": "span", "name": "GET /", "time": START, "duration_ms": 1.5, "kind": "server"},
        **{"status": "error", "status_message": "timed out", "attributes.status": 504},
        **{"trace_id": "ab" * 16, "span_id": "01" * 8, "scope": "web", "service.name": "shop"},
        **{"zone": "eu-1", "resource.zone": "eu", "cached": False, "retries": 0, "unset": None},
        **{"sizes": [0.5], "order": {"key": "00ff"}},
    }
    assert stored(store) == [event] * 3


def test_a_request_that_is_sent_again_is_stored_once_if_its_records_have_times(serve, store):
    http, body = serve(SOURCE), export_request(5_000).SerializeToString()
    http.post("/v1/traces", content=body, headers=PROTOBUF)
    zipped = PROTOBUF | {"Content-Encoding": "gzip"}
    assert http.post("/v1/traces", content=gzip.compress(body), headers=zipped).status_code == 200
    assert len(stored(store)) == 5_000
    logs = {"resourceLogs": [{"scopeLogs": [{"logRecords": [{"severityText": "warn"}]}]}]}
    for document in (logs, logs, {}):
        assert http.post("/v1/logs", json=document).status_code == 200
    assert stored(store)[5_000:] == [{"signal": "log", "severity": "WARN"}] * 2


def test_a_span_that_ends_before_its_start_has_no_duration(serve, store):
    request = export_request()
    request.resource_spans[0].scope_spans[0].spans[0].end_time_unix_nano = START - 1
    serve(SOURCE).post("/v1/traces", content=request.SerializeToString(), headers=PROTOBUF)
    assert "duration_ms" not in stored(store)[0]


def test_a_refusal_is_a_status_in_the_requests_encoding_and_stores_nothing(serve, store):
    http, body = serve(SETTINGS.replace(SOURCE, SOURCE + 'signals = "traces"\n')), export_request(9)
    whole = body.SerializeToString()

    def refusal(content, headers=PROTOBUF, route="/v1/traces", token="secret"):
        authorized = headers | {"Authorization": f"Bearer {token}"}
        reply = http.post(route, content=content, headers=authorized)
        said = Status.FromString(reply.content).message if headers is PROTOBUF else reply.text
        return f"{reply.status_code} {said}"

    assert refusal(whole, token="other").startswith("401 the token")
    assert refusal(whole, route="/v1/logs").startswith("404 no source takes logs")
    assert refusal(whole + whole[:-5]).startswith("400 the body is not OTLP traces in Protobuf")
    assert refusal(as_json(body)).startswith("400")
    assert refusal(whole, {"Content-Type": "text/plain"}).startswith("415")
    for wrong in ('{"resourceLogs": [{}]}', '{"resource_spans": []}', '{"ms": 5}', "[]", whole):
        assert refusal(wrong, JSON).startswith('400 {"message"')
    assert "$.resourceSpans[0].scopeSpans" in refusal(
        '{"resourceSpans": [{"scopeSpans": 1}]}', JSON
    )
    # Each of the nine events would repeat this.
    body.resource_spans[0].resource.attributes.add(key="k").value.string_value = "x" * 2**22
    assert refusal(body.SerializeToString()).startswith("413 one record is over 4 MiB")
    many = export_request(99)
    many.resource_spans[0].resource.attributes.add(key="k").value.string_value = "x" * 10**6
    assert refusal(many.SerializeToString()).startswith("413 the events take over 64 MiB")
    assert stored(store) == []


def test_a_full_backlog_asks_the_exporter_to_retry(serve):
    http = serve(SOURCE + "max_backlog_bytes = 10")
    for spans, status in ((1, 200), (2, 503)):
        reply = http.post("/v1/traces", content=as_json(export_request(spans)), headers=JSON)
        assert reply.status_code == status
    assert reply.headers["Retry-After"] == "1"
    assert http.post("/v1/sources/otel/events", json={}).status_code == 404


def test_two_sources_cannot_take_one_signal(serve):
    with pytest.raises(UsageError, match="both take /v1/logs"):
        serve(SOURCE + '[sources.other]\nkind = "otlp"\nsignals = "logs"')


@given(st.lists(st.tuples(st.integers(0, 400), st.binary(max_size=2)), max_size=3))
def test_damaged_protobuf_is_refused_or_read_as_the_library_reads_it(edits):
    body = bytearray(export_request(2).SerializeToString())
    for at, new in edits:
        body[at : at + 1] = new
    try:
        names = [event.get("name", "") for event in protobuf_events(body, "traces")]
    except DataError:
        assert edits
    else:
        parts = ExportTraceServiceRequest.FromString(bytes(body)).resource_spans
        assert names == [span.name for p in parts for s in p.scope_spans for span in s.spans]


def test_a_file_of_requests_gives_the_same_events(read):
    lines = [as_json(export_request(2)), '{"resourceSpans": 5}', '{"resourceSpans": []}', "{"]
    events, tally = read("\n".join([*lines, as_json(export_request())]), value="duration_ms")
    assert events.numbers[:, 0].tolist() == [1.5, 1.500001, 1.5]
    assert [(each.position, each.reason) for each in tally.reject_examples] == [
        ("line 2", "invalid_otlp"),
        ("line 4", "invalid_json"),
    ]


def test_a_file_of_one_large_request_is_read_and_a_bad_one_is_named(read):
    large = json.dumps(json.loads(as_json(export_request(4000))), indent=8)
    assert len(large) > 2**21
    assert read(large, value="duration_ms")[1].counted == 4000
    with pytest.raises(DataError, match=r"line 1 cannot be read \(invalid_otlp\)"):
        read('{"resourceSpans": 5}', value="duration_ms")
