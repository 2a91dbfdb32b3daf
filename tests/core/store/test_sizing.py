"""The memory that `status` and `check` report, against what Redis itself measures."""

import numpy as np
import polars as pl
import pytest

from bootstream.store import footprint
from tests.support.redis import client_of
from tests.support.visits import consume, open_writer, visits

RETENTION = {"minute": "1h", "hour": "1d", "day": "1d"}


@pytest.mark.parametrize("backend", ["valkey", "redis"], indirect=True)
@pytest.mark.parametrize(
    ("groups", "keys"),
    [(100, {"quantiles": True}), (2, {"quantiles": True}), (2, {"compact": True})],
)
def test_reported_and_predicted_memory_are_near_the_real(store, groups, keys):
    random, count = np.random.default_rng(0), 60_000
    log = visits(count, seconds=86400, users=10**6).with_columns(
        variant=random.integers(groups, size=count), amount=pl.Series(random.lognormal(3, 1, count))
    )
    client = client_of(store)
    writer = open_writer(
        store, group_by="variant", distinct=False, replicates=1000, retention=RETENTION, **keys
    )
    consume(writer, log, count // 2)
    writer.maintain(finish=True)
    with client.pipeline(transaction=False) as sizes:
        for key in client.keys("*"):
            sizes.memory_usage(key, samples=0)
        real = sum(sizes.execute())
    need = footprint(writer.definition, count / 86400, groups)
    assert store.status("spend").memory_bytes == pytest.approx(real, rel=0.3)
    assert need.expected_bytes == pytest.approx(real, rel=0.6)
    assert need.max_bytes > real
