"""The new settings, routes, samples and commands, on a running service."""

import json
from pathlib import Path

import bootstream
from tests.compatibility.comparison import includes
from tests.compatibility.release_0_1 import orders
from tests.compatibility.release_0_1.commands import Service, command
from tests.compatibility.release_0_1.outputs import (
    brief,
    csv_table,
    document,
    prometheus_families,
    type_name,
    whole,
)
from tests.compatibility.release_0_1.questions import as_flags
from tests.compatibility.release_0_2.checkout import (
    EXPERIMENT,
    EXPOSURES,
    METRIC,
    NESTED,
    PURCHASES,
    QUESTIONS,
    SCORECARD,
)
from tests.faults.alerting import Webhook
from tests.faults.rig import write_settings
from tests.support.waiting import wait_for

FORMATS = ("json", "slack", "alertmanager")
SPAN = {
    "traceId": "ab" * 16,
    "spanId": "cd" * 8,
    "parentSpanId": "ef" * 8,
    "name": "GET /cart",
    "kind": 2,
    "startTimeUnixNano": "1709539200000000000",
    "endTimeUnixNano": "1709539200250000000",
    "status": {"code": 2, "message": "failed"},
    "attributes": [{"key": "http.route", "value": {"stringValue": "/cart"}}],
}
LOG = {"timeUnixNano": "1709539200000000000", "severityNumber": 17, "body": {"stringValue": "no"}}
_SPAN_FIELDS = [
    "signal",
    "name",
    "status",
    "status_message",
    "kind",
    "parent_span_id",
    "http.route",
]
METRICS = {
    "lines": METRIC | {"source": "nested"},
    "spans": {"source": "otel", "value": "duration_ms", "time": "time", "group_by": _SPAN_FIELDS},
    "logs": {"source": "otel", "value": "severity_number", "group_by": ["severity", "body"]},
}
TOKEN = {"BOOTSTREAM_TOKEN": "reader"}


def run():
    with Webhook().serving() as webhook:
        _write_settings(webhook.origin)
        seen = {"before the start": _files()}
        with Service("run --port 0 --allow-filter-change") as service:
            http = service.http
            http.headers["Authorization"] = "Bearer reader"
            seen["sending"] = _send(http)
            wait_for(lambda: _has_read(http), "the events to be counted")
            wait_for(lambda: len(webhook.notices) >= len(FORMATS), "the notices")
            return seen | {
                "routes": _routes(http),
                "alerts": _alerts(http, webhook.notices),
                "prometheus": _prometheus(http),
                "connect": _connect(str(http.base_url)),
                "commands": _commands(str(http.base_url)),
            }


def _write_settings(webhook):
    alert = {"metric": "lines", "ask": {"stat": "mean"}, "above": 10, "below": 1, "for": "0s"}
    write_settings(
        Path("bootstream.toml"),
        embedded={"max_memory_bytes": 500_000_000},
        http={"read_token": "reader", "write_token": "writer", "public_url": "https://x.example"},
        sources={name: {"kind": "http"} for name in ("events", "orders", "nested")}
        | {"otel": {"kind": "otlp", "signals": ["traces", "logs"], "max_backlog_bytes": 10**6}},
        metrics=METRICS,
        experiments={"checkout": EXPERIMENT},
        alerts={it: alert | {"every": "1s", "webhook": webhook, "format": it} for it in FORMATS},
    )


def _files():
    for name, events in {"seen": EXPOSURES, "paid": PURCHASES, "nested": NESTED}.items():
        Path(f"{name}.jsonl").write_text(orders.json_lines(events))
    orders.write_csv("orders.csv")
    scorecard = "scorecard checkout --from seen.jsonl --from orders=paid.jsonl"
    keys = "--unnest lines --field 'paid=amount * 2' --value paid --entity user --event-id id"
    keys += " --deduplicate-for 6h --time ts --time-format %Y-%m-%dT%H:%M:%S%z --timezone UTC"
    gate = "compare orders.csv --value amount --by variant --margin 0.1 --fail-on"
    lines = (
        "init orders.csv --config first.toml",
        "init orders.csv --config first.toml",
        "init orders.csv --config first.toml --force",
        "check --sample nested.jsonl --metric lines --rate 5 --groups 2",
        "check --sample seen.jsonl --metric lines",
        f"{gate} higher",
        f"{gate} lower --fail-on equivalent",
        f"{scorecard} --fail-on undecided",
    )
    return {
        "statuses": [[line, command(line).status] for line in lines],
        "keys as flags": brief(command(f"estimate nested.jsonl {keys} --json").json),
        "scorecard": brief(command(f"{scorecard} {as_flags(SCORECARD)} --json").json),
        "arms": csv_table(command(f"{scorecard} --csv --table arms").text),
    }


def _send(http):
    bodies = {
        "/v1/sources/orders/events": PURCHASES,
        "/v1/sources/events/events": EXPOSURES,
        "/v1/sources/nested/events": NESTED,
        "/v1/traces": {"resourceSpans": [{"scopeSpans": [{"spans": [SPAN]}]}]},
        "/v1/logs": {"resourceLogs": [{"scopeLogs": [{"logRecords": [LOG]}]}]},
    }
    writer = {"Authorization": "Bearer writer"}
    return {
        path: http.post(path, json=body, headers=writer).status_code
        for path, body in bodies.items()
    }


def _has_read(http):
    lines = sum(order["items"] for order in orders.ORDERS)
    outcomes = {f"checkout.{name}": len(PURCHASES) for name in EXPERIMENT["outcomes"]}
    outcomes["checkout.revenue"] = lines
    expected = {name: count + len(EXPOSURES) for name, count in outcomes.items()}
    statuses = http.get("/v1/metrics").json()["metrics"]
    return {it["name"]: it["read"] for it in statuses} == expected | {
        "lines": lines,
        "spans": 2,
        "logs": 2,
    }


def _routes(http):
    scorecard = "/v1/experiments/checkout/scorecard"
    seen = {
        name: brief(http.get(f"/v1/metrics/lines/{name}", params=asked).json())
        for name, asked in QUESTIONS.items()
    }
    for name in ("spans", "logs"):
        by = {"by": METRICS[name]["group_by"]}
        seen[name] = brief(http.get(f"/v1/metrics/{name}/estimate", params=by).json())
    for path in ("/v1/live?last=1h", "/v1/experiments/checkout/live"):
        with http.stream("GET", path) as stream:
            seen[path] = [stream.status_code, stream.headers["content-type"].partition(";")[0]]
    outcome, lines = (http.get(f"/v1/metrics/{it}").json() for it in ("checkout.revenue", "lines"))
    paths = http.get("/openapi.json").json()["paths"]
    return seen | {
        "experiments": http.get("/v1/experiments").json(),
        "scorecard": whole(http.get(scorecard, params=SCORECARD).json()),
        "arms": csv_table(http.get(scorecard, params={"format": "csv", "table": "arms"}).text),
        "an outcome's status": {key: outcome[key] for key in ("entities", "shared_entities")},
        "a status": {key: lines[key] for key in ("duplicates", "erased", "rejected_events")},
        "memory_bytes": type_name(lines["memory_bytes"]),
        "definition": document({key: lines["definition"][key] for key in METRIC}),
        "an error's header": http.get("/v1/metrics/other").headers["Bootstream-Error"],
        "parameters": {
            path: includes(sorted(one["name"] for one in operation.get("parameters", ())))
            for path, methods in paths.items()
            for operation in methods.values()
        },
    }


def _shape(value):
    """The names and types, since alerts are full of times and ids."""
    if isinstance(value, dict):
        return {key: _shape(item) for key, item in value.items()}
    return [_shape(value[0])] if isinstance(value, list) and value else type_name(value)


def _alerts(http, notices):
    def delivered():
        alerts = http.get("/v1/alerts").json()["alerts"]
        return all(alert["delivery"]["delivered"] for alert in alerts) and alerts

    alerts = wait_for(delivered, "the deliveries to be recorded")
    (as_json,) = (it for it in notices if "summary" in it)
    as_alerts = next(it for it in notices if isinstance(it, list))
    return {
        "states": {alert["name"]: alert["state"] for alert in alerts},
        "listed": _shape(alerts[0]),
        "notice": _shape(as_json),
        "link": as_json["url"].partition("?")[0],
        "labels": as_alerts[0]["labels"],
    }


def _prometheus(http):
    def families():
        found = prometheus_families(http.get("/metrics").text)
        return "bootstream_estimate_age_seconds" in found and found

    new = ("alert", "duplicates", "rejected_events", "memory", "estimate_age")
    found = wait_for(families, "the first estimates")
    return {
        name: it for name, it in found.items() if name.removeprefix("bootstream_").startswith(new)
    }


def _connect(url):
    seen = {}
    for way, keys in {url: {"token": "reader"}, "bootstream.toml": {}}.items():
        with bootstream.connect(way, **keys) as store:
            experiment = store.experiment("checkout")
            seen["by URL" if keys else "by settings"] = {
                "names": [store.metrics(), store.experiments(), experiment.outcomes()],
                "scorecard": brief(experiment.scorecard()),
                "an outcome": brief(experiment.metric("orders").estimate()),
                "counted": store.metric("lines").status().counted,
            }
    return seen


def _commands(url):
    remote = command(f"scorecard checkout --json --watch --url {url}", **TOKEN)
    asked = command(f"compare lines {as_flags(QUESTIONS['compare'])} --json --url {url}", **TOKEN)
    erase = "erase lines --since 2024-03-04T09:00Z --until 2024-03-04T10:00Z"
    lines = (f"{erase} --where tags[key=country].value:DE --yes", "drop checkout --yes")
    return {
        "scorecard": brief(json.loads(remote.text)),
        "compare": brief(asked.json),
        "status": [it["name"] for it in command("status checkout --json").json["metrics"]],
        "statuses": [[line, command(line).status] for line in lines],
        "erased": command("status lines --json").json["erased"],
    }
