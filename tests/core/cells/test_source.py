import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from bootstream import Bootstrap, UsageError

DATA = {"y": [1, 2, 4, 8], "c": ["DE", "FR", "US", "US"], "arm": ["A", "A", "A", "B"]}


@pytest.fixture(params=[False, True], ids=["sums", "events"])
def metric(request):
    return Bootstrap(value="y", group_by=["c", "arm"], keep_events=request.param).update(DATA)


@pytest.mark.parametrize("kind", [np.array, pl.Series, pd.Series, pa.array, iter, set])
def test_where_takes_any_collection_of_values(metric, kind):
    answer = metric.estimate("sum", where={"c": kind(["DE", "FR"])})
    assert (answer[0].estimate, answer.warnings) == (3, [])


def test_where_with_no_values_is_rejected(metric):
    with pytest.raises(UsageError, match="empty list"):
        metric.estimate(where={"c": []})


@pytest.mark.parametrize(
    ("where", "total", "words"),
    [({"c": ["DE", "fr"]}, 1, 'No event has c "fr";'), ({"c": "DE", "arm": "B"}, 0, "No group")],
)
def test_a_value_of_where_that_matches_nothing_gives_a_warning(metric, where, total, words):
    answer = metric.estimate("sum", where=where)
    (warning,) = answer.warnings
    assert (answer[0].estimate, warning.code) == (total, "no_such_group")
    assert words in warning.message


def test_groups_outside_a_window_do_not_use_up_max_groups():
    data = {"y": [1, 2, 3, 4], "g": list("abcd"), "t": 1_800_000_000 + 600 * np.arange(4)}
    sample = Bootstrap(value="y", group_by="g", time="t", max_groups=2, keep_events=True)
    rows = sample.update(data).estimate(by="g", last="1m")
    assert [(row.group["g"], row.estimate) for row in rows] == [("a", None), ("b", None), ("d", 4)]


@pytest.mark.parametrize(("arm", "codes"), [("a", ["all_filtered"]), ("A", [])])
def test_a_filter_that_matches_nothing_gives_a_warning(arm, codes):
    answer = Bootstrap(value="y", filter={"arm": arm}).update(DATA).estimate()
    assert [warning.code for warning in answer.warnings] == codes
