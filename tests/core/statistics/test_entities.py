import numpy as np
import pandas as pd
import pytest

from bootstream import Bootstrap, UsageError
from tests.support import oracle


def test_users_seen_in_two_batches_count_once():
    spend = Bootstrap(value="y", entities="user", distinct=True)
    for _ in range(2):
        spend.update({"y": [1, 1], "user": ["ann", "bo"]})
    assert spend.estimate("per_entity")[0].estimate == 2


@pytest.mark.parametrize("where", [{}, {"country": ["DE", "FR"]}])
def test_users_in_several_groups_count_once_when_the_groups_merge(where):
    random = np.random.default_rng(0)
    events = pd.DataFrame(
        {
            "y": random.lognormal(size=2000) * (random.random(2000) < 0.1),
            "user": random.integers(400, size=2000),
            "country": random.choice(["DE", "FR", "US"], 2000),
        }
    )
    keys = {"value": "y", "entities": "user", "group_by": "country", "distinct": True}
    bootstrap = Bootstrap(**keys, replicates=50).update(events[:700]).update(events[700:])
    kept = events[events.country.isin(where["country"])] if where else events
    totals = kept.groupby("user").y.sum()
    weights = np.c_[np.ones(len(totals)), oracle.weights(totals.index, "user", 50)]
    for stat, per_user in (("per_entity", totals), ("conversion", totals > 0)):
        row = bootstrap.replicates(stat, where=where)[0]
        expected = per_user.to_numpy() @ weights / weights.sum(axis=0)
        np.testing.assert_allclose([row.estimate, *row.replicates], expected)


def test_a_window_that_would_count_a_user_twice_is_rejected():
    spend = Bootstrap(value="y", entities="user", distinct=True, time="t")
    spend.update({"y": [1], "user": [1], "t": ["2026-01-01T00:00Z"]})
    with pytest.raises(UsageError, match="count a returning entity twice"):
        spend.estimate("per_entity", last="1h")
