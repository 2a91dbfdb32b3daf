from datetime import timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from bootstream.errors import DataError
from bootstream.events.frames import to_frame
from bootstream.kernel.keys import entity_keys
from tests.support.events import columns, groups, transformed, values

ROWS = [
    {"amount": 1.5, "user": {"id": 2**53 + 1}, "arm": "A"},
    {"amount": None, "user": {"id": 2}, "arm": "B"},
    {"amount": 3.0, "user": {"id": 3}, "arm": None},
]
FLAT = {"amount": [1.5, None, 3.0], "user.id": [2**53 + 1, 2, 3], "arm": ["A", "B", None]}
FORMS = {
    "list of dicts": lambda: ROWS,
    "generator": lambda: iter(ROWS),
    "dict of lists": lambda: FLAT,
    "dict of arrays": lambda: {name: np.array(column) for name, column in FLAT.items()},
    "masked array": lambda: FLAT | {"amount": np.ma.masked_equal([1.5, -1, 3], -1)},
    "Polars": lambda: pl.DataFrame(ROWS),
    "lazy Polars": lambda: pl.LazyFrame(FLAT),
    "pandas": lambda: pd.DataFrame(ROWS),
    "nullable pandas": lambda: pd.DataFrame(FLAT).convert_dtypes(),
    "categorical pandas": lambda: pd.DataFrame(FLAT).astype("category"),
    "Arrow": lambda: pa.Table.from_pylist(ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_frame_gives_the_same_events(form):
    events, tally = transformed(FORMS[form](), value="amount", entities="user.id", group_by="arm")
    assert (values(events), groups(events)) == ([1.5, 3], ["A", None])
    assert (
        events.keys[:, 0].tolist()
        == entity_keys([b"9007199254740993", b"3"], "user.id", 0).tolist()
    )
    assert tally.rejects == {"missing_value": 1}


@pytest.mark.parametrize("form", FORMS)
def test_a_field_in_no_row_is_an_error_that_names_the_nearest(form):
    with pytest.raises(DataError, match=r'"ammount".*did you mean "amount"'):
        to_frame(FORMS[form](), ["ammount"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"a": [1], "b": [1, 2]}, "give them the same length"),
        ({"a": 1, "b": 2}, "single event"),
        ([1, 2], "an event is a dict"),
        ("data.csv", "cannot read events from a path"),
        (pd.DataFrame([[1, 2, 3]], columns=["a", "a", "b"]), 'two columns are named "a"'),
    ],
)
def test_data_that_is_not_a_table_is_rejected(data, message):
    with pytest.raises(DataError, match=message):
        to_frame(data, ["a", "b"])


DURATIONS = [timedelta(seconds=2.5), None, timedelta(days=1)]


@pytest.mark.parametrize(
    "data",
    [
        *(pd.DataFrame({"y": DURATIONS}).astype(f"timedelta64[{u}]") for u in ("ms", "us", "ns")),
        {"y": np.array(DURATIONS, "timedelta64[ns]")},
        {"y": list(np.array(DURATIONS, "timedelta64[ns]"))},
        pl.DataFrame({"y": DURATIONS}),
        [{"y": each} for each in DURATIONS],
    ],
)
def test_a_duration_is_its_seconds_in_any_unit(data):
    events, tally = transformed(data, value="y")
    assert (values(events), tally.rejects) == ([2.5, 86_400], {"missing_value": 1})


def test_a_named_pandas_index_is_a_column():
    indexed = pd.DataFrame(FLAT).set_index(["arm", "user.id"])
    assert to_frame(indexed, FLAT).equals(to_frame(pd.DataFrame(FLAT), FLAT))


def test_a_dotted_path_reaches_nested_and_literal_keys_alike():
    records = [{"a.b.c": 1}, {"a": {"b": {"c": 2}}}, {"a": {"b.c": 3}}, {"a": 4}, {}, None]
    assert columns(records, ["a.b.c", "z"]).to_dict(as_series=False) == {
        "a.b.c": [1, 2, 3, None, None, None],
        "z": [None] * 6,
    }


@pytest.mark.parametrize("null", [pd.NA, pd.NaT])
def test_a_pandas_null_in_a_list_is_missing(null):
    assert to_frame({"u": [1, null, "a"]}, ["u"])["u"].to_list() == ["1", None, "a"]


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.Table.from_pandas])
def test_pandas_periods_and_intervals_are_read_as_they_print(convert):
    data = pd.DataFrame(
        {"day": pd.period_range("2026-03-01", periods=2), "span": pd.interval_range(0, 2)}
    )
    assert to_frame(convert(data), ["day", "span"]).rows() == [
        ("2026-03-01", "(0, 1]"),
        ("2026-03-02", "(1, 2]"),
    ]


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.Table.from_pandas])
def test_the_bands_of_pandas_cut_are_text(convert):
    data = convert(pd.DataFrame({"g": pd.cut([1, 9], [0, 5])}))
    assert to_frame(data, ["g"])["g"].to_list() == ["(0, 5]", None]


def test_periods_that_polars_holds_as_ordinals_are_rejected(tmp_path):
    pd.DataFrame({"day": pd.period_range("2026-03-01", periods=2)}).to_parquet(tmp_path / "p")
    with pytest.raises(DataError, match="to_timestamp"):
        to_frame(pl.read_parquet(tmp_path / "p"), ["day"])


def test_an_arrow_decimal_too_wide_for_polars_is_read():
    table = pa.table({"y": pa.array([Decimal("1.5"), None], pa.decimal256(50, 1))})
    assert to_frame(table, ["y"])["y"].to_list() == ["1.5", None]
