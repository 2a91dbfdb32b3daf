import pytest

from bootstream.metrics.live import LiveMetric
from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, orders

ASKED = {
    "series": {"by": "variant", "step": "5m", "since": "2020-01-01", "until": "2020-01-01T01:00Z"},
    "replicates": {"by": "variant"},
}


@pytest.fixture
def client(store, serve, monkeypatch):
    events = orders(dict.fromkeys([*AWKWARD_GROUPS, '"results":[', "żółć"], 0), users=9)
    start = 1_577_836_800
    commit_events(store, "revenue", [e | {"ts": start + e["ts"] % 3600} for e in events])
    monkeypatch.setattr("bootstream_service.api.large_body._IN_MEMORY_BYTES", 5000)
    return serve()


@pytest.mark.parametrize("question", ASKED)
def test_an_answer_in_pages_is_the_same_as_in_one(store, client, monkeypatch, question):
    whole = getattr(LiveMetric(store, "revenue"), question)(**ASKED[question])
    monkeypatch.setattr("bootstream.questions.series._PAGE_ROWS", 10)
    monkeypatch.setattr("bootstream.questions.replicates._PAGE_NUMBERS", 400)
    assert getattr(LiveMetric(store, "revenue"), question)(**ASKED[question]) == whole
    for form, expected in (("json", whole.model_dump_json()), ("csv", whole.to_csv())):
        path = f"/v1/metrics/revenue/{question}"
        assert client.get(path, params=ASKED[question] | {"format": form}).text == expected


def test_an_answer_past_the_limit_is_rejected(client, monkeypatch):
    monkeypatch.setattr("bootstream_service.api.large_body.MAX_BODY_BYTES", 10_000)
    response = client.get("/v1/metrics/revenue/series", params=ASKED["series"])
    assert (response.status_code, "use where" in response.json()["detail"]) == (400, True)
