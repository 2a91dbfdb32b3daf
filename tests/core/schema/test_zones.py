"""A metric's `timezone`, with pandas as the oracle for local days and times."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from bootstream import Bootstrap, DataError, UsageError
from bootstream.events.raw import RawEvents
from bootstream.files.reader import Files
from bootstream.metrics.file import FileMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import Definition, Zone
from bootstream.store import Erasure
from tests.support.events import commit_raw

HOUR, DAY = 3600, 86_400
KEYS = {"value": "y", "entities": "user", "time": "t", "replicates": 20}
# Each zone with a date near which its days are unusual, and the hours of that date.
DATES = [
    ("Europe/Berlin", "2026-03-29", 23),
    ("Europe/Berlin", "2025-10-26", 25),
    ("Asia/Kolkata", "2026-03-29", 24),
    ("Asia/Kathmandu", "2026-03-29", 24),
    ("Australia/Lord_Howe", "2025-10-05", 23.5),
    ("America/Santiago", "2025-09-07", 23),  # which has no midnight
    ("America/Havana", "2025-11-02", 25),  # which has two
    ("Pacific/Kiritimati", "2026-03-29", 24),
]


def around(day):
    """An event every five minutes, from three days before to three days after."""
    times = int(pd.Timestamp(day).timestamp()) + np.arange(-3 * DAY, 4 * DAY, 300)
    return pl.DataFrame({"t": times, "y": np.arange(len(times)) % 17, "user": times % 11})


def local_dates(events, zone):
    return pd.to_datetime(events["t"].to_numpy(), unit="s", utc=True).tz_convert(zone).date


def live(store, events, **keys):
    writer = store.writer("m", Definition(**KEYS | keys))
    for i, batch in enumerate(events.iter_slices(700)):
        commit_raw(writer, RawEvents.numbered(batch), "p", str(i) if i else None, str(i + 1))
    writer.maintain(finish=True)
    return LiveMetric(store, "m")


@pytest.mark.parametrize(("zone", "day", "hours"), DATES)
def test_days_begin_at_local_midnight_even_where_only_days_are_kept(store, zone, day, hours):
    events = around(day)
    expected = events.to_pandas().groupby(local_dates(events, zone))["y"].sum()
    keys = {"timezone": zone, "retention": {"minute": "1h", "hour": "2h"}}
    for metric in (
        live(store, events, **keys),
        Bootstrap(**KEYS, **keys, sparse=False).update(events),
        Bootstrap(**KEYS, **keys, keep_events=True).update(events),
    ):
        steps = {row.since.date(): row for row in metric.series("sum", step="1d")}
        assert {key: row.estimate for key, row in steps.items()} == pytest.approx(dict(expected))
        row = steps[date.fromisoformat(day)]
        assert (row.until - row.since).total_seconds() == hours * HOUR == row.n * 300
        following = row.until.date()
        assert metric.estimate("sum", since=day, until=following)[0].n == row.n
        (later,) = metric.compare(since=following, until=steps[following].until, earlier="1d")
        assert (later.n, later.baseline_n) == (288, row.n)


@pytest.mark.parametrize(("zone", "day", "hours"), DATES)
def test_steps_of_any_length_hold_each_event_once(zone, day, hours):
    events = around(day)
    metric = Bootstrap(**KEYS, timezone=zone, retention={"minute": "0", "hour": "9d"}).update(
        events
    )
    for step in ("1h", "2h", "6h", "36h", "7d"):
        assert sum(row.n for row in metric.series("count", step=step)) == len(events)
    hourly = [row for row in metric.series(step="1h") if str(row.since.date()) == day]
    assert (len(hourly), hourly[0].since.minute, hourly[0].n) == (np.ceil(hours), 0, 12)
    assert {row.since.weekday() for row in metric.series(step="7d")} == {0}


def test_a_day_earlier_is_the_same_time_on_the_clock():
    metric = Bootstrap(**KEYS, timezone="Europe/Berlin").update(around("2026-03-29"))
    answer = metric.compare(since="2026-03-29T09:00", until="2026-03-29T10:00", earlier="1d")
    assert answer.baseline_since.isoformat() == "2026-03-28T09:00:00+01:00"
    assert "2026-03-29 09:00+02:00 to 2026-03-29 10:00+02:00" in str(answer)
    steps = metric.series(step="1d")
    assert steps.to_polars()["since"].to_list() == [row.since for row in steps]


TEN = datetime(2026, 7, 1, 10, tzinfo=UTC).timestamp()
KOLKATA = TEN - 5.5 * HOUR


def time_of(metric):
    return metric.series("count", step="1m")[0].since.timestamp()


@pytest.mark.parametrize(
    ("written", "keys", "expected"),
    [
        ("2026-07-01T10:00:00", {}, KOLKATA),
        ("2026-07-01 10:00", {}, KOLKATA),
        ("Jul 1, 2026 10:00 AM", {}, KOLKATA),
        ("20260701100000", {}, KOLKATA),
        ("2026-07-01", {}, KOLKATA - 10 * HOUR),
        ("01.07.2026 10h", {"time_format": "%d.%m.%Y %Hh"}, KOLKATA),
        ("20635", {"time_format": "days"}, KOLKATA - 10 * HOUR),
        (
            "2026-07-01T10:00:00",
            {"fields": {"u": "t + INTERVAL '1 hour'"}, "time": "u"},
            KOLKATA + HOUR,
        ),
        ("Jul 1, 2026 10:00", {"group_by": "t"}, KOLKATA),
        ("2026-07-01T10:00:00Z", {}, TEN),
        ("2026-07-01T10:00:00Z", {"time_format": "%Y-%m-%dT%H:%M:%SZ"}, TEN),
        ("2026-07-01 10:00 UTC", {}, TEN),
        ("2026-07-01T12:00+02", {}, TEN),
        ("Jul 1, 2026 10:00 GMT", {}, TEN),
        ("Jul 1, 2026 10:00 (UTC)", {"group_by": "t"}, TEN),
        ("2026-07-01T10:00:00Z", {"fields": {"u": "COALESCE(t, t)"}, "time": "u"}, TEN),
        (str(int(TEN)), {}, TEN),
    ],
)
def test_only_a_time_with_no_offset_is_local(written, keys, expected, tmp_path):
    keys = {"time": "t", "timezone": "Asia/Kolkata", "replicates": 20} | keys
    events = pl.DataFrame({"t": [written, "never"], "other": 1})
    assert time_of(Bootstrap(**keys).update(events)) == expected
    for rows in (events, events[:1]):
        rows.write_csv(tmp_path / "events.csv")
        with Files([str(tmp_path / "events.csv")]) as files:
            assert time_of(FileMetric(files, keys)) == expected


def test_a_repeated_time_is_the_first_and_a_skipped_one_moves_on():
    for local, utc in (("2025-10-26 02:30", "00:30"), ("2026-03-29 02:30", "01:30")):
        events = {"t": [datetime.fromisoformat(local)]}
        found = time_of(Bootstrap(time="t", timezone="Europe/Berlin").update(events))
        assert f"{datetime.fromtimestamp(found, UTC):%H:%M}" == utc


def test_a_local_day_can_be_erased(store):
    events = around("2026-03-29")
    metric = live(store, events, timezone="Europe/Berlin", retention={"minute": "1h", "hour": "2h"})
    assert Erasure(store, "m", since="2026-03-29", until="2026-03-30").run().events == 23 * 12
    kept = events.filter(local_dates(events, "Europe/Berlin") != date(2026, 3, 29))
    assert metric.estimate("sum")[0].estimate == kept["y"].sum()


def test_days_that_were_stored_by_other_rules_are_refused_and_not_missed(store, monkeypatch):
    metric = live(store, around("2026-03-01"), timezone="Europe/Berlin")
    monkeypatch.setattr(Zone, "offset", lambda *_: 2 * HOUR)
    with pytest.raises(DataError, match="same version of tzdata"):
        metric.series(step="1d")


@pytest.mark.parametrize(
    ("name", "fix"),
    [("berlin", 'did you mean "Europe/Berlin"'), ("+05:30", "IANA"), ("../zones", "no time zone")],
)
def test_an_unknown_zone_is_refused(name, fix):
    with pytest.raises(UsageError, match=fix):
        Bootstrap(timezone=name)


def test_a_zone_changes_the_sums_but_a_unit_and_a_direction_do_not():
    plain = Definition()
    assert not plain.differences(Definition(timezone="UTC", unit="ms", better="lower"))
    assert plain.differences(Definition(timezone="Asia/Kolkata"))
