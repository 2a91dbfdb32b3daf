"""A request of any size stays below the limit of ElastiCache Serverless, and runs once."""

from contextlib import closing

import polars as pl
import pytest
from numpy.testing import assert_allclose

from bootstream import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.store import Erasure, PositionMoved, Store, export_metric, import_metric
from tests.support.redis import client_of
from tests.support.relay import DECLARED_KEYS_ONLY, SERVERLESS, Relay
from tests.support.stored import assert_accounted
from tests.support.visits import (
    MIDNIGHT,
    assert_holds,
    assert_window_holds,
    commit,
    moment,
    open_writer,
    replicates,
    sums_of,
    visits,
)

DAY = 86_400
BACKLOG = visits(9000, seconds=DAY)
LONG = {"minute": "2d"}
ON_VALKEY = pytest.mark.parametrize("backend", ["valkey"], indirect=True)


@pytest.fixture
def serverless(store, backend):
    with Relay(backend.servers[0], SERVERLESS) as relay, closing(Store.open(relay.url)) as opened:
        yield opened


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [(1, 3994), (1, 3995), (3864, 5000), (3865, 200), (9000, 0), (9000, 9000)],
)
def test_a_script_gets_its_keys_and_arguments_as_they_were_given(store, tmp_path, keys, arguments):
    (tmp_path / "echo.lua").write_text("return { KEYS, ARGV }")
    names = [f"{{tag}}:żółć {n}" for n in range(keys)]
    kinds = [b"", b"\xff\xff\xff\xff\0", bytes(range(256)) * 5, b"x" * 1024, b"y" * 1023]
    values = [kinds[n % 5] + b"%d" % n * (n % 2) for n in range(arguments)]
    given = [7, "ż", memoryview(b"view"), *values[3:]][:arguments]
    expected = [b"7", "ż".encode(), b"view", *values[3:]][:arguments]
    assert store.server.run("echo", names, given, tmp_path) == [
        [name.encode() for name in names],
        expected,
    ]


@ON_VALKEY
def test_a_days_backlog_in_one_message_counts_once_on_a_limited_server(serverless, backend):
    writer = open_writer(serverless, quantiles=True, retention=LONG)
    commit(writer, BACKLOG)
    with pytest.raises(PositionMoved):
        commit(writer, BACKLOG)
    writer.heartbeat("one", "consuming", "", 0, 0.0)
    metric = LiveMetric(serverless, "spend")
    assert metric.status().commits == 1
    assert_holds(metric, BACKLOG)
    assert_window_holds(metric, BACKLOG, MIDNIGHT + 660, MIDNIGHT + 7260)
    assert_accounted(backend, "spend")


@ON_VALKEY
def test_thousands_of_groups_are_kept_moved_and_erased_on_a_limited_server(
    serverless, backend, tmp_path
):
    log = visits(2200, seconds=60).with_columns(country=pl.int_range(2200) % 1100)
    keys = {"group_by": ["country"], "max_groups": 5000, "quantiles": True, "sparse": False}
    keys |= {"distinct": False}
    writer = open_writer(serverless, **keys, retention={"minute": "5m", "hour": "2h"})
    commit(writer, log, 0, 1100)
    commit(writer, log, 1100)
    writer.maintain(finish=True)
    later = log[:1].with_columns(pl.col("ts") + DAY)
    commit(writer, later, partition="q")
    assert not backend.keys(f"*:minute:{MIDNIGHT}:*")
    with backend.full():
        found = replicates(LiveMetric(serverless, "spend"), "sum")
    assert_allclose(found, sums_of(pl.concat([log, later])))

    export_metric(serverless, "spend", tmp_path / "saved")
    serverless.drop("spend")
    import_metric(serverless, tmp_path / "saved")
    assert Erasure(serverless, "spend", [], until=moment(MIDNIGHT + DAY)).run().events == 2200
    assert_allclose(replicates(LiveMetric(serverless, "spend"), "sum"), sums_of(later))
    assert_accounted(backend, "spend")


@ON_VALKEY
def test_entities_of_thousands_of_groups_are_looked_up_on_a_limited_server(serverless):
    log = visits(2200, seconds=60).with_columns(country=pl.int_range(2200) % 1100)
    writer = open_writer(serverless, max_groups=5000)
    commit(writer, log, 0, 1500)
    commit(writer, log, 1500)
    assert_holds(LiveMetric(serverless, "spend"), log)


@ON_VALKEY
def test_a_server_that_takes_only_declared_keys_gets_the_whole_request(
    store, backend, long_requests
):
    with (
        Relay(backend.servers[0], DECLARED_KEYS_ONLY, max_arguments=10**6) as relay,
        closing(Store.open(relay.url)) as strict,
    ):
        commit(open_writer(strict, distinct=False, retention=LONG), BACKLOG)
    assert_holds(LiveMetric(store, "spend"), BACKLOG)
    assert long_requests
    long_requests.clear()


@pytest.mark.parametrize("backend", ["cluster"], indirect=True)
def test_a_packed_request_waits_while_its_slot_moves(store, cluster, tmp_path):
    (tmp_path / "count.lua").write_text("return redis.call('EXISTS', KEYS[2], KEYS[3])")
    keys = [f"{{tag}}:{n}" for n in range(5000)]

    def count(first):
        return store.server.run("count", [first, *keys], [], tmp_path)

    def halfway():
        for first in keys[:2]:  # one is on each shard
            with pytest.raises(StoreError):
                count(first)

    client_of(store).mset(dict.fromkeys(keys[:2], 1))
    cluster.move_slot(keys[0], halfway)
    assert count(keys[0]) == 2
