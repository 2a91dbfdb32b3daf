"""`sort`, `limit`, and the verdict that `margin` gives."""

import json

import numpy as np
import polars as pl
import pytest

from bootstream import Bootstrap, UsageError

LIFTS = {"control": 0, "2": 5, "10": -5, "same": 0, "near": 1}
_random = np.random.default_rng(0)
EVENTS = pl.concat(
    [
        pl.DataFrame({"y": 50 + lift + _random.normal(0, 2, 2000)}).with_columns(arm=pl.lit(arm))
        for arm, lift in LIFTS.items()
    ]
    + [pl.DataFrame({"y": [99.0], "arm": ["lone"]})]
)
METRIC = Bootstrap(value="y", group_by="arm", replicates=200).update(EVENTS)


def arms(answer):
    return [row.group["arm"] for row in answer]


def test_rows_are_sorted_by_any_field_with_nulls_last():
    by_mean = EVENTS.group_by("arm").agg(pl.col("y").mean()).sort("y")["arm"].to_list()
    assert arms(METRIC.estimate(by="arm", sort="estimate")) == by_mean
    assert arms(METRIC.estimate(by="arm", sort="-estimate", limit=2)) == ["lone", "2"]
    assert arms(METRIC.compare(sort="low")) == ["10", "same", "near", "2", "lone"]
    assert arms(METRIC.compare(sort="-low")) == ["2", "near", "same", "10", "lone"]
    for field in ("-arm", "-group"):
        assert arms(METRIC.compare(sort=field)) == ["same", "near", "lone", "10", "2"]


def test_a_group_field_wins_over_a_result_field_of_its_name():
    metric = Bootstrap(group_by="method").update({"method": ["GET", "PUT"]})
    assert metric.estimate(by="method", sort="-method")[0].group == {"method": "PUT"}


def test_a_comparison_that_cannot_be_trusted_has_no_verdict():
    judged = METRIC.compare(margin=1, split="control:9,2:1")
    assert {row.verdict for row in judged} == {"undecided"}


def test_adjusted_p_values_cover_the_rows_that_limit_leaves_out():
    whole, (first,) = METRIC.compare(), METRIC.compare(sort="-p_value", limit=1)
    assert first in whole.results
    assert METRIC.compare(limit=2).results == whole.results[:2]


@pytest.mark.parametrize(
    ("margin", "expected"),
    [
        (0, "higher lower undecided higher undecided"),
        (1, "higher lower undecided undecided equivalent"),
        (9, "equivalent equivalent undecided equivalent equivalent"),
    ],
)
def test_a_verdict_says_where_the_whole_interval_lies(margin, expected):
    answer = METRIC.compare(margin=margin)
    assert arms(answer) == ["2", "10", "lone", "near", "same"]
    assert [row.verdict for row in answer] == expected.split()


def test_rows_have_a_verdict_only_with_a_margin():
    plain, judged = METRIC.compare(), METRIC.compare(margin=0)
    assert judged.to_polars().columns == [*plain.to_polars().columns, "verdict"]
    assert "verdict" not in json.loads(plain.model_dump_json())["results"][0]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sort": "-estmate"}, 'no result field "estmate"; did you mean "estimate"'),
        ({"sort": "verdict"}, "only with margin"),
        ({"limit": 0}, "limit: should be greater"),
        ({"margin": -1}, "margin: should be greater"),
    ],
)
def test_a_mistaken_ranking_is_refused(parameters, message):
    with pytest.raises(UsageError, match=message):
        METRIC.compare(**parameters)
