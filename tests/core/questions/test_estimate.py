import inspect

import numpy as np
import pytest

from bootstream import Bootstrap, UsageError
from tests.support.oracle import codes

DATA = {
    "y": [1, 2, 4, 8, 16, 32],
    "arm": ["A", "A", "B", "B", None, "a:b,c"],
    "size": [10, 9, 10, 9, 10, 9],
}


@pytest.fixture(scope="module")
def orders():
    return Bootstrap(value="y", group_by=["arm", "size"]).update(DATA)


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({}, {(): 63}),
        ({"by": "arm"}, {("A",): 3, ("B",): 12, ("a:b,c",): 32, (None,): 16}),
        ({"by": "size"}, {("9",): 42, ("10",): 21}),
        ({"where": "arm:a:b,c"}, {(): 32}),
        ({"where": "arm:"}, {(): 16}),
        ({"where": ["arm:A", "arm:B", "size:10.0"]}, {(): 5}),
        ({"where": {"arm": ["A", None], "size": 10}}, {(): 17}),
        ({"by": "size,arm", "where": {"arm": "B"}}, {("9", "B"): 8, ("10", "B"): 4}),
    ],
)
def test_by_and_where_choose_and_merge_groups(orders, parameters, expected):
    rows = orders.estimate("sum", **parameters)
    assert [(tuple(row.group.values()), row.estimate) for row in rows] == list(expected.items())


def test_a_where_that_matches_nothing_says_so(orders):
    assert codes(orders.estimate(where="arm:Z")) == {"no_such_group"}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"by": "arms"}, 'no group field "arms"; did you mean "arm"'),
        ({"where": "sise:9"}, 'did you mean "size"'),
        ({"where": "arm=A"}, "field:value"),
        ({"stat": "meen"}, 'did you mean "mean"'),
        ({"stat": "p0"}, "no statistic"),
        ({"levle": 0.9}, 'unknown key "levle"; did you mean "level"'),
        ({"level": 95}, "level: should be less than 1"),
        ({"last": "15"}, "is not a duration"),
        ({"last": "1h", "since": "2026-01-01"}, "not both"),
        ({"since": "yesterday"}, "is not a time"),
        ({"last": "1h"}, "set time"),
    ],
)
def test_an_invalid_question_names_its_cause(orders, parameters, message):
    with pytest.raises(UsageError, match=message):
        orders.estimate(**parameters)


def test_groups_past_the_limit_count_under_other_with_a_warning():
    capped = Bootstrap(value="y", group_by="arm", max_groups=2).update(DATA).update(DATA)
    answer = capped.estimate("sum", by="arm")
    assert {row.group["arm"]: row.estimate for row in answer} == {"A": 6, "B": 24, "(other)": 96}
    assert codes(answer) == {"too_many_groups"}
    assert not capped.estimate("sum").warnings


def test_skipped_rows_are_reported_with_every_answer():
    sample = Bootstrap(value="y").update({"y": [1, None, 3]}).update({"y": [np.inf, 5]})
    answer = sample.estimate()
    assert answer[0].estimate == 3
    assert (sample.tally.read, sample.tally.counted) == (5, 3)
    assert "2 of 5 rows were skipped" in answer.warnings[0].message
    assert "row 3" in answer.warnings[0].message


def test_a_metric_with_no_value_only_counts():
    clicks = Bootstrap(group_by="arm").update(DATA)
    assert clicks.estimate("count", where="arm:A")[0].estimate == 2
    with pytest.raises(UsageError, match='ask for stat "count"'):
        clicks.estimate("mean")


def test_a_metric_with_no_value_is_counted_unless_another_statistic_is_named():
    visits = Bootstrap(entities="user").update({"user": range(50)})
    assert (visits.estimate()[0].stat, visits.estimate()[0].estimate) == ("count", 50)
    with pytest.raises(UsageError, match="mean needs a value"):
        visits.estimate("mean")


def test_a_notebook_can_offer_the_parameters():
    assert {"value", "entities", "keep_events"} <= set(inspect.signature(Bootstrap).parameters)
    assert inspect.signature(Bootstrap().compare).parameters["level"].default == 0.95
