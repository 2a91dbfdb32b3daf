import datetime as dt
import decimal

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.events.batch import NO_TIME
from bootstream.events.raw import RawEvents
from bootstream.events.transform import transform
from bootstream.kernel import position_keys, seeded
from bootstream.kernel.keys import entity_keys
from bootstream.schema import Definition
from tests.support.events import columns, groups, rejects, transformed, values

GOOD = {"y": 1.5, "d": 2, "x": 3, "user": "u", "g": "a", "t": 1_700_000_000}
KEYS = {
    "value": "y",
    "denominator": "d",
    "covariates": ["x"],
    "entities": ["user"],
    "group_by": ["g"],
    "time": "t",
}


def test_an_event_becomes_its_numbers_key_group_and_time():
    events, tally = transformed([GOOD], seed=3, **KEYS)
    assert events.numbers.tolist() == [[1.5, 2, 3]]
    assert events.keys.tolist() == [entity_keys([b"u"], "user", 3).tolist()]
    assert (events.groups, events.times.tolist()) == ([("a",)], [1_700_000_000])
    assert (tally.counted, tally.read) == (1, 1)


@pytest.mark.parametrize(
    ("field", "bad", "reason"),
    [
        ("y", None, "missing_value"),
        ("y", float("nan"), "missing_value"),
        ("y", " N/A ", "missing_value"),
        ("y", "twelve", "invalid_value"),
        ("y", "1,5", "invalid_value"),
        ("y", [1], "invalid_value"),
        ("y", float("-inf"), "infinite_value"),
        ("y", 1e200, "oversized_value"),
        ("y", 10**60, "oversized_value"),
        ("d", "", "missing_denominator"),
        ("x", {"a": 1}, "invalid_covariate"),
        ("user", "", "missing_entity"),
        ("user", None, "missing_entity"),
        ("user", 2.0**53, "inexact_entity"),
        ("user", "1.23457E+11", "inexact_entity"),
        ("user", {"id": 1}, "invalid_entity"),
        ("user", "\ud800", "invalid_entity"),
        ("user", "x" * 1025, "oversized_entity"),
        ("g", "é" * 129, "oversized_group"),
        ("g", ["a"], "invalid_group"),
        ("t", None, "missing_time"),
        ("t", "01/02/2024", "invalid_time"),
        ("t", True, "invalid_time"),
        ("t", 1_700_086_401, "future_time"),
    ],
    ids=lambda part: ascii(part)[:20],
)
def test_a_bad_event_is_rejected_with_its_reason_and_the_others_count(field, bad, reason):
    events, tally = transformed([GOOD, GOOD | {field: bad}, GOOD], now=1_700_000_000, **KEYS)
    assert (values(events), events.groups) == ([1.5, 1.5], [("a",)])
    assert tally.rejects == {reason: 1}
    assert [(reject.position, reject.field) for reject in tally.reject_examples] == [("1", field)]


def test_numbers_may_be_text_booleans_or_decimals():
    given = ["1.5", " 2 ", "-1e3", True, "FALSE", 7, decimal.Decimal("0.10")]
    assert values(transformed({"y": given}, value="y")[0]) == [1.5, 2, -1000, 1, 0, 7, 0.1]


def test_a_binary_value_is_zero_or_one():
    events, tally = transformed({"y": [0, 1.0, True, 2, 0.5]}, value="y", binary=True)
    assert (values(events), tally.rejects) == ([0, 1, 1], {"nonbinary_value": 2})


def test_a_metric_with_no_field_counts_events():
    events, _ = transformed([{"a": 1}, {}])
    assert (values(events), events.groups) == ([1, 1], [()])
    assert events.times.tolist() == [NO_TIME, NO_TIME]


def test_position_keys_and_source_times_follow_their_rows_past_filter_and_rejects():
    data = {"y": [1, 2, None, 4], "kind": ["b", "a", "a", "a"]}
    times = np.array([10, 20, 30, 40])
    events, tally = transformed(data, value="y", filter={"kind": "a"}, seed=5, times=times)
    expected = seeded(position_keys("", np.array([1, 3], np.uint64)), 5)
    assert events.keys[:, 0].tolist() == expected.tolist()
    assert events.times.tolist() == [20, 40]
    assert (tally.filtered, rejects(tally)) == (1, [("2", "missing_value")])


def test_an_event_that_is_filtered_out_is_not_also_rejected():
    _, tally = transformed({"y": ["bad"], "kind": ["view"]}, value="y", filter={"kind": "buy"})
    assert (tally.filtered, tally.rejects) == (1, {})


def test_groups_are_those_of_counted_events_in_order_of_appearance():
    data = {"y": [None, 1, 1, 1, 1], "a": ["z", "b", None, "b", ""], "b": [0, 1, 2, "1.0", 2.0]}
    events, _ = transformed(data, value="y", group_by=["a", "b"])
    assert events.groups == [("b", "1"), (None, "2")]
    assert events.group_index.tolist() == [0, 1, 0, 1]


def test_examples_are_the_first_rejects_and_never_show_an_id():
    data = {"y": [1] * 15 + ["oops"] * 15, "user": [["secret"]] * 15 + ["u"] * 15}
    _, tally = transformed(data, value="y", entities=["user"])
    assert tally.rejects == {"invalid_entity": 15, "invalid_value": 15}
    assert [reject.position for reject in tally.reject_examples] == [str(row) for row in range(20)]
    assert [reject.detail for reject in tally.reject_examples] == [""] * 15 + ['"oops"'] * 5


def test_vectors_are_lists_or_json_text_of_one_length():
    given = [[1, 2.5], "[3, 4]", np.array([5.0, 6.0]), [1], None, ["a", 1], [1e99, 0], [None, 1], 7]
    events, tally = transformed({"v": given}, vector="v")
    assert events.vectors.tolist() == [[1, 2.5], [3, 4], [5, 6]]
    assert [reason for _, reason in rejects(tally)] == [
        f"{fault}_vector"
        for fault in ("mismatched", "missing", "invalid", "oversized", "invalid", "invalid")
    ]


def test_a_matrix_and_a_list_column_are_vectors():
    matrix = np.arange(6.0).reshape(3, 2)
    for data in ({"v": matrix}, pl.DataFrame({"v": matrix.astype(int).tolist()})):
        assert transformed(data, vector="v")[0].vectors.tolist() == matrix.tolist()


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([None, None]),
        pl.Series([[1], None]),
        pl.Series([["a"], []]),
        pl.Series([{"a": 1}, None]),
        pl.Series([b"\xff", b"1"]),
        pl.Series([dt.time(1), None]),
        pl.Series([dt.timedelta(1), None]),
        pl.Series([dt.datetime(2024, 1, 1, tzinfo=dt.UTC), None]),
        pl.Series([decimal.Decimal("1.50"), None]),
        pl.Series([2**100, None], dtype=pl.Int128),
        pl.Series([2**64 - 1, 0], dtype=pl.UInt64),
        pl.Series([1.5, float("inf")], dtype=pl.Float32),
        pl.Series([1.5, 3], dtype=pl.Float16),
        pl.Series(["a", None], dtype=pl.Categorical),
        pl.Series([object(), 1], dtype=pl.Object),
    ],
    ids=lambda column: str(column.dtype),
)
def test_a_column_of_any_type_is_accounted_for_in_any_role(column):
    roles = [{role: "c"} for role in ("value", "entities", "group_by", "time", "vector")]
    for keys in [*roles, {"filter": {"c": {"min": 0, "one_of": [1.5]}}}]:
        events, tally = transformed({"c": column}, **keys)
        assert (tally.read, tally.counted) == (2, len(events))


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.integers(2**53 - 2, 2**53 + 2)
    | st.floats()
    | st.text(max_size=6)
    | st.sampled_from(["42.0", "True", "1e5", "2024-01-02", "1700000000123", 42.0, 1.7e18])
)
ANY_JSON = SCALARS | st.lists(SCALARS, max_size=2) | st.fixed_dictionaries({"a": SCALARS})


@pytest.mark.parametrize("role", ["value", "entities", "group_by", "time", "filter"])
@given(st.lists(ANY_JSON, min_size=2, max_size=5))
def test_an_events_outcome_does_not_depend_on_its_batch(role, given):
    definition = Definition.parse({role: {"c": [42, True]} if role == "filter" else "c"})

    def outcomes(batch):
        frame = columns([{"c": value} for value in batch], ["c"])
        raw = RawEvents(frame, lambda: np.zeros(len(batch), np.uint64), locate=str)
        events, validation = transform(definition, raw)
        tally = validation.tally()
        assert tally.read == len(batch)
        seen = zip(values(events), events.keys[:, 0], groups(events), events.times, strict=True)
        return list(seen), [reason for _, reason in rejects(tally)]

    alone = [outcomes([value]) for value in given]
    assert outcomes(given) == tuple(
        [each for outcome in alone for each in outcome[at]] for at in (0, 1)
    )
