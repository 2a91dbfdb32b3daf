import re
import shlex
import signal
import socket
from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import expect

from bootstream_service.api.server import listen
from bootstream_service.demo.gateway import DEGRADED, INCIDENT_AGE, SLOWDOWN, Gateway
from bootstream_service.demo.shop import LIFT, MORE_ERRORS, Shop
from tests.support.browser import visit
from tests.support.service import descendants, is_running
from tests.support.shop import events_read
from tests.support.waiting import wait_for


def expect_the_scorecard(demo, page):
    """The first answer has a true win, a true loss, and no verdict where nothing changed."""
    asked = "/v1/experiments/checkout/scorecard?effect=relative&adjust=true"
    rows = demo.http.get(asked).json()["results"]
    rows = {(row["outcome"], row["group"]["variant"]): row for row in rows}
    verdicts = {key: row["verdict"] for key, row in rows.items()}
    assert verdicts["revenue", "free-shipping"] == "better"
    assert verdicts["revenue", "new-layout"] == verdicts["errors", "free-shipping"] == "undecided"
    loss = rows["errors", "new-layout"]
    assert loss["verdict"] == "worse"
    assert loss["low"] < MORE_ERRORS < loss["high"]
    assert re.search(r"new-layout +errors .* worse", demo.output)

    page.goto(re.search(r"Scorecard +(.*)", demo.output)[1])
    expect(page.locator("#arms")).to_contain_text("As planned")
    expect(page.locator("#scorecard .notices")).to_be_empty()


def expect_the_incident(demo, page):
    """The alert fires for one endpoint alone, and the overview leads to it."""
    visit(page, demo.http)
    expect(page.locator(".metric.firing")).to_contain_text("latency")
    expect(page.locator(".metric", has_text="Mean of amount")).to_contain_text("× too narrow")
    assert re.findall(r"(/\S+) .*\) +slower", demo.output) == [DEGRADED]
    (alert,) = demo.http.get("/v1/alerts").json()["alerts"]
    assert [row["group"] for row in alert["rows"]] == [{"endpoint": DEGRADED}]
    assert alert["rows"][0]["low"] < SLOWDOWN - 1 < alert["rows"][0]["high"]
    page.locator("#overview .alert").click()
    expect(page.locator(".verdict.bad").first).to_contain_text(f"{DEGRADED} is higher")
    expect(page.locator("#series .legend")).to_contain_text(DEGRADED)

    page.goto(re.search(r"Incident +(.*)", demo.output)[1])
    expect(page.locator("tr.picked")).to_contain_text(DEGRADED)
    page.goto("about:blank")


def test_the_demo_shows_an_experiment_and_an_incident_and_leaves_nothing(
    tmp_path, start, cli, page
):
    (tmp_path / "bootstream.toml").write_text("the user's own settings, which are not read")
    demo = start("demo", "--port", 0)
    demo.wait_for_output("until Ctrl-C")
    assert "no field" not in demo.output
    expect_the_scorecard(demo, page)
    asked = "/v1/metrics/revenue/compare?by=variant&baseline=control&effect=relative&method=anytime"
    winner, unchanged = demo.http.get(asked).json()["results"]
    assert 0 < winner["low"] < LIFT < winner["high"]
    assert unchanged["low"] < 0 < unchanged["high"]

    steps = demo.http.get("/v1/metrics/revenue/series?last=170m&step=10m").json()["results"]
    assert len(steps) >= 17
    assert all(step["n"] for step in steps[:-1])
    (overall,) = demo.http.get("/v1/metrics/revenue/estimate").json()["results"]
    assert overall["design_effect"] > 3
    for question in (
        "revenue/compare?by=variant&baseline=control&adjust=true",
        "time_to_load/estimate?stat=p95",
        "visits_that_order/estimate",
    ):
        row = demo.http.get(f"/v1/metrics/{question}").json()["results"][0]
        assert row["low"] <= row["estimate"] <= row["high"]
    status = demo.http.get("/v1/metrics/revenue").json()
    assert 0 < status["rejected"] < status["counted"] / 100
    wait_for(lambda: events_read(demo.http) > status["read"], "new visits")

    expect_the_incident(demo, page)

    suggested = shlex.split(re.search(r"Terminal +(.*)", demo.output)[1])
    suggested.remove("--watch")
    assert "new-layout" in cli(*suggested[1:]).stdout

    children = descendants(demo.pid)
    assert demo.stop(signal.SIGINT) == 0
    assert not any(map(is_running, children))
    assert not Path(suggested[-1]).parent.exists()
    assert [path.name for path in tmp_path.iterdir()] == ["bootstream.toml"]


def test_the_next_free_port_is_used_if_one_is_busy():
    with socket.create_server(("127.0.0.1", 0)) as other:
        busy = other.getsockname()[1]
        with listen("127.0.0.1", busy, or_next=True) as listener:
            assert listener.getsockname()[1] > busy


def test_the_shop_exposes_each_user_once_and_its_orders_name_no_variant():
    shop = Shop()
    events = shop.events(0, 600) + shop.events(600, 1200)
    exposed = [event["user_id"] for event in events if event["event"] == "exposure"]
    orders = [event for event in events if event["event"] == "order"]
    assert len(exposed) == len(set(exposed))
    assert {order["user_id"] for order in orders} < set(exposed)
    assert {field for order in orders for field in order} == {"event", "ts", "user_id", "total"}


def test_the_shop_is_seeded_and_its_users_return_to_one_variant():
    events = Shop().events(0, 3600)
    assert events == Shop().events(0, 3600)
    good = [event for event in events if event["event"] == "visit" and event["user_id"]]
    frame = pl.DataFrame(good, schema=["user_id", "variant"], infer_schema_length=None)
    users = frame.group_by("user_id").agg(pl.len(), pl.n_unique("variant"))
    assert users["variant"].max() == 1
    assert users["len"].mean() == pytest.approx(2.5, abs=1)


def test_of_the_gateways_endpoints_one_that_is_not_among_the_busiest_degrades():
    requests = Gateway(start=0).requests(-2 * INCIDENT_AGE, 0)
    latency, is_late = pl.col("duration_ms"), pl.col("ts") >= -INCIDENT_AGE
    change = latency.filter(is_late).median() / latency.filter(~is_late).median()
    endpoints = (
        requests.group_by("endpoint").agg(pl.len(), change=change).sort("len", descending=True)
    )
    assert len(endpoints) == 100
    assert DEGRADED not in endpoints["endpoint"][:30]
    changed = endpoints.filter((pl.col("change") - 1).abs() > 0.15)
    assert changed.select("endpoint", "change").rows() == [(DEGRADED, pytest.approx(SLOWDOWN, 0.1))]
    assert len(requests) > 5 * requests["user_id"].n_unique()
