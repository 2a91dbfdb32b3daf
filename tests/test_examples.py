"""Each example, sent over HTTP and loaded as a file, gives the means that pandas gives."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bootstream.metrics.live import LiveMetric
from tests.support.consuming import status_once

EXAMPLES = Path(__file__).parents[1] / "examples"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def segment(path):
    sent = pd.json_normalize(lines(path), "batch").query("event == 'Order Completed'")
    orders = sent.drop_duplicates("messageId")
    paid = orders["properties.total"].astype(float) - orders["properties.discount"].fillna(0)
    assert len(orders) < len(sent)
    assert paid.max() > 500
    return {"order_value": paid.clip(upper=500).groupby(orders["properties.variant"])}


def ga4(path):
    events = pd.DataFrame(lines(path))
    views = events.query("event_name == 'page_view'").event_params
    named = pd.json_normalize([{each["key"]: each["value"] for each in row} for row in views])
    seconds = named["engagement_time_msec.int_value"].astype(float).fillna(0) / 1000
    page = (
        named["page_location.string_value"].str.split("?").str[0].str[len("https://shop.example") :]
    )
    items = pd.json_normalize(events.query("event_name == 'purchase'")["items"].explode().tolist())
    revenue = items.price * items.quantity.astype(int)
    return {
        "engagement": seconds.groupby(page),
        "item_revenue": revenue.groupby(items.item_category),
    }


def nginx(path):
    log = pd.DataFrame(lines(path))
    route = (
        log.request.str.split().str[1].str.split("?").str[0].str.replace(r"\d+", ":id", regex=True)
    )
    failed = (log.status.astype(int) >= 500)[route != "/healthz"]
    ms = log.request_time.astype(float) * 1000
    return {"errors": failed.groupby(route), "latency": ms.groupby(log.status.str[0] + "xx")}


def opentelemetry(path):
    spans = pd.DataFrame(
        {
            "service": part["resource"]["attributes"][0]["value"]["stringValue"],
            "route": span["name"].removeprefix("GET "),
            "ms": (int(span["endTimeUnixNano"]) - int(span["startTimeUnixNano"])) / 1e6,
            "failed": span["status"] == {"code": 2},
        }
        for part in json.loads(path.read_text())["resourceSpans"]
        for span in part["scopeSpans"][0]["spans"]
        if span["kind"] == 2
    )
    return {"latency": spans.groupby("route").ms, "errors": spans.groupby("service").failed}


@pytest.fixture(params=sorted(path.name for path in EXAMPLES.iterdir() if path.is_dir()))
def example(request):
    """Its settings, the path of its events, and each metric's values by group."""
    (events,) = (folder := EXAMPLES / request.param).glob("events.*")
    return (folder / "bootstream.toml").read_text(), events, globals()[request.param](events)


def assert_agrees(store, expected):
    assert sorted(store.names()) == sorted(expected)
    for name, groups in expected.items():
        total = groups.size().sum()
        status = status_once(store, name, lambda it, n=total: it.counted >= n, "the events")
        assert (status.rejects, status.warnings) == ({}, [])
        (field,) = status.definition.group_by
        rows = {row.group[field]: row for row in LiveMetric(store, name).estimate(by=field)}
        assert {key: row.n for key, row in rows.items()} == groups.size().to_dict()
        means = {key: row.estimate for key, row in rows.items()}
        assert means == pytest.approx(groups.mean().to_dict())


def test_sent_over_http(example, serve, store):
    settings, events, expected = example
    route = "/v1/traces" if "otlp" in settings else "/v1/sources/events/events"
    headers = {"Content-Type": "application/json"}
    http = serve(settings, consume=True)
    assert http.post(route, content=events.read_bytes(), headers=headers).is_success
    assert_agrees(store, expected)


def test_checked_and_loaded_as_a_file(example, cli, tmp_path, valkey, store):
    settings, events, expected = example
    (tmp_path / "bootstream.toml").write_text(f'redis = "{valkey.url}"\n{settings}')
    shutil.copy(events, tmp_path)
    checked = cli("check", "--sample", events.name)
    assert checked.returncode == 0
    for name in expected:
        assert f"ok    sample for {name}" in checked.stdout
        assert cli("load", events.name, "--metric", name).returncode == 0
    assert_agrees(store, expected)
