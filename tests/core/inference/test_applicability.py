"""The rule that the dashboard reads is the one that questions follow."""

import pytest

from bootstream import Bootstrap, UsageError
from bootstream.inference import METHODS, method_error

DATA = {"y": [0, 1, 1, 0, 1] * 8, "user": list(range(20)) * 2}
ALWAYS = {"calibrated", "expanded", "percentile", "basic", "normal", "anytime"}


@pytest.mark.parametrize(
    ("keys", "stat", "more"),
    [
        ({}, "mean", {"bca", "parametric"}),
        ({}, "sum", {"bca"}),
        ({"weights": "half"}, "std", {"parametric"}),
        ({"binary": True}, "mean", {"bca", "parametric", "exact", "posterior"}),
        ({"binary": True}, "variance", {"bca"}),
        ({"distinct": True}, "conversion", {"bca", "parametric", "exact", "posterior"}),
    ],
)
def test_a_method_is_answered_if_it_applies_and_rejected_if_not(keys, stat, more):
    metric = Bootstrap(value="y", entities="user", replicates=50, **keys).update(DATA)
    assert {m for m in METHODS if not method_error(m, stat, metric.definition)} == ALWAYS | more
    for method in ALWAYS | more:
        assert metric.estimate(stat, method=method)[0].low is not None
    for method in METHODS.keys() - ALWAYS - more:
        with pytest.raises(UsageError, match=method):
            metric.estimate(stat, method=method)
