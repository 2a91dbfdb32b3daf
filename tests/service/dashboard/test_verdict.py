import pytest

from bootstream.results import Answer, Comparison, OutcomeComparison, Scorecard
from bootstream.schema import Caveat
from bootstream_service.dashboard.verdict import confidence_in, verdicts
from tests.service.dashboard.views import view_of
from tests.support.live_metrics import commit_events, orders


def judged(store, **parameters):
    view = view_of(store, by="variant", baseline="A", **parameters)
    return {verdict.comparison.group["variant"]: verdict for verdict in view.verdicts}


def row(**changes):
    known = {"low": 0.1, "high": 2, "p_adjusted": 0.01, "level": 0.95, "method": "anytime"}
    return Comparison.model_construct(
        **known | {"warnings": [], "baseline": {"variant": "A"}} | changes
    )


def test_a_verdict_gives_the_direction_and_is_anytime_whatever_the_method(store):
    commit_events(store, "revenue", orders({"A": 0, "same": 0, "up": 6, "down": -6}))
    found = judged(store, method="normal")
    outcomes = {arm: verdict.outcome for arm, verdict in found.items()}
    assert outcomes == {"up": "higher", "down": "lower", "same": "undecided"}
    assert list(outcomes)[-1] == "same"
    assert {verdict.comparison.method for verdict in found.values()} == {"anytime"}


@pytest.mark.parametrize("window", [{"last": "1h"}, {"since": "-1h"}])
def test_a_sliding_window_gets_a_verdict_for_one_look_only(store, window):
    commit_events(store, "revenue", orders({"A": 0, "B": 6}))
    sliding = judged(store, **window)["B"]
    assert (sliding.outcome, sliding.comparison.method) == ("higher", "expanded")
    assert "one look" in sliding.reason
    assert "however often" in judged(store, since="2020-01-01")["B"].reason


def test_totals_of_unequal_windows_get_no_verdict(store):
    commit_events(store, "revenue", orders({"A": 0}))
    window = {"last": "5m", "baseline_since": "-28m"}
    (verdict,) = view_of(store, stat="count", **window).verdicts
    assert (verdict.outcome, "lengths" in verdict.reason) == ("withheld", True)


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
    assert verdicts(answer, one_look=False)[0].outcome == outcome


def test_any_other_warning_makes_a_difference_provisional():
    lost = Caveat(code="events_lost", message="some events were lost")
    (verdict,) = verdicts(Answer.model_construct(results=[row()], warnings=[lost]), one_look=False)
    assert verdict.cautions == [lost]
    assert verdict.reason.startswith("Provisional")


@pytest.mark.parametrize(("baseline", "provisional"), [({"variant": "A"}, False), (None, True)])
def test_open_windows_cast_doubt_on_an_earlier_period_but_not_on_an_arm(baseline, provisional):
    still_open = Caveat(code="open_windows", message="Their values may still grow.")
    answer = Answer.model_construct(results=[row(baseline=baseline)], warnings=[still_open])
    (verdict,) = verdicts(answer, one_look=baseline is None)
    assert ("Provisional" in verdict.reason) == provisional


@pytest.mark.parametrize(
    ("code", "message", "expected"),
    [
        ("events_lost", "Lost: some events.", ["provisional"] * 3),
        ("events_lost", "clicks, revenue: Some events.", ["provisional", "firm", "provisional"]),
        ("open_windows", "Their values may still grow.", ["firm"] * 3),
    ],
)
def test_a_scorecards_warning_casts_doubt_on_the_outcomes_it_concerns(code, message, expected):
    rows = [
        OutcomeComparison.model_construct(**vars(row()), outcome=name)
        for name in ("clicks", "errors", "revenue")
    ]
    answer = Scorecard.model_construct(results=rows, warnings=[Caveat(code=code, message=message)])
    assert [confidence_in(each, answer) for each in rows] == expected
