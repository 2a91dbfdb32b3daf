import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream import Bootstrap, UsageError
from tests.support.events import transformed

MOMENT = dt.datetime(2024, 3, 5, 14, 7, 9, 900_000, tzinfo=dt.UTC)
SECOND = int(MOMENT.timestamp())
FORMATS = [
    *[(text, SECOND) for text in ("2024-03-05T14:07:09Z", "2024-03-05 14:07:09.9")],
    *[(text, SECOND) for text in ("2024-03-05T14:07:09", " 2024-03-05 14:07:09 UTC ")],
    *[(f"2024-03-05T16:07:09.999999999{ahead}", SECOND) for ahead in ("+02:00", "+0200", "+02")],
    ("2024-03-05T08:37:09,5-05:30", SECOND),
    ("20240305T140709Z", SECOND),
    (20240305140709, SECOND),
    ("2024-03-05T14:07", SECOND - 9),
    *[(day, SECOND - SECOND % 86_400) for day in ("2024-03-05", 20240305, MOMENT.date())],
    *[(SECOND * per + per - 1, SECOND) for per in (1, 10**3, 10**6, 10**9)],
    (str(SECOND * 10**9 + 10**9 - 1), SECOND),
    (SECOND + 0.9, SECOND),
    (f"{SECOND}.9", SECOND),
    (MOMENT, SECOND),
    (MOMENT.astimezone(dt.timezone(dt.timedelta(hours=-7))), SECOND),
    ("05/Mar/2024:07:07:09 -0700", SECOND),
    ("Tue, 5 Mar 2024 14:07:09 GMT", SECOND),
    ("Tue Mar  5 14:07:09 UTC 2024", SECOND),
    ("March 5, 2024 2:07:09 PM", SECOND),
    ("2024/03/05 14:07:09", SECOND),
    ("15.03.2024 14:07:09", SECOND + 10 * 86_400),
    ("Tue, 5 Mar 2024 06:07:09 -0800 (PST)", SECOND),
    ("2024/03/05 (Tue)", SECOND - SECOND % 86_400),
    (202403051407, SECOND - 9),
    (20240305140709900, SECOND),
    (202403, SECOND - SECOND % 86_400 - 4 * 86_400),
    (0, 0),
    (-0.5, -1),
    ("1969-12-31T23:59:59.5Z", -1),
]


def times(column, **more):
    return transformed({"t": column}, time="t", **more)[0].times.tolist()


@pytest.mark.parametrize(("written", "expected"), FORMATS)
def test_a_time_is_rounded_down_to_the_second(written, expected):
    assert times([written]) == times([written], now=SECOND + 10**8) == [expected]


def test_one_column_may_mix_every_format():
    written, expected = zip(*FORMATS, strict=True)
    assert times(written) == list(expected)


def test_native_dates_keep_their_instant():
    assert times(pl.Series([MOMENT]).dt.convert_time_zone("Asia/Tokyo")) == [SECOND]
    assert times(pd.Series([MOMENT]).dt.tz_convert("America/Lima")) == [SECOND]
    assert times(np.array(["2024-03-05T14:07:09", "NaT"], "datetime64[s]")) == [SECOND]


@pytest.mark.parametrize(
    "written", ["2024-02-30", "24-03-05", "05-03-2024", "2024-03-05T14:07:09 EST", "12:30", 1e30]
)
def test_an_invalid_or_ambiguous_time_is_rejected(written):
    assert transformed({"t": [written]}, time="t")[1].rejects == {"invalid_time": 1}


def test_ten_digits_are_an_hour_only_while_the_epoch_time_lies_in_the_future(monkeypatch):
    monkeypatch.setattr("time.time", lambda: SECOND)
    hour = SECOND - 7 * 60 - 9
    assert times([2024030514]) == times(["2024030514"], now=SECOND) == [hour]
    monkeypatch.setattr("time.time", lambda: 2024030514)
    assert times([2024030514], now=2024030514) == [2024030514]


@pytest.mark.parametrize(
    ("first", "per"), [(202_000, 1), (2_099_030_000, 1), (202_403_050_000, 1000)]
)
def test_epoch_times_that_look_like_dates_by_chance_stay_epoch_times_in_a_table(first, per):
    counts = np.arange(first, first + 9000)
    assert times(counts) == (counts // per).tolist()


@pytest.mark.parametrize("now", [None, SECOND])
def test_a_number_among_dates_that_is_no_date_is_not_counted_in_1970(now):
    tally = transformed({"t": [20240228, 20240229, 20240230]}, time="t", now=now)[1]
    assert (tally.counted, tally.rejects) == (2, {"invalid_time": 1})


@pytest.mark.parametrize(
    ("time_format", "written", "expected"),
    [
        ("days", [19787, "19787.5", -1], [19787 * 86_400, 19787 * 86_400 + 43_200, -86_400]),
        ("seconds", [20240305, 5.9], [20240305, 5]),
        ("milliseconds", [86_400_999, "-1"], [86_400, -1]),
        ("microseconds", [202403051407], [202403]),
        ("nanoseconds", [str(SECOND * 10**9 - 1), "2024-03-05T14:07:09Z"], [SECOND - 1, SECOND]),
        ("%Y%m%d%H", [2024030514.0], [SECOND - 7 * 60 - 9]),
        (
            "%Y-%m-%d %H:%M:%S%z",
            ["2024-03-05 14:07:09Z", "2024-03-05 16:07:09+02:00"],
            [SECOND] * 2,
        ),
        ("%d/%m/%Y", pl.Series([MOMENT]), [SECOND]),
    ],
)
def test_time_format_says_how_times_are_written(time_format, written, expected):
    assert times(written, time_format=time_format) == expected


@given(
    st.datetimes(dt.datetime.fromisoformat("1971-01-01"), dt.datetime.fromisoformat("2060-01-01")),
    st.sampled_from(
        [
            *("%d/%m/%Y", "%m/%d/%y %I:%M %p", "%Y", "%Y-%j", "%b %Y", "%A, %d %B %Y %H h"),
            *("%Y-%m-%d %H:%M:%S,%f", "%d.%m.%Y %H:%M:%S.%f", "%Y%m%d%H%M", "100%% %Y年%m月"),
        ]
    ),
)
def test_a_pattern_is_read_as_strptime_reads_it(moment, pattern):
    text = moment.strftime(pattern)
    expected = dt.datetime.strptime(text, pattern).replace(tzinfo=dt.UTC, microsecond=0)
    events, tally = transformed({"t": [text, "soon", None]}, time="t", time_format=pattern)
    assert events.times.tolist() == [expected.timestamp()]
    assert tally.rejects == {"invalid_time": 1, "missing_time": 1}


@pytest.mark.parametrize(
    ("time_format", "message"),
    [
        ("day", 'did you mean "days"'),
        ("%d/%m", "needs the year"),
        ("%Y-%M-%d", "the month is %m"),
        ("%Y-%m-%d %H:%m", "appears twice"),
        ("%Y-%m-%d %I:%M", "%I and %p"),
        ("%Y-%m-%d %Z", "not supported"),
        ("%Y%", "not supported"),
    ],
)
def test_a_time_format_that_would_give_wrong_times_is_refused(time_format, message):
    with pytest.raises(UsageError, match=message):
        Bootstrap(time="t", time_format=time_format)


def test_a_zone_name_in_brackets_is_not_read_as_utc():
    assert transformed({"t": ["5 Mar 2024 06:07 (PST)"]}, time="t")[1].rejects == {
        "invalid_time": 1
    }
