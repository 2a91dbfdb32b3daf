"""What one evaluation finds, and which settings are refused."""

import tomllib

import numpy as np
import polars as pl
import pytest
from scipy import stats

from bootstream import Bootstrap, UsageError
from bootstream_service.alerts.evaluation import NotEvaluable, evaluate
from bootstream_service.config.alerts import Alert
from bootstream_service.config.settings import Settings

NOON, HOUR = 1_772_366_400, 3600


def beyond(metric, **keys):
    alert = Alert.parse({"metric": "m", **keys})
    return [row.group["g"] for row in evaluate(alert, metric).rows if row.excess(alert) > 0]


def test_the_rows_share_the_error_rate():
    random = np.random.default_rng(0)
    groups = np.repeat(np.arange(200), 100)
    events = {"g": groups, "y": random.normal(size=len(groups)) + (groups == 7)}
    metric = Bootstrap(value="y", group_by="g", method="calibrated").update(events)
    assert sum(row.low > 0 for row in metric.estimate(by="g")) > 2
    assert beyond(metric, ask={"by": "g"}, above=0) == ["7"]
    finding = evaluate(Alert.parse({"metric": "m", "ask": {"by": "g"}, "above": 0}), metric)
    assert finding.level == pytest.approx(1 - 0.05 / 200)


def traffic(**counts):
    """By group, its events in the hour before noon and in the hour after."""
    times = {g: np.repeat([NOON - HOUR, NOON + HOUR - 1], pair) for g, pair in counts.items()}
    events = pl.concat(pl.DataFrame({"t": t}).with_columns(g=pl.lit(g)) for g, t in times.items())
    events = events.with_row_index("user").with_columns(pl.col("user") // 2)
    return Bootstrap(entities="user", group_by="g", time="t").update(events)


def test_a_group_whose_traffic_stops_fires_but_one_that_was_always_quiet_does_not():
    metric = traffic(
        stopped=(800, 0), trickle=(800, 2), steady=(800, 800), quiet=(12, 0), none=(0, 1)
    )
    ask = {"by": "g", "since": NOON, "earlier": "1h"}
    assert beyond(metric, ask=ask | {"effect": "relative"}, below=-0.5) == ["stopped", "trickle"]
    assert beyond(metric, ask=ask, below=-400) == ["stopped", "trickle"]
    alert = Alert.parse({"metric": "m", "ask": {"where": "g:stopped", "since": NOON}, "below": 10})
    (row,) = evaluate(alert, metric).rows
    assert stats.poisson.cdf(0, row.high) == pytest.approx(0.025)


def test_a_count_that_rises_from_nothing_fires_and_one_that_returns_to_nothing_is_checked():
    metric = traffic(burst=(3, 3000), new=(0, 3000), over=(3000, 0), steady=(800, 800))
    ask = {"by": "g", "since": NOON, "earlier": "1h"}
    assert beyond(metric, ask=ask, above=100) == ["burst", "new"]
    assert beyond(metric, ask=ask | {"effect": "relative"}, above=2) == ["burst", "new"]
    assert beyond(metric, ask={"where": "g:over", "since": NOON}, above=20) == []


@pytest.mark.parametrize("binary", [True, False])
def test_a_rate_that_rises_from_zero_is_never_taken_for_good_news(binary):
    failed = np.concatenate([np.zeros(2000), np.ones(2000), np.arange(4000) % 20 == 0])
    events = {"g": np.repeat(["bad", "good"], 4000), "y": failed}
    events["t"] = np.tile(np.repeat([NOON - HOUR, NOON], 2000), 2)
    metric = Bootstrap(value="y", group_by="g", time="t", binary=binary).update(events)
    ask = {"by": "g", "since": NOON, "earlier": "1h", "effect": "relative"}
    alert = Alert.parse({"metric": "m", "ask": ask | {"until": NOON + HOUR}, "above": 0.5})
    finding = evaluate(alert, metric)
    if binary:
        least, most = (stats.binomtest(k, 2000).proportion_ci(0.975)[not k] for k in (2000, 0))
        assert (finding.rows[0].low, finding.doubt) == (pytest.approx(least / most - 1), None)
    else:
        assert finding.rows[0].may_be_beyond
        assert finding.doubt.startswith('"bad" may be beyond the threshold')


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        ({"where": "g:typo"}, "No event has g"),
        (
            {"since": NOON + HOUR // 2, "baseline_since": NOON - HOUR},
            "cover 30m and 90m",
        ),
    ],
)
def test_an_answer_that_cannot_be_trusted_is_not_taken_for_good_news(ask, reason):
    with pytest.raises(NotEvaluable, match=reason):
        beyond(traffic(a=(800, 800)), ask=ask, above=0)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "give above or below"),
        ("above = 1\nbelow = 2", "below is greater than above"),
        ('above = "10%"', "above: should be a valid number"),
        ('above = 1\nevery = "0"', "every must be"),
        ('above = 1\nfro = "5m"', 'did you mean "for"'),
        ('above = 1\nask = "p95"', "write it as a table"),
        ("above = 1\nask = { limit = 5 }", "limit is not for alerts"),
        ('above = 1\nask = { effect = "relative" }', "also give baseline or earlier"),
        ('above = 1\nask = { earlier = "1d" }', "give last or since"),
        ('above = 1\nask = { stat = "sum", last = "15m", earlier = "1d" }', "keep the finer ones"),
        ('above = 1\nask = { stat = "p95" }', "alerts.slow.ask: p95 needs a metric with quantiles"),
        ('above = 1\nask = { by = "pgae" }', 'did you mean "page"'),
        ('above = 1\nwebhook = "hooks.example/SECRET"', "webhook: is not a URL"),
        ('above = 1\nwebhook = "http://[SECRET"', "webhook: is not a URL"),
    ],
)
def test_a_mistaken_alert_is_refused_with_its_cause(lines, message):
    text = f'[metrics.m]\nvalue = "y"\ngroup_by = "page"\n[alerts.slow]\nmetric = "m"\n{lines}'
    with pytest.raises(UsageError, match=message) as refusal:
        Settings.parse(tomllib.loads(text))
    assert "SECRET" not in str(refusal.value)


def test_an_alert_on_events_that_have_stopped_gives_that_as_its_first_reason():
    events = {"y": [1.0, 2.0, None] * 50, "t": [NOON] * 150}
    alert = Alert.parse({"metric": "m", "ask": {"since": NOON + HOUR}, "above": 0})
    with pytest.raises(NotEvaluable, match=r"^No row has an interval\. The newest event is from"):
        evaluate(alert, Bootstrap(value="y", time="t").update(events))
