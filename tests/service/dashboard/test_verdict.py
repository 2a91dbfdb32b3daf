import pytest

from bootstream.metrics.live import LiveMetric
from bootstream.results import Answer, Comparison
from bootstream.schema import Caveat, SeriesQuery
from bootstream_service.dashboard.verdict import verdicts
from bootstream_service.dashboard.view import build_view
from tests.support.live_metrics import commit_events, orders


def judged(store, **parameters):
    query = SeriesQuery(by="variant", baseline="A", **parameters)
    return {
        verdict.comparison.group["variant"]: verdict
        for verdict in build_view(LiveMetric(store, "revenue"), query).verdicts
    }


def row(**changes):
    known = {"low": 0.1, "high": 2, "p_adjusted": 0.01, "level": 0.95, "method": "anytime"}
    return Comparison.model_construct(**known | {"warnings": []} | changes)


def test_a_verdict_gives_the_direction_and_is_anytime_whatever_the_method(store):
    commit_events(store, "revenue", orders({"A": 0, "same": 0, "up": 6, "down": -6}))
    found = judged(store, method="normal")
    outcomes = {arm: verdict.outcome for arm, verdict in found.items()}
    assert outcomes == {"up": "higher", "down": "lower", "same": "undecided"}
    assert list(outcomes)[-1] == "same"
    assert {verdict.comparison.method for verdict in found.values()} == {"anytime"}


def test_a_sliding_window_gets_no_verdict_but_a_fixed_start_does(store):
    commit_events(store, "revenue", orders({"A": 0, "B": 6}))
    sliding = judged(store, last="1h")["B"]
    assert (sliding.outcome, "sliding" in sliding.reason) == ("withheld", True)
    assert judged(store, since="2020-01-01")["B"].outcome == "higher"


def test_a_sample_ratio_mismatch_gets_no_verdict(store):
    events = orders({"A": 0}, users=300) + orders({"B": 6}, users=100)
    commit_events(store, "revenue", events, distinct=True)
    assert judged(store, split="equal")["B"].outcome == "withheld"
    assert judged(store, split=["A:3", "B:1"])["B"].outcome == "higher"


def test_an_arm_of_one_user_gets_no_verdict(store):
    commit_events(store, "revenue", orders({"A": 0}) + orders({"B": 60}, users=1))
    assert judged(store)["B"].outcome == "withheld"


@pytest.mark.parametrize(("p_adjusted", "outcome"), [(0.04, "higher"), (0.06, "undecided")])
def test_an_interval_that_excludes_zero_also_needs_a_small_adjusted_p(p_adjusted, outcome):
    answer = Answer.model_construct(results=[row(p_adjusted=p_adjusted)], warnings=[])
    assert verdicts(answer)[0].outcome == outcome


def test_any_other_warning_makes_a_difference_provisional():
    lost = Caveat(code="events_lost", message="some events were lost")
    (verdict,) = verdicts(Answer.model_construct(results=[row()], warnings=[lost]))
    assert verdict.cautions == [lost]
    assert verdict.reason.startswith("Provisional")
