import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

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
    (0, 0),
    (-0.5, -1),
    ("1969-12-31T23:59:59.5Z", -1),
]


def times(column):
    return transformed({"t": column}, time="t")[0].times.tolist()


@pytest.mark.parametrize(("written", "expected"), FORMATS)
def test_a_time_is_rounded_down_to_the_second(written, expected):
    assert times([written]) == [expected]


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
