"""The scorecard of a live experiment, and what any answer says about an outcome."""

import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bootstream import UsageError
from bootstream.cells import JoinedSource
from bootstream.events.frames import metric_frame
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.metrics.live import LiveMetric
from bootstream.questions import scorecard
from bootstream.schema import ScorecardQuery
from tests.support.experiments import DAY, START, raw_events
from tests.support.joining import HOUR, REVENUE, Feed, order, outcomes, seen, table_for
from tests.support.oracle import codes

OUTCOMES = {
    "revenue": REVENUE | {"before": "7d", "better": "higher"},
    "cost": REVENUE | {"within": "7d", "better": "lower"},
    "largest": REVENUE | {"aggregate": "max"},
    "bought": REVENUE | {"aggregate": "any", "better": "higher"},
}


def joined(events, named, keys):
    def read(side, frame):
        return transform(side, RawEvents.numbered(metric_frame(frame, side)))[0]

    now = int(max(frame["ts"].max() for frame in events)) + 1
    return [
        JoinedSource(name, each, *map(read, each.sides, events), [], now)
        for name, each in outcomes(named, **{"replicates": 1000} | (keys or {})).items()
    ]


def card(events, named=OUTCOMES, keys=None, **parameters):
    sources = joined(events, named, keys)[::-1]
    return scorecard.answer("test", sources, ScorecardQuery.parse(parameters))


@pytest.fixture(scope="module")
def lifted():
    return raw_events(12_000, lift=0.4)


def test_each_outcome_has_its_effect_a_holm_p_value_and_a_verdict_by_better(lifted):
    answer, definitions = card(lifted, keys={"split": "equal"}), outcomes(OUTCOMES).values()
    assert [(row.outcome, row.verdict) for row in answer] == [
        ("revenue", "better"),
        ("cost", "worse"),
        ("largest", "higher"),
        ("bought", "undecided"),
    ]
    for row, definition in zip(answer, definitions, strict=True):
        arms = table_for(definition, *lifted).groupby("variant")["value"]
        assert row.estimate == pytest.approx(arms.mean()["new"] - arms.mean()["control"])
        assert (row.method, row.baseline_n, row.n) == ("anytime", *arms.size())
    assert {arm.variant: arm.entities for arm in answer.arms} == dict(arms.size())
    assert answer.sample_ratio_p_value == pytest.approx(stats.chisquare(arms.size()).pvalue)
    holm = multipletests([row.p_value for row in answer], method="holm")[1]
    assert [row.p_adjusted for row in answer] == pytest.approx(holm, rel=1e-9, abs=0)
    assert str(answer).splitlines()[1].split()[:3] == ["outcome", "variant", "estimate"]


def test_an_effect_that_is_clear_only_by_itself_gets_no_verdict(lifted):
    asked = {"method": "normal"}
    (alone,) = card(lifted, {"a": OUTCOMES["bought"]}, **asked)
    level = 1 - min(1.5 * alone.p_value, 0.99)
    (one,) = card(lifted, {"a": OUTCOMES["bought"]}, level=level, **asked)
    two = card(lifted, dict.fromkeys("ab", OUTCOMES["bought"]), level=level, **asked)
    assert one.verdict in ("better", "worse")
    assert [(row.low, row.verdict) for row in two] == [(one.low, "undecided")] * 2


def test_a_sample_ratio_mismatch_withholds_every_verdict(lifted):
    answer = card(lifted, keys={"split": {"control": 40, "new": 60}})
    assert {row.verdict for row in answer} == {"undecided"}
    assert [each.code for each in answer.warnings].count("sample_ratio") == 1


def test_a_mismatch_that_only_one_outcome_has_read_voids_the_others_too(lifted):
    (exposures, orders), keys = lifted, {"split": "equal"}
    assert card(lifted, keys=keys)[0].verdict == "better"
    extra = pd.DataFrame(seen(f"extra{n}", DAY, country="DE") for n in range(500))
    ahead = joined((pd.concat([exposures, extra]), orders), OUTCOMES, keys)
    sources = [joined(lifted, OUTCOMES, keys)[0], *ahead[1:]]
    answer = scorecard.answer("test", sources, ScorecardQuery())
    (warning,) = (each for each in answer.warnings if each.code == "sample_ratio")
    assert warning.message.startswith("The arms' sizes")
    assert all(row.verdict == "undecided" and warning in row.warnings for row in answer)


def test_an_equal_split_notices_a_baseline_with_no_exposures():
    exposures = pd.DataFrame(seen(n, 0, "ab"[n % 2]) for n in range(100))
    keys = {"baseline": "control", "split": "equal"}
    answer = card((exposures, pd.DataFrame([order(0, 1, 5)])), {"revenue": REVENUE}, keys)
    assert answer.sample_ratio_p_value == pytest.approx(stats.chisquare([50, 50, 0]).pvalue)
    assert "sample_ratio" in codes(answer)


def test_messages_speak_of_outcomes_and_entities():
    exposures = pd.DataFrame(seen(n, 0, "control" if n else "new") for n in range(50))
    events = exposures, pd.DataFrame(order(n, 1, n) for n in range(50))
    named, keys = {"revenue": REVENUE}, {"baseline": "control"}
    (row,) = card(events, named, keys)
    assert row.warnings[0].message == "One entity in an arm is too few for an interval."
    narrowed = card(events, named, keys, where={"variant": "new"})
    assert 'The baseline is variant "control", which where leaves out' in str(narrowed)
    with pytest.raises(UsageError, match='aggregate "any", not for this mean of "revenue"'):
        card(events, named, keys, method="exact")


def test_adjust_applies_to_the_outcomes_that_have_a_covariate(lifted):
    plain, adjusted = card(lifted), card(lifted, adjust=True)
    assert [row.adjusted for row in adjusted] == [True, False, False, False]
    assert adjusted[0].se < 0.95 * plain[0].se
    assert adjusted[1].se == plain[1].se
    with pytest.raises(UsageError, match="adjust needs an outcome with before set"):
        card(lifted, {"bought": OUTCOMES["bought"]}, adjust=True)


def test_the_detectable_effect_and_the_size_needed_follow_the_textbook_formulas(lifted):
    answer = card(lifted, method="normal", effect_size=1)
    row, z = answer[0], stats.norm.isf(0.025 / len(OUTCOMES)) + stats.norm.ppf(0.8)
    entities, table = row.n + row.baseline_n, table_for(outcomes(OUTCOMES)["test.cost"], *lifted)
    assert row.detectable_effect == pytest.approx(z * row.se)
    assert row.more_entities == pytest.approx(entities * (z * row.se) ** 2 - entities, abs=1)
    a_day = (table["ts"] > table["ts"].max() - 7 * DAY).sum() / 7
    assert row.more_days == pytest.approx(row.more_entities / a_day, rel=0.01)
    assert (answer[3].more_entities, answer[3].more_days) == (0, 0)
    assert "more_entities" not in card(lifted).model_dump_json()


def test_a_window_has_its_own_arms_and_leaves_out_an_uneven_start(lifted):
    exposures, orders = lifted
    since, first = START + 5 * DAY, exposures.groupby("user")["ts"].transform("min")
    events = exposures[(first >= since) | (exposures["variant"] == "control")], orders
    asked = {"keys": {"split": "equal"}, "method": "normal", "effect_size": 1}
    assert "sample_ratio" in codes(card(events, **asked))

    answer = card(events, since=since, **asked)
    table = table_for(outcomes(OUTCOMES)["test.cost"], *events)
    sizes = table[table["ts"] >= since].groupby("variant").size()
    assert {arm.variant: arm.entities for arm in answer.arms} == sizes.to_dict()
    assert answer.sample_ratio_p_value == pytest.approx(stats.chisquare(sizes).pvalue)
    assert "sample_ratio" not in codes(answer)
    growth = answer[0].detectable_effect ** 2
    assert answer[0].more_entities == pytest.approx(sizes.sum() * (growth - 1), abs=1)


def test_an_anytime_row_detects_an_effect_a_little_beyond_its_own_interval(lifted):
    one = {"revenue": OUTCOMES["revenue"]}
    (row,), (tuned,) = (card(lifted, one, keys={"horizon": n}) for n in (10**6, 10_000))
    margin = stats.norm.ppf(0.8) * row.se
    assert row.detectable_effect == pytest.approx((row.high - row.low) / 2 + margin)
    assert tuned.detectable_effect < 0.8 * row.detectable_effect
    assert card(lifted, one, keys={"horizon": 10**6}, horizon=10_000)[0] == tuned


def test_a_file_s_windows_are_open_until_its_newest_event(lifted):
    answer, table = card(lifted), table_for(outcomes(OUTCOMES)["test.cost"], *lifted)
    newest = max(events["ts"].max() for events in lifted)
    share = (table["ts"] > newest - 7 * DAY).mean()
    assert [row.open_share for row in answer][:2] == [1, pytest.approx(share, abs=1e-3)]
    (warning,) = (each for each in answer.warnings if each.code == "open_windows")
    assert warning.message.startswith(f"cost: About {share:.0%} of the entities")


def test_a_live_answer_has_the_open_share_of_its_own_entities(store):
    feed, now = Feed(store, {"within": "2h"}), int(time.time()) - START
    ages = {"a": [HOUR, 3 * HOUR, 3 * HOUR, 5 * HOUR], "b": [5 * HOUR]}
    feed.send(
        "seen", [seen(f"{v}{n}", now - age, v) for v in ages for n, age in enumerate(ages[v])]
    )
    metric = LiveMetric(store, feed.name)
    assert metric.estimate().open_share == metric.series(cumulative=True).open_share == 1 / 5
    assert metric.estimate(where="variant:a").open_share == 1 / 4
    assert metric.estimate(last="4h").open_share == 1 / 3
    for closed in metric.estimate(until="-150m"), metric.estimate(where="variant:b"):
        assert (closed.open_share, "open_windows" in codes(closed)) == (0, False)
    assert metric.estimate(last="10m").open_share is None


def test_compare_takes_the_experiment_s_baseline_and_split_for_variants_only(store):
    feed = Feed(store, baseline="b", split="a:90,b:10", group_by="country")
    feed.send("seen", [seen(n, 0, "ab"[n % 2], country="XY"[n % 3 > 0]) for n in range(300)])
    feed.send("orders", [order(n, 1, n) for n in range(300)])
    metric = LiveMetric(store, feed.name)
    for answer in metric.compare(), metric.series(effect="relative"):
        assert (answer[0].baseline, "sample_ratio" in codes(answer)) == ({"variant": "b"}, True)
    by_country = metric.compare(by="country")
    assert (by_country[0].baseline, codes(by_country)) == ({"country": "X"}, set())
    assert metric.compare(baseline="a", split="equal").warnings == []
    with pytest.raises(UsageError, match="an outcome has no p95"):
        metric.estimate("p95")


def test_a_covariate_does_not_change_a_rare_outcome_s_unadjusted_interval():
    exposures = pd.DataFrame(seen(n, 0, ["control", "new"][n % 2]) for n in range(1000))
    bought = [order(n, 1, 10 + n) for n in (0, *range(1, 40, 2))]
    refunds = [order(n, -1, -50) for n in (100, 101)]
    events = exposures, pd.DataFrame(bought + refunds)
    named = {"plain": REVENUE, "with_before": REVENUE | {"before": "1d"}}
    plain, other = card(events, named, baseline="control")
    assert (other.low, other.high) == pytest.approx((plain.low, plain.high))
    assert other.warnings == plain.warnings


@pytest.mark.parametrize("keys", [{}, {"before": "1d"}])
def test_diagnose_suggests_the_outcome_s_own_cap(store, keys):
    feed, totals = Feed(store, keys), np.append(np.arange(99), 10**5)
    feed.send("seen", [seen(n, 0) for n in range(100)])
    feed.send("orders", [order(1, -1, 5 * 10**5)])
    feed.send("orders", pd.DataFrame({"user": range(100), "ts": START + 1, "total": totals}))
    assert LiveMetric(store, feed.name).diagnose().verdict[-1].endswith("To apply one: cap = 200")
