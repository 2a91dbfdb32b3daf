import csv
import io

import numpy as np
import pytest

from bootstream.metrics.live import LiveMetric
from bootstream.questions.registry import QUESTIONS
from bootstream.store import Store
from tests.support.redis import RedisServer
from tests.support.service import served
from tests.support.shop import AWKWARD_GROUPS, ORDERS, SETTINGS, fill


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("valkey")) as server:
        store = Store.open(server.url)
        with served(store, SETTINGS, consume=True) as http:
            fill(http)
            yield http, store
        store.close()


@pytest.fixture
def http(shop):
    return shop[0]


def detail_of(reply, status):
    assert reply.status_code == status
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json().keys() == {"type", "title", "status", "detail"}
    assert reply.json()["status"] == status
    return reply.json()["detail"]


def test_an_estimate_is_the_mean_of_the_events_asked_for(http):
    parameters = {"by": "variant", "where": ["tag:=1+1", "tag:[red]"], "level": 0.9}
    answer = http.get("/v1/metrics/revenue/estimate", params=parameters).json()
    assert answer["metric"] == "revenue"
    assert [row["group"] for row in answer["results"]] == [{"variant": "A"}, {"variant": "B"}]
    for row in answer["results"]:
        amounts = [
            order["amount"]
            for order in ORDERS
            if order["variant"] == row["group"]["variant"] and order["tag"] in ("=1+1", "[red]")
        ]
        assert (row["n"], row["level"]) == (len(amounts), 0.9)
        assert row["estimate"] == pytest.approx(np.mean(amounts))


def test_a_route_answers_as_python_does(shop):
    http, store = shop
    parameters = {"by": "variant", "baseline": "A", "effect": "relative", "method": "anytime"}
    reply = http.get("/v1/metrics/revenue/compare", params=parameters)
    assert reply.json() == LiveMetric(store, "revenue").compare(**parameters).model_dump(
        mode="json"
    )


@pytest.mark.parametrize("question", QUESTIONS)
def test_each_question_is_a_route_with_the_parameters_of_its_query(http, question):
    route = http.get("/openapi.json").json()["paths"][f"/v1/metrics/{{name}}/{question}"]["get"]
    named = {parameter["name"] for parameter in route["parameters"]}
    assert named - {"table"} == {"name", "format", *QUESTIONS[question].query.model_fields}
    assert "level" in detail_of(http.get(f"/v1/metrics/revenue/{question}?level=95"), 400)


@pytest.mark.parametrize("tag", AWKWARD_GROUPS)
def test_any_group_can_be_asked_for(http, tag):
    answer = http.get("/v1/metrics/revenue/estimate", params={"where": f"tag:{tag}"}).json()
    assert answer["results"][0]["n"] == sum(order["tag"] == tag for order in ORDERS)


def test_csv_comes_by_parameter_or_by_accept_header_and_holds_no_formula(http):
    reply = http.get("/v1/metrics/revenue/estimate?by=tag&format=csv")
    accepted = http.get("/v1/metrics/revenue/estimate?by=tag", headers={"Accept": "text/csv"})
    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    assert reply.text == accepted.text
    rows = list(csv.DictReader(io.StringIO(reply.text)))
    assert sum(int(row["n"]) for row in rows) == len(ORDERS)
    assert {"'=1+1", "a:b,c", 'a"b\\'} <= {row["tag"] for row in rows}


def test_status_accounts_for_every_event(http):
    status = http.get("/v1/metrics/revenue").json()
    assert (status["counted"], status["rejected"]) == (len(ORDERS), 1)
    assert status["reject_examples"][0]["field"] == "amount"
    assert [one["name"] for one in http.get("/v1/metrics").json()["metrics"]] == ["revenue"]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/v1/metrics/revenue/estimate?levl=0.9", 400, 'parameter "levl"; did you mean "level"?'),
        ("/v1/metrics/revenue/estimate?stat=sum&stat=mean", 400, "stat is given 2 times"),
        ("/v1/metrics/revenue/estimate?stat=maen", 400, 'did you mean "mean"?'),
        ("/v1/metrics/revenue/estimate?by=varient", 400, 'did you mean "variant"?'),
        ("/v1/metrics/revenue/estimate?format=xml", 400, 'no format "xml"'),
        ("/v1/metrics/revenue/live?level=7", 400, "level: should be less than 1"),
        ("/v1/metrics/revenue?last=1h", 400, "this route takes none"),
        ("/v1/metrics/revenu/estimate", 404, 'did you mean "revenue"?'),
        ("/v1/metrics/revenue/estimat", 404, 'did you mean "estimate"?'),
        ("/docs", 404, "/openapi.json lists the routes"),
        ("/v1/sources/shop/events", 405, "use POST"),
    ],
)
def test_a_mistake_gets_a_problem_document_with_the_fix(http, path, status, words):
    assert words in detail_of(http.get(path), status)


def test_an_outage_answers_503_with_its_cause_and_no_password(tmp_path):
    with RedisServer(tmp_path, "--requirepass", "hunter2") as server:
        store = Store.open(server.url.replace("//", "//:hunter2@"))
        with served(store, SETTINGS) as http:
            assert http.get("/readyz").status_code == 200
            server.kill()
            for reply in (
                http.get("/readyz"),
                http.get("/v1/metrics/revenue/estimate"),
                http.post("/v1/sources/shop/events", json={}),
            ):
                assert str(server.port) in detail_of(reply, 503)
                assert "hunter2" not in reply.text
                assert "retry-after" in reply.headers
            assert http.get("/healthz").status_code == 200
            assert http.get("/metrics").status_code == 200
