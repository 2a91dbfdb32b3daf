"""Each group against itself in another window."""

import json
import time
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from bootstream import Bootstrap, UsageError
from bootstream.events.raw import RawEvents
from bootstream.files.reader import Files
from bootstream.metrics.file import FileMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import Definition
from tests.support.events import commit_raw
from tests.support.oracle import codes

NOON = int(datetime(2026, 3, 2, 12, tzinfo=UTC).timestamp())
MINUTE, HOUR, DAY = 60, 3600, 86_400
KEYS = {"value": "y", "denominator": "d", "entities": "user", "time": "t", "quantiles": True}
KEYS |= {"group_by": ["page"], "replicates": 200}
WHOLE = {"minute": "9d", "hour": "9d", "day": "9d"}
TODAY = {"since": NOON, "until": NOON + HOUR}
NUMBERS = "estimate se low high p_value p_adjusted n baseline_n group_estimate baseline_estimate"


def visits(since, until, n, lift=1.0, seed=0):
    """The same 150 users come in every window."""
    random = np.random.default_rng([seed, since])
    user = random.integers(150, size=n)
    level = np.random.default_rng(0).lognormal(3, 0.8, 150)[user]
    events = {"user": user, "page": random.choice(["a", "b"], n), "d": random.integers(1, 4, n)}
    events |= {"y": (level * random.lognormal(0, 0.2, n) * lift).round()}
    return pl.DataFrame(events | {"t": random.integers(since, until, n)})


def live(store, events, **keys):
    writer = store.writer("m", Definition(**KEYS | keys))
    commit_raw(writer, RawEvents.numbered(events), "p", None, "1")
    return LiveMetric(store, "m")


def numbers(answer):
    return np.array([[getattr(row, name) for name in NUMBERS.split()] for row in answer], float)


BEFORE, AFTER = visits(NOON - DAY, NOON - DAY + HOUR, 900), visits(NOON, NOON + HOUR, 1000, 1.2)
EVENTS = pl.concat([BEFORE, visits(NOON - DAY + HOUR, NOON, 500, 9), AFTER])


@pytest.fixture(params=["live", "sums", "file"])
def metric(request, tmp_path):
    if request.param == "live":
        yield live(request.getfixturevalue("store"), EVENTS)
    elif request.param == "sums":
        yield Bootstrap(**KEYS).update(EVENTS)
    else:
        EVENTS.write_csv(tmp_path / "events.csv")
        with Files([str(tmp_path / "events.csv")]) as files:
            yield FileMetric(files, KEYS)


def as_two_groups(tmp_path, stat, **parameters):
    both = pl.concat(
        [BEFORE.with_columns(when=pl.lit("old")), AFTER.with_columns(when=pl.lit("new"))]
    )
    both.write_csv(tmp_path / "groups.csv")
    with Files([str(tmp_path / "groups.csv")]) as files:
        return FileMetric(files, KEYS).compare(stat, by="when,page", baseline="old", **parameters)


def test_windows_compare_as_the_same_events_do_as_two_groups(metric, tmp_path):
    named = {"baseline_since": NOON - DAY, "baseline_until": NOON - DAY + HOUR}
    stats = "mean", "sum", "count", "ratio", "variance", "std", "correlation", "median", "p90"
    for stat in stats:
        for baseline, effect, method in (
            ({"earlier": "1d"}, "relative", "calibrated"),
            (named, "difference", "expanded"),
        ):
            expected = as_two_groups(tmp_path, stat, effect=effect, method=method)
            found = metric.compare(
                stat, by="page", effect=effect, method=method, **TODAY, **baseline
            )
            np.testing.assert_allclose(numbers(found), numbers(expected), rtol=1e-9, atol=1e-12)
            assert [row.baseline for row in found] == [None, None]
            assert found.baseline_since.timestamp() == NOON - DAY
            assert (codes(found), found.baseline_until.timestamp()) == (set(), NOON - DAY + HOUR)


@pytest.mark.parametrize("stat", ["per_entity", "conversion"])
def test_events_that_are_kept_compare_windows_per_entity(stat, tmp_path):
    kept = Bootstrap(**KEYS, distinct=True, keep_events=True).update(EVENTS)
    found = kept.compare(stat, by="page", earlier="1d", **TODAY)
    np.testing.assert_allclose(numbers(found), numbers(as_two_groups(tmp_path, stat)), rtol=1e-9)


def test_returning_users_are_paired_in_each_replicate(metric):
    (effect,) = metric.replicates(earlier="1d", **TODAY)
    (after,), (before,) = (Bootstrap(**KEYS).update(each).replicates() for each in (AFTER, BEFORE))
    np.testing.assert_allclose(effect.replicates, np.subtract(after.replicates, before.replicates))
    assert effect.estimate == pytest.approx(AFTER["y"].mean() - BEFORE["y"].mean())
    unpaired = np.hypot(np.std(after.replicates), np.std(before.replicates))
    assert np.std(effect.replicates) < unpaired / 1.5


def mean(events, since, until):
    return events.filter(pl.col("t").is_between(since, until, "left"))["y"].mean()


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_series_compares_each_step_with_the_earlier_one(store, cumulative):
    metric = live(store, EVENTS, retention=WHOLE)
    for lag in ("1d", "20m", "1d"):  # Rows that are cached must be those of the same baseline.
        steps = metric.series(earlier=lag, step="20m", cumulative=cumulative, **TODAY)
        back = DAY if lag == "1d" else 20 * MINUTE
        ranges = [(row.since.timestamp(), row.until.timestamp()) for row in steps]
        expected = [mean(EVENTS, a, b) - mean(EVENTS, a - back, b - back) for a, b in ranges]
        assert (len(steps), [row.estimate for row in steps]) == (3, pytest.approx(expected))


def test_a_cumulative_baseline_counts_a_coarse_bucket_once():
    steps = (
        Bootstrap(**KEYS).update(EVENTS).series(earlier="1d", step="20m", cumulative=True, **TODAY)
    )
    assert [row.baseline_n for row in steps] == [len(BEFORE)] * 3
    assert "window_widened" in codes(steps)


def test_retention_widens_a_baseline_but_never_distorts_a_total():
    metric = Bootstrap(**KEYS).update(EVENTS)
    quarter = {"since": NOON + 45 * MINUTE, "until": NOON + HOUR, "earlier": "1d"}
    widened = metric.compare(**quarter)
    assert (codes(widened), widened[0].baseline_n) == ({"window_widened"}, len(BEFORE))
    for row in (
        metric.compare("count", **quarter)[0],
        metric.series("sum", step="5m", **quarter)[0],
    ):
        assert (row.estimate, row.low, row.p_value) == (None, None, None)
        assert "unequal_windows" in codes(row)


def test_totals_of_windows_that_were_asked_to_differ_have_a_warning():
    metric = Bootstrap(**KEYS).update(EVENTS)
    (row,) = metric.compare("count", baseline_since=NOON - DAY, **TODAY)
    assert (row.estimate, codes(row)) == (len(AFTER) - 1400, {"unequal_windows"})


def test_a_live_total_leaves_out_the_minute_that_has_only_begun(store, monkeypatch):
    now = int(time.time()) // MINUTE * MINUTE + 20
    monkeypatch.setattr(time, "time", lambda: now)
    steady = visits(0, 1, 2400).with_columns(t=now - np.arange(2400))
    metric = live(store, steady)
    for window in ({"last": "15m"}, {"since": "-15m"}):
        (row,) = metric.compare("count", earlier="15m", **window)
        assert (row.n, row.baseline_n, row.warnings) == (900, 900, [])
    assert {
        row.estimate for row in metric.series("count", earlier="15m", last="15m", step="5m")
    } == {0}
    (young,) = metric.compare("count", last="30m", earlier="30m")
    assert codes(young) == {"unequal_windows"}


def steady(days):
    """An event every 20 seconds, until 14:36."""
    end = NOON + 2 * HOUR + 36 * MINUTE
    return visits(0, 1, days * DAY // 20).with_columns(t=end - 20 - 20 * pl.int_range(pl.len()))


def test_a_total_has_a_warning_if_the_events_cover_only_a_part_of_a_window():
    metric = Bootstrap(**KEYS, keep_events=True).update(steady(2)[: 30 * 180])
    (row,) = metric.compare("count", last="1d", earlier="1d", margin=0)
    assert (row.n / row.baseline_n, codes(row), row.verdict) == (
        4,
        {"unequal_windows"},
        "undecided",
    )


@pytest.mark.parametrize(("length", "hours"), [("1h", 1), ("1d", 24), ("7d", 168)])
def test_totals_end_at_the_last_whole_bucket_that_the_baseline_still_has(length, hours):
    metric = Bootstrap(**KEYS | {"replicates": 20}).update(steady(16))
    lag = max(length, "1d", key=lambda each: (each[-1] == "d", each))
    (row,) = metric.compare("count", last=length, earlier=lag)
    assert (row.n, row.baseline_n, codes(row)) == (hours * 180, hours * 180, set())
    means = metric.compare(last=length, earlier=lag)
    assert means.baseline_until <= means.since


def test_relative_times_count_back_from_now():
    metric = Bootstrap(**KEYS, retention=WHOLE).update(EVENTS)
    newest = EVENTS["t"].max() + 1
    relative = metric.compare(since="-1h", baseline_since="-25h", baseline_until="-1d")
    absolute = metric.compare(
        since=newest - HOUR, baseline_since=newest - 25 * HOUR, baseline_until=newest - DAY
    )
    assert relative == absolute
    assert "sliding_window" in codes(metric.estimate(since="-1h", method="anytime"))


def test_with_only_a_baseline_window_all_that_follows_is_compared():
    (row,) = Bootstrap(**KEYS).update(EVENTS).compare(baseline_until=NOON)
    assert (row.n, row.baseline_n) == (len(AFTER), len(EVENTS) - len(AFTER))


def test_the_baseline_window_shows_only_where_there_is_one():
    metric = Bootstrap(**KEYS).update(EVENTS)
    answer = metric.compare(earlier="1d", **TODAY)
    assert "The baseline is 2026-03-01 12:00 to 2026-03-01 13:00 UTC." in str(answer)
    assert json.loads(answer.model_dump_json())["baseline_since"] == "2026-03-01T12:00:00Z"
    assert "baseline_since" not in json.loads(metric.compare().model_dump_json())
    assert "windows_overlap" in codes(metric.compare(earlier="30m", **TODAY))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"earlier": "1d"}, "give last or since"),
        ({"earlier": "90s", "last": "1h"}, "whole number of minutes"),
        ({"earlier": "1d", "last": "1h", "baseline": "a"}, "give one of baseline"),
        ({"earlier": "1d", "last": "1h", "split": "equal"}, "give one of split"),
        ({"earlier": "1d", "last": "1h", "baseline_until": NOON}, "give one of earlier"),
        ({"last": "1h", "baseline_since": "-5m"}, "baseline_since must come before the window"),
        ({"baseline_since": "-1h", "baseline_until": "-2h"}, "must come before baseline_until"),
        ({"since": "-1h", "until": NOON - DAY}, "since must come before until"),
        ({"since": "25h"}, '"-25h" for that long ago'),
    ],
)
def test_a_mistaken_window_is_refused(parameters, message):
    with pytest.raises(UsageError, match=message):
        Bootstrap(**KEYS).update(AFTER).compare(**parameters)
