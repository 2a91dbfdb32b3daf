import pytest

from bootstream_service.api import live_experiment
from tests.service.dashboard.experiment import SETTINGS
from tests.support.live_metrics import LiveStream

PATH = "/v1/experiments/checkout/live"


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
