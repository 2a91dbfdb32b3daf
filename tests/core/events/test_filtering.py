import numpy as np
import pytest

from bootstream.errors import UsageError
from bootstream.schema import Definition
from tests.support.events import transformed, values

FIELD = [1, "1.0", 2.5, "2.50", 10, "buy", True, None, ""]


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("buy", [5]),
        (1, [0, 1]),
        (2.5, [2, 3]),
        (True, [6]),
        (["buy", 10], [4, 5]),
        ({"min": 2.5}, [2, 3, 4]),
        ({"above": 2.5}, [4]),
        ({"above": 1, "max": 10}, [2, 3, 4]),
        ({"min": 2, "below": 10}, [2, 3]),
        ({"present": True}, [0, 1, 2, 3, 4, 5, 6]),
        ({"present": False}, [7, 8]),
    ],
)
def test_a_condition_lets_through_the_rows_that_meet_it(condition, rows):
    data = {"row": range(len(FIELD)), "f": FIELD}
    events, tally = transformed(data, value="row", filter={"f": condition})
    assert (values(events), tally.filtered) == (rows, len(FIELD) - len(rows))


def test_every_field_of_a_filter_must_match():
    data = [{"y": y, "a": {"b": b}} for y in (1, 5) for b in "pq"]
    assert values(transformed(data, value="y", filter={"a.b": "q", "y": {"min": 2}})[0]) == [5]


def test_filters_that_mean_the_same_are_stored_the_same():
    one = Definition.parse({"filter": {"b": [2, 1.0, 1], "a": "x"}})
    other = Definition.parse({"filter": {"a": {"one_of": ["x"]}, "b": ["1", "2"]}})
    assert one.model_dump_json() == other.model_dump_json()
    assert Definition.model_validate_json(one.model_dump_json()) == one


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ({"mini": 1}, 'did you mean "min"'),
        ({}, "give a value"),
        ([], "at least 1"),
        ("", "present = false"),
        ({"min": 2, "below": 2}, "no number meets"),
        ({"present": False, "min": 1}, "cannot be met"),
    ],
)
def test_an_invalid_condition_is_rejected(condition, message):
    with pytest.raises(UsageError, match=message):
        Definition.parse({"filter": {"f": condition}})


@pytest.mark.parametrize(("bound", "count"), [("min", 2), ("max", 1), ("above", 1), ("below", 0)])
def test_a_narrow_float_equals_the_bound_that_it_was_written_as(bound, count):
    data = {"y": np.array([9.99, 20], np.float32)}
    assert transformed(data, filter={"y": {bound: 9.99}})[1].counted == count
