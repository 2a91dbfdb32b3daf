import numpy as np
import pytest

from bootstream import Bootstrap, UsageError
from bootstream.metrics.live import LiveMetric
from tests.support.live_metrics import commit_events, orders

EVENTS = orders({"A": 0, "B": 1}, users=40)
KEYS = {"value": "amount", "entities": ["user", "country"], "group_by": "variant", "time": "ts"}


def test_a_question_takes_the_metrics_stat_and_method_unless_it_names_its_own():
    metric = Bootstrap(**KEYS | {"entities": "user"}, stat="sum", method="calibrated").update(
        EVENTS
    )
    for answer in metric.estimate(), metric.compare(), metric.series(step="1d", cumulative=True):
        assert (answer[-1].stat, answer[-1].method) == ("sum", "calibrated")
    assert metric.estimate()[0].estimate == pytest.approx(sum(e["amount"] for e in EVENTS))
    row = metric.estimate("mean", method="expanded")[0]
    assert (row.stat, row.method) == ("mean", "expanded")


def test_the_method_changes_neither_replicates_nor_a_diagnosis():
    plain, own = (Bootstrap(**KEYS, method=m).update(EVENTS) for m in (None, "calibrated"))
    assert plain.estimate()[0].method == "expanded"
    np.testing.assert_array_equal(own.replicates()[0].replicates, plain.replicates()[0].replicates)
    assert own.diagnose() == plain.diagnose()


def test_a_method_that_does_not_apply_to_a_question_gives_way_to_expanded():
    metric = Bootstrap(value="y", binary=True, method="exact").update({"y": [0, 1] * 40})
    assert [metric.estimate(stat)[0].method for stat in ("mean", "sum")] == ["exact", "expanded"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stat": "p95"}, "stat: p95 needs a metric with quantiles"),
        ({"stat": "meen"}, 'did you mean "mean"'),
        ({"method": "exact"}, "method: the exact method is for"),
        ({"method": "best"}, "method: should be"),
    ],
)
def test_a_default_that_the_metric_cannot_answer_is_refused_at_once(keys, message):
    with pytest.raises(UsageError, match=message):
        Bootstrap(value="y", **keys)


def test_stat_and_method_may_change_on_a_live_metric(store):
    commit_events(store, "revenue", EVENTS)
    commit_events(store, "revenue", EVENTS[:5], stat="count", method="calibrated")
    row = LiveMetric(store, "revenue").estimate()[0]
    assert (row.estimate, row.method) == (len(EVENTS) + 5, "calibrated")
