import time

import pytest

from bootstream.metrics.live import LiveExperiment
from bootstream.schema import ScorecardQuery
from bootstream_service.api import live_experiment
from bootstream_service.dashboard.experiments import ScorecardReader
from tests.service.dashboard.experiment import SETTINGS, events_of, send
from tests.support.live_metrics import LiveStream

PATH = "/v1/experiments/checkout/live"


def test_a_scorecard_is_computed_again_only_after_a_commit(store, serve, monkeypatch):
    client = serve(SETTINGS, consume=True)
    send(client, events_of({"old": 5, "new": 5}))
    began, asked, ask = time.time() // 60, [], LiveExperiment.ask
    monkeypatch.setattr(LiveExperiment, "ask", lambda *given: asked.append(1) or ask(*given))
    read = ScorecardReader(store, "checkout", ScorecardQuery())
    assert read().scorecard == read().scorecard
    assert len(asked) <= 1 + time.time() // 60 - began
    send(client, events_of({"old": 2, "new": 2}, first=10))
    assert [arm.entities for arm in read().scorecard.arms] == [7, 7]


def test_scorecards_over_the_limit_are_rejected_but_an_open_one_is_shared(serve, monkeypatch):
    monkeypatch.setattr(live_experiment, "MAX_SCORECARDS", 1)
    client = serve(SETTINGS)
    with client.stream("GET", PATH) as first, client.stream("GET", PATH) as second:
        assert LiveStream(second).next("contents") == {"metrics": [], "experiments": ["checkout"]}
        assert first.status_code == 200
        assert client.get(f"{PATH}?effect=relative").status_code == 429


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/v1/experiments/chekout/live", 404, 'did you mean "checkout"'),
        (f"{PATH}?effect_size=0", 400, "effect_size"),
    ],
)
def test_an_invalid_request_gets_a_problem_and_no_stream(serve, path, status, words):
    response = serve(SETTINGS).get(path)
    assert response.status_code == status
    assert words in response.json()["detail"]
