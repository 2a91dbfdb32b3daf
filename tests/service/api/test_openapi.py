"""Every route, with requests that schemathesis makes from the OpenAPI spec."""

import json
import random
import re
import time
from contextlib import closing

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from bootstream.store import Store
from tests.support.redis import RedisServer
from tests.support.service import served
from tests.support.waiting import wait_for

EXAMPLES = 6  # For each route and kind of request. Raise it to search for longer.
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]
SETTINGS = """
sources = { shop.kind = "http", spare.kind = "http", otel.kind = "otlp" }
metrics.sent = { source = "spare", value = "amount", group_by = "variant", replicates = 20 }
metrics.spans = { source = "otel", value = "duration_ms", group_by = "name", replicates = 20 }
alerts.dear = { metric = "revenue", ask = { by = "variant" }, above = 1, every = "1s" }

[metrics.revenue]
source = "shop"
value = "amount"
entities = "user"
group_by = ["variant", "country"]
time = "at"
covariates = "age"
vector = ["amount", "age"]
quantiles = true
replicates = 50

[experiments.checkout]
source = "shop"
entity = "user"
variant = "variant"
time = "at"
group_by = "country"
baseline = "A"
lateness = "7d"
replicates = 50
outcomes.revenue = { value = "amount", before = "1d", better = "higher" }
"""
NAMES = {
    "metrics": ["revenue", "checkout.revenue"],
    "experiments": ["checkout"],
    "sources": ["spare"],  # Not the shop, so that the other routes' answers do not change.
}
# The spec says only that these are text, and random text is nearly always rejected.
DURATIONS = ["1h", "1m", "15m", "90m", "1d", "7d", "400d"]
MOMENTS = ["-25h", "-1h", "-1m", "-9000d", "1970-01-01", "2026-03-01T12:00Z", "9999-12-31"]
GROUPS = ["variant:A", "variant:B", "country:DE", "country:", "variant:Z"]
VALUES = {
    **dict.fromkeys(["last", "earlier", "step"], DURATIONS),
    **dict.fromkeys(["since", "until", "baseline_since", "baseline_until"], MOMENTS),
    **dict.fromkeys(["where", "baseline", "chart"], GROUPS),
    "by": ["variant", "country", ["country", "variant"]],
    "stat": ["mean", "sum", "count", "std", "p95", "correlation"],
    "split": ["equal", ["A:1", "B:9"]],
    "sort": ["-low", "high", "p_value", "-n", "-verdict"],
    "at": ["age:20..60", "1e300"],
}
COMPARISONS = [{"by": "variant", "baseline": "A"}, {"last": "1d", "earlier": "1d"}, {}]
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(-1e308, 1e308) | st.text()


def objects(*keys, values=SCALARS):
    return st.dictionaries(st.sampled_from(keys), values)


def otlp(resources, scopes, records):
    value = objects("stringValue", "intValue", "doubleValue", "bytesValue", "arrayValue")
    attribute = st.fixed_dictionaries({"key": st.text(), "value": value})
    times = ["startTimeUnixNano", "endTimeUnixNano", "timeUnixNano"]
    fields = dict.fromkeys(times, st.integers(0, 2**64).map(str))
    fields |= dict.fromkeys(["kind", "severityNumber"], st.integers())
    fields |= {"name": st.text(), "traceId": st.binary().map(bytes.hex), "body": value}
    record = st.fixed_dictionaries({}, optional=fields | {"attributes": st.lists(attribute)})
    return st.lists(record).map(lambda found: {resources: [{scopes: [{records: found}]}]})


BODIES = {
    "/v1/sources/{name}/events": st.lists(objects("amount", "variant"), min_size=1),
    "/v1/traces": otlp("resourceSpans", "scopeSpans", "spans"),
    "/v1/logs": otlp("resourceLogs", "scopeLogs", "logRecords"),
}


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    draw, now = random.Random(0), time.time()
    orders = [
        {"user": user, "variant": "AB"[user % 2], "country": ("DE", "FR", None)[user % 3]}
        | {"age": 20 + user % 40, "amount": draw.uniform(5, 50), "at": now - draw.uniform(0, 2e5)}
        for user in [*range(120)] * 4
    ]
    with (
        RedisServer(tmp_path_factory.mktemp("valkey")) as server,
        closing(Store.open(server.url)) as store,
        served(store, SETTINGS, consume=True) as http,
    ):
        http.post("/v1/sources/shop/events", json=orders).raise_for_status()
        wait_for(lambda: all(store.status(name).counted for name in NAMES["metrics"]))
        wait_for(lambda: http.get("/v1/alerts").json()["alerts"][0]["state"] == "firing")
        yield http


def make_realistic(case, draw):
    """Keep a few of the parameters, as most sets of many conflict, and give them real values."""
    known = {parameter.name for parameter in case.operation.query}
    query = dict(draw(st.sampled_from(COMPARISONS))) if "baseline" in known else {}
    for key, value in draw(st.permutations(sorted((case.query or {}).items())))[:3]:
        query[key] = draw(st.sampled_from(VALUES[key])) if key in VALUES else value
    case.query = {key: value for key, value in query.items() if key in known}
    if case.path in BODIES:
        case.body, case.media_type = draw(BODIES[case.path]), "application/json"


def status_of(case, http):
    """Send the request and check its answer. A stream is read until it has computed something."""
    if not case.path.endswith("/live"):
        return case.call_and_validate(base_url=str(http.base_url), checks=CHECKS).status_code
    with http.stream("GET", case.formatted_path, params=case.query) as reply:
        if reply.status_code != 200:
            reply.read()
            case.validate_response(reply, checks=CHECKS)
            return reply.status_code
        lines = reply.iter_lines()
        event = next(line for line in lines if re.fullmatch("event: (view|card|problem)", line))
        document = json.loads(next(lines).removeprefix("data: "))
        assert event != "event: problem" or document["code"] == "refused", document
        return 200


@pytest.mark.parametrize("kind", ["realistic", "valid", "invalid"])
def test_requests_made_from_the_spec_get_documented_answers_and_no_5xx(http, kind):
    mode = GenerationMode.NEGATIVE if kind == "invalid" else GenerationMode.POSITIVE
    spec = schemathesis.openapi.from_dict(http.get("/openapi.json").json())
    statuses = {}
    for operation in (found.ok() for found in spec.get_all_operations()):
        if kind != "realistic" and not (operation.query or operation.body):
            continue

        @settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck))
        @given(operation.as_strategy(generation_mode=mode), st.data())
        def check(case, data):
            if "{name}" in case.path:
                names = NAMES[case.path.split("/")[2]] * 4
                names += [] if kind == "realistic" else [case.path_parameters["name"]]
                case.path_parameters = {"name": names[data.draw(st.integers(0, len(names) - 1))]}
            if kind == "realistic":
                make_realistic(case, data.draw)
            statuses.setdefault(case.path, []).append(status_of(case, http))

        check()
    if kind == "realistic":
        assert [path for path, seen in statuses.items() if min(seen) > 202] == []
    else:
        assert any(400 in seen for seen in statuses.values())
    assert http.get("/readyz").is_success


def test_the_spec_has_only_schemas_in_use_and_their_names_are_plain(http):
    spec = http.get("/openapi.json")
    named = set(re.findall(r"#/components/schemas/([^\"]+)", spec.text))
    assert named == set(spec.json()["components"]["schemas"])
    assert "SeriesAnswer" in named
    assert all(name.isalpha() and "Validation" not in name for name in named)
