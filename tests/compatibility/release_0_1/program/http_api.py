"""Every route of `serve`, with `consume` beside it and a token for each direction."""

import gzip
import json
import signal
from pathlib import Path

from tests.compatibility.comparison import includes
from tests.compatibility.release_0_1.commands import Service
from tests.compatibility.release_0_1.orders import ORDERS, json_lines
from tests.compatibility.release_0_1.outputs import (
    brief,
    csv_table,
    document,
    prometheus_families,
    prometheus_samples,
    steady,
    type_name,
    whole,
)
from tests.compatibility.release_0_1.questions import BASELINE_WINDOWS, KEYS, PARAMETERS, as_toml
from tests.support.redis import RedisServer
from tests.support.waiting import wait_for

SETTINGS = """
redis = "${REDIS_URL}"

[http]
read_token = "reader"
write_token = "writer"
allowed_hosts = ["stats.example", "*.shop.example"]
cors_origins = ["https://shop.example"]

[sources.shop]
kind = "http"

[sources.narrow]
kind = "http"
max_backlog_bytes = 1000
"""
# With no `time`, an event of `recent` takes the time at which it was sent.
RECENT = {key: KEYS[key] for key in KEYS.keys() - {"time", "quantiles", "distinct"}}
METRICS = as_toml("revenue", KEYS | {"source": "shop"})
METRICS += as_toml("recent", RECENT | {"source": "shop"})
EVENTS, REVENUE = "/v1/sources/shop/events", "/v1/metrics/revenue"
WRITER = {"Authorization": "Bearer writer", "Content-Type": "application/json"}
FLAGS = "--config shop.toml --host 127.0.0.1 --port 0 --allow-anonymous --log-format json"


def run():
    Path("shop.toml").write_text(SETTINGS + METRICS)
    with (
        RedisServer(Path("store")) as store,
        Service(f"serve {FLAGS}", REDIS_URL=store.url) as serve,
        Service(f"consume {FLAGS} --workers 2", REDIS_URL=store.url) as consume,
    ):
        http = serve.http
        for client in (http, consume.http):
            client.headers["Authorization"] = "Bearer reader"
        wait_for(lambda: consume.http.get("/readyz").is_success, "the consumers")
        seen = {"sending": _send(http)}
        wait_for(lambda: _has_read(http, len(ORDERS) + 1), "the events to be counted")
        seen |= {
            "status": _status(http),
            "questions": {name: steady(name, _ask(http, name)) for name in PARAMETERS},
            "own parameters": _own_parameters(http),
            "live": _live(http),
            "prometheus": _prometheus(http.get("/metrics").text),
            "other routes": _other_routes(http),
            "problems": _problems(http),
            "access": _access(http),
            "openapi": _openapi(http.get("/openapi.json").json()),
            "consume": _consume(consume),
            "logs": [serve.first_log_entry(), consume.first_log_entry()],
        }
        store.kill()
        paths = ("/healthz", "/readyz", f"{REVENUE}/estimate")
        seen["store down"] = {path: _reply(http.get(path)) for path in paths}
        scrape = http.get("/metrics").text
        seen["store down"]["/metrics"] = prometheus_samples(scrape, "bootstream_store_up")
        return seen | {"exit status": serve.stop(signal.SIGTERM)}


def _has_read(http, events):
    statuses = http.get("/v1/metrics").json()["metrics"]
    return [(status["read"], status["lag"]) for status in statuses] == [(events, 0)] * 2


def _reply(response):
    """The status, the media type, any headers that say what to do next, and a JSON body."""
    kind = response.headers["content-type"].partition(";")[0]
    headers = [name for name in ("retry-after", "www-authenticate") if name in response.headers]
    seen = {"status": response.status_code, "type": kind, "headers": includes(headers)}
    return seen | {"body": document(response.json())} if kind.endswith("json") else seen


def _post(http, content, headers=None, path=EVENTS):
    return _reply(http.post(path, content=content, headers=WRITER | (headers or {})))


def _send(http):
    array, once = json.dumps(ORDERS[1:200]), {"Idempotency-Key": "first"}
    packed = {"Content-Type": "application/jsonl", "Content-Encoding": "gzip"}
    narrow = [_post(http, json.dumps(ORDERS[:4]), path="/v1/sources/narrow/events") for _ in "abc"]
    return {
        "object": _post(http, json.dumps(ORDERS[0])),
        "array": _post(http, array, once),
        "again": _post(http, array, once),
        "the key with another body": _post(http, "{}", once),
        "lines": _post(http, json_lines(ORDERS[200:400]), {"Content-Type": "application/x-ndjson"}),
        "gzip": _post(http, gzip.compress(json_lines(ORDERS[400:]).encode()), packed),
        "a reject": _post(http, json.dumps(ORDERS[0] | {"amount": None})),
        "unreadable": _post(http, "{"),
        "too large": _post(http, gzip.compress(b" " * (33 * 2**20), 1), packed),
        "another type": _post(http, "{}", {"Content-Type": "text/plain"}),
        "an unknown source": _post(http, "{}", path="/v1/sources/other/events"),
        "an empty backlog": narrow[0],
        "a full backlog": narrow[-1],
    }


def _status(http):
    status = http.get(REVENUE).json()
    # Which worker reads, and whether the other has been heard from yet, is left to chance.
    (reader,) = (one for one in status.pop("consumers") if one["state"] == "consuming")
    return {
        "one": document(status),
        "consumer": {name: type_name(value) for name, value in reader.items()},
        "names": [one["name"] for one in http.get("/v1/metrics").json()["metrics"]],
    }


def _ask(http, question):
    path, parameters = f"{REVENUE}/{question}", PARAMETERS[question]
    as_csv = http.get(path, params=parameters | {"format": "csv"})
    accepted = http.get(path, params=parameters, headers={"Accept": "text/csv"})
    recent = http.get(f"/v1/metrics/recent/{question}", params={"last": "1h"}).json()["results"]
    return {
        "defaults": brief(http.get(path).json()),
        "every parameter": whole(http.get(path, params=parameters | {"format": "json"}).json()),
        "csv": _reply(as_csv) | csv_table(as_csv.text),
        "csv by Accept": accepted.text == as_csv.text,
        "events in the last hour": sum(row["n"] for row in recent),
    }


def _own_parameters(http):
    regress = f"{REVENUE}/regress"
    seen = {
        name: steady("drift", brief(http.get(f"{REVENUE}/drift", params=window).json()))
        for name, window in BASELINE_WINDOWS.items()
    }
    return seen | {
        "repeated": brief(http.get(f"{REVENUE}/estimate?by=variant&by=country").json()),
        "table": csv_table(http.get(regress, params={"format": "csv", "table": "curve"}).text),
        "sizes are for files": http.get(regress, params={"sizes": "4..6"}).status_code,
    }


def _first_events(http, path, parameters, wanted):
    events, name = {}, None
    with http.stream("GET", path, params=parameters) as response:
        for line in response.raise_for_status().iter_lines():
            if line.startswith("event:"):
                name = line.removeprefix("event:").strip()
            elif line.startswith("data:"):
                events[name] = json.loads(line.removeprefix("data:"))
            if wanted <= events.keys() or {"problem", "status"} <= events.keys():
                break
    return events | {"type": response.headers["content-type"].partition(";")[0]}


def _live(http):
    path, usual = f"{REVENUE}/live", {"status", "view", "choices"}
    events = _first_events(http, path, PARAMETERS["series"], usual)
    recent = _first_events(http, "/v1/metrics/recent/live", {"last": "1h"}, usual)
    refused = _first_events(http, path, {"by": "colour"}, usual)
    return {
        "type": events["type"],
        "status": {name: events["status"][name] for name in ("name", "counted", "rejects")},
        "view": {
            name: document(events["view"][name]) for name in ("total", "groups", "comparisons")
        },
        "choices": type_name(events["choices"]),
        "last": brief(recent["view"]["total"]),
        "problem": document(refused["problem"]),
    }


def _prometheus(text):
    def samples(name, **labels):
        return prometheus_samples(text, f"bootstream_{name}", **labels)

    total = {"metric": "revenue", "window": "all", "by": None}
    seen = {f"estimate{end}": samples(f"estimate{end}", **total) for end in ("", "_low", "_high")}
    seen |= {name: samples(name, **total) for name in ("estimate_se", "estimate_n")}
    for name in ("events_total", "rejects_total", "lag_messages", "stale"):
        seen[name] = samples(name, metric="revenue")
    return seen | {
        "families": prometheus_families(text),
        "groups": samples("estimate", metric="revenue", window="all", stat="mean"),
        "default windows": samples("estimate_n", metric="recent", stat="mean", by=None),
        "newest event": samples("newest_event_timestamp_seconds", metric="revenue"),
        "store_up": samples("store_up"),
    }


def _other_routes(http):
    dashboard = "/?metric=revenue&by=variant&baseline=A&theme=dark"
    seen = {path: _reply(http.get(path)) for path in ("/healthz", "/readyz", "/metrics", dashboard)}
    return seen | {"policy": "content-security-policy" in http.get("/").headers}


def _problems(http):
    paths = (
        f"{REVENUE}/estimate?levl=0.9",
        f"{REVENUE}/estimate?level=0.9&level=0.8",
        "/v1/metrics/recent/estimate?stat=median",
        f"{REVENUE}/guess",
        "/v1/metrics/other",
        "/v1/metrics/other/estimate",
        "/v1/metrics/other/live",
        "/nowhere",
    )
    return {path: _reply(http.get(path)) for path in paths} | {
        "DELETE": _reply(http.delete(EVENTS))
    }


def _access(http):
    def status(path, **headers):
        return http.get(path, headers=headers).status_code

    def allowed_origin(origin):
        response = http.get("/v1/metrics", headers={"Origin": origin})
        return response.headers.get("access-control-allow-origin")

    paths = ("/v1/metrics", REVENUE, "/metrics", "/healthz", "/readyz", "/", "/openapi.json")
    hosts = ("localhost", "stats.example", "eu.shop.example", "other.example")
    return {
        "no token": {path: status(path, Authorization="") for path in paths},
        "reading as the writer": _reply(http.get(REVENUE, headers=WRITER)),
        "writing as the reader": _post(http, "{}", {"Authorization": "Bearer reader"}),
        "hosts": {host: status("/v1/metrics", Host=host) for host in hosts},
        "a probe from any host": status("/healthz", Host="other.example"),
        "origins": [
            allowed_origin("https://shop.example"),
            allowed_origin("https://other.example"),
        ],
    }


def _openapi(spec):
    return {
        f"{method.upper()} {path}": {
            "operationId": operation["operationId"],
            "statuses": includes(sorted(operation["responses"])),
            "parameters": {one["name"]: _parameter(one) for one in operation.get("parameters", ())},
        }
        for path, methods in spec["paths"].items()
        for method, operation in methods.items()
    }


def _parameter(parameter):
    schema = parameter["schema"]
    seen = {key: schema[key] for key in ("type", "default") if key in schema}
    seen |= {"enum": includes(sorted(schema["enum"]))} if "enum" in schema else {}
    return seen | {"required": parameter.get("required", False)}


def _consume(consume):
    http = consume.http
    paths = ("/healthz", "/readyz", "/metrics", "/v1/metrics")

    def families_with_lag():
        families = prometheus_families(http.get("/metrics").text)
        return "bootstream_consumer_lag_messages" in families and families

    return {
        "routes": {path: http.get(path).status_code for path in paths},
        "families": wait_for(families_with_lag, "the workers to report their lag"),
        "exit status": consume.stop(signal.SIGINT),
    }
