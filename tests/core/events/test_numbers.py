import datetime as dt
import uuid
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream import weight_matrix
from tests.support import oracle
from tests.support.events import read_files, transformed, values

BINARY = [b"\x03\x16", b"22", b"\x05\x13"]


@given(st.timedeltas(dt.timedelta(days=-3), dt.timedelta(days=900)))
def test_a_duration_as_python_and_pandas_write_it_is_its_seconds(duration):
    texts = [str(duration), str(pd.Timedelta(duration))]
    texts += [pd.Timedelta(duration).isoformat()] * (duration.days >= 0)
    found = values(transformed({"y": texts}, value="y")[0])
    assert found == pytest.approx([duration.total_seconds()] * len(texts), abs=1e-7)


def test_durations_are_read_where_they_are_unambiguous():
    texts = [
        "0:01:46",
        "36:00:00",
        "-0:00:01,5",
        "1:46.5",
        "PT1M30S",
        "1:46",
        "P1M",
        "PT",
        "0:61:00",
    ]
    events, tally = transformed({"y": texts}, value="y")
    assert (values(events), tally.rejects) == (
        [106, 129_600, -1.5, 106.5, 90],
        {"invalid_value": 4},
    )


@pytest.mark.parametrize(
    "table",
    [
        {"y": BINARY},
        [{"y": each} for each in BINARY],
        pl.DataFrame({"y": BINARY}),
        pd.DataFrame({"y": BINARY}),
        pa.table({"y": pa.array(BINARY, pa.binary(2))}),
    ],
)
def test_binary_data_is_no_number_and_no_time(table):
    assert transformed(table, value="y")[1].rejects == {"invalid_value": 3}
    assert transformed(table, time="y")[1].rejects == {"invalid_time": 3}


def test_text_that_is_stored_as_binary_is_read(tmp_path):
    pl.DataFrame({"text": [b"1.5", b"22", None], "data": BINARY}).write_parquet(tmp_path / "file")
    assert values(read_files([tmp_path / "file"], value="text")[0]) == [1.5, 22]
    assert read_files([tmp_path / "file"], value="data")[1].rejects == {"invalid_value": 3}


def test_binary_ids_keep_their_weights():
    expected = oracle.weights(["0316", "22", "0513"], "user")
    np.testing.assert_array_equal(weight_matrix({"user": BINARY}), expected)


def test_an_object_that_only_prints_as_a_number_is_none():
    objects = [pd.Period("2024"), Path("12"), np.datetime64("2024"), uuid.UUID(int=5), Decimal(7)]
    events, tally = transformed({"y": objects}, value="y")
    assert (values(events), tally.rejects) == ([7], {"invalid_value": 4})
