"""A live metric, a data frame and a file give the same answer for any range of time."""

from datetime import UTC, datetime
from itertools import count, pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream import Bootstrap, UsageError
from bootstream.cells import KEEP_ALL, TIERS, Timeline, advance
from bootstream.events.raw import RawEvents
from bootstream.files.reader import Files
from bootstream.metrics.file import FileMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import Definition
from tests.support import oracle
from tests.support.events import commit_raw
from tests.support.oracle import codes

MIDNIGHT = int(datetime(2026, 3, 2, tzinfo=UTC).timestamp())
HOUR, DAY = 3600, 86_400
KEYS = {"value": "y", "entities": "user", "time": "t", "replicates": 20}

# Times crowd around the borders of days, hours and minutes.
moments = st.builds(
    lambda *parts: MIDNIGHT + sum(parts),
    st.sampled_from([0, 0, DAY, 3 * DAY]),
    st.sampled_from([0, HOUR, 2 * HOUR, 23 * HOUR]),
    st.sampled_from([0, 60, 120, 1800, 3540]),
    st.sampled_from([-1, 0, 1, 59]),
)
retentions = st.sampled_from(
    [
        {"minute": "9d", "hour": "9d", "day": "9d"},
        {"minute": "90m", "hour": "30h", "day": "9d"},
        {"minute": "10m", "hour": "0", "day": "2d"},
        {"minute": "0", "hour": "5h", "day": "0"},
    ]
)
names = (f"m{i}" for i in count())


def events_at(times, **more):
    y = np.random.default_rng(0).lognormal(size=len(times))
    return pl.DataFrame({"t": times, "y": y, "user": np.arange(len(times)) % 7, **more})


def commit(store, frame, batch_rows, **keys):
    name, definition = next(names), Definition(**KEYS, **keys)
    writer = store.writer(name, definition)
    for i, batch in enumerate(frame.iter_slices(batch_rows)):
        commit_raw(writer, RawEvents.numbered(batch), "p", str(i) if i else None, str(i + 1))
    return LiveMetric(store, name)


def values(answer):
    return np.array([answer[0].n, answer[0].estimate, *answer[0].replicates], float)


@given(st.lists(moments, min_size=1, max_size=40), moments, moments, retentions, st.integers(1, 9))
def test_any_window_equals_the_same_events_as_a_file(store, tmp_path, times, a, b, kept, rows):
    frame, window = events_at(times), {"since": min(a, b), "until": max(a, b) + 1}
    keys = {"retention": kept, "quantiles": True}
    live, local = commit(store, frame, rows, **keys), Bootstrap(**KEYS, **keys)
    for batch in frame.iter_slices(rows):
        local.update(batch)
    frame.write_csv(tmp_path / "events.csv")

    answer = live.replicates("sum", **window)

    since, until = answer.since.timestamp(), answer.until.timestamp()
    inside = frame.filter(pl.col("t").is_between(since, until, closed="left"))
    expected = inside["y"].to_numpy() @ oracle.weights(inside["user"], "user", 20)
    np.testing.assert_allclose(answer[0].replicates, expected, rtol=1e-9, atol=1e-12)
    assert answer[0].n == len(inside)
    assert until >= window["until"]
    assert since <= window["since"] or "retention" in codes(answer)
    assert live.estimate("count")[0].estimate == len(times)
    with Files([tmp_path / "events.csv"]) as files:
        for stat in ("mean", "median") if since < until else ():
            filed = values(FileMetric(files, KEYS).replicates(stat, since=since, until=until))
            for other in (live, local):
                np.testing.assert_allclose(values(other.replicates(stat, **window)), filed, 1e-9)


@given(
    st.lists(moments, min_size=1, max_size=40),
    retentions,
    st.sampled_from([None, "7m", "1h", "90m", "1d", "7d"]),
    st.sampled_from([{}, {"last": "25h"}, {"since": MIDNIGHT + 90, "until": MIDNIGHT + 2 * DAY}]),
)
def test_steps_are_contiguous_and_hold_exactly_their_events(times, kept, step, window):
    sample = Bootstrap(**KEYS, retention=kept).update(events_at(times))
    answer = sample.series("count", step=step, **window)
    for row in answer:
        assert row.n == sum(row.since.timestamp() <= t < row.until.timestamp() for t in times)
    assert all(first.until == second.since for first, second in pairwise(answer))
    if not window and "retention" not in codes(answer):
        assert sum(row.n for row in answer) == len(times)


def test_a_window_is_read_from_the_fewest_buckets():
    timeline = Timeline(0, MIDNIGHT - 9 * DAY, MIDNIGHT + 9 * DAY)
    span = timeline.cover(MIDNIGHT - HOUR - 120, MIDNIGHT + 2 * DAY + HOUR + 60)
    tiers = ["minute", "minute", "hour", "day", "day", "hour", "minute"]
    assert [bucket.tier for bucket in span.buckets] == tiers


def test_a_tier_that_is_turned_on_later_starts_after_the_events_it_missed():
    off = advance(KEEP_ALL, Definition(retention={"minute": "0"}), MIDNIGHT + 30, MIDNIGHT + HOUR)
    on = advance(off, Definition(), MIDNIGHT + 40, MIDNIGHT + HOUR)
    assert on["minute"] == MIDNIGHT + TIERS["minute"]


def test_a_coarse_bucket_that_widens_a_short_window_is_reported():
    sample = Bootstrap(**KEYS).update(events_at([MIDNIGHT, MIDNIGHT + 900, MIDNIGHT + DAY]))
    answer = sample.estimate("count", since=MIDNIGHT + 600, until=MIDNIGHT + 1200)
    assert (answer[0].n, (answer.until - answer.since).seconds) == (2, HOUR)
    assert codes(answer) == {"window_widened"}


@pytest.mark.parametrize("end", ["since", "until"])
def test_a_window_with_one_end_is_reported_when_a_coarse_bucket_widens_it(end):
    times = [MIDNIGHT, MIDNIGHT + 20 * HOUR, MIDNIGHT + 2 * DAY]
    sample = Bootstrap(**KEYS, retention={"hour": "6h"}).update(events_at(times))
    assert codes(sample.estimate("count", **{end: MIDNIGHT + 10 * HOUR})) == {"window_widened"}
    assert not codes(sample.estimate("count", **{end: MIDNIGHT + DAY}))


def test_empty_steps_are_gaps_and_cumulative_steps_end_at_the_whole(tmp_path):
    frame = events_at([MIDNIGHT + minute * 60 for minute in (0, 0, 2, 3)] * 30, arm=[0, 1, 1] * 40)
    frame.write_parquet(tmp_path / "events.parquet")
    with Files([tmp_path / "events.parquet"]) as files:
        for sample in (FileMetric(files, KEYS), Bootstrap(**KEYS, group_by="arm").update(frame)):
            gaps = [row.estimate is None for row in sample.series(step="1m")]
            assert gaps == [False, True, False, False]
            last = sample.series(step="1m", cumulative=True, by="arm", baseline=0)[-1]
            whole = sample.compare(by="arm")[0]
            assert (last.estimate, last.low) == pytest.approx((whole.estimate, whole.low))


def test_a_file_counts_distinct_entities_in_any_window(tmp_path):
    frame = events_at([MIDNIGHT + 60 * i for i in range(20)])
    frame.write_csv(tmp_path / "events.csv")
    with Files([tmp_path / "events.csv"]) as files:
        rows = FileMetric(files, KEYS).series("per_entity", step="5m", cumulative=True)
    expected = [frame["y"][:n].sum() / min(n, 7) for n in (5, 10, 15, 20)]
    assert [row.estimate for row in rows] == pytest.approx(expected)


def test_the_last_hour_of_a_live_metric_ends_now(store):
    now = int(datetime.now(UTC).timestamp())
    live = commit(store, events_at([now - 2 * HOUR, now - 600]), 1)
    assert live.estimate(last="1h")[0].n == 1
    assert codes(live.estimate(last="5m")) == {"window_after_events"}


def test_anytime_warns_where_events_leave_the_window():
    sample = Bootstrap(**KEYS).update(events_at([MIDNIGHT] * 50))
    sliding = [sample.estimate(method="anytime", last="1h"), sample.series(method="anytime")]
    growing = [
        sample.estimate(method="anytime", since=MIDNIGHT),
        sample.series(method="anytime", cumulative=True),
    ]
    assert [codes(answer) for answer in sliding] == [{"sliding_window"}] * 2
    assert [codes(answer) for answer in growing] == [set()] * 2


def test_too_many_steps_are_rejected():
    with pytest.raises(UsageError, match="limit is 2,000"):
        Bootstrap(**KEYS).series(step="1m", last="30d")
