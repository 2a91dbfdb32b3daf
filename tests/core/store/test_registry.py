"""Registering, dropping and recreating a metric, and the servers that are rejected."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import polars as pl
import pytest

from bootstream import DataError, DefinitionConflictError, UnknownMetricError, UsageError
from bootstream.metrics.live import LiveMetric
from bootstream.schema import Definition
from bootstream.store import MetricDropped, PositionMoved, Store
from tests.support.redis import client_of
from tests.support.visits import assert_holds, commit, consume, open_writer, visits

LOG = visits(200)
META = "bootstream:{spend}:meta"


def test_a_definition_of_another_meaning_is_rejected_with_the_keys_that_differ(store):
    commit(open_writer(store), LOG)
    with pytest.raises(DefinitionConflictError, match=r"value .*seed .*bootstream drop spend"):
        open_writer(store, value="price", seed=7)
    open_writer(store, description="New words.", max_groups=5, retention={"minute": "1h"})
    assert LiveMetric(store, "spend").definition.description == "New words."
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_of_two_definitions_that_race_for_a_name_one_wins(store, before_script):
    before_script("register", lambda: open_writer(store, seed=1))
    with pytest.raises(DefinitionConflictError):
        open_writer(store, seed=2)
    assert LiveMetric(store, "spend").definition.seed == 1


def test_metrics_are_listed_whichever_shard_they_are_on(store, backend):
    names = [f"metric-{n}" for n in range(9)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda name: open_writer(store, name), names))
    assert store.names() == names
    assert all(server.client.keys("*:meta") for server in backend.servers)


@pytest.mark.parametrize("backend", ["valkey"], indirect=True)
@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("a}b", {}, "cannot be a name"),
        ("spend", {"weights": "multinomial"}, "a stream has no end"),
        ("spend", {"covariates": ["x:spline=5"]}, "list its knots"),
        ("spend", {"vector": "v"}, "needs dimensions"),
    ],
)
def test_a_metric_that_cannot_be_live_is_rejected_and_not_stored(store, backend, name, keys, cause):
    with pytest.raises(UsageError, match=cause):
        open_writer(store, name, **keys)
    assert backend.keys() == []


def test_a_drop_deletes_that_metric_alone_even_from_a_full_redis(store, backend):
    for name in ("spend", "spend.2"):
        commit(open_writer(store, name), LOG)
    with backend.full():
        store.drop("spend")
    assert store.names() == ["spend.2"]
    assert backend.keys("*{spend}*") == [META]
    assert_holds(LiveMetric(store, "spend.2"), LOG)
    for name in ("spend", "*"):
        with pytest.raises(UnknownMetricError):
            store.drop(name)


def test_a_running_writer_does_not_bring_a_dropped_metric_back(store, backend):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    store.drop("spend")
    for start in (100, 0):
        with pytest.raises(MetricDropped):
            commit(writer, LOG, start)
    writer.heartbeat("one", "consuming", "", 0, 0.0)
    assert backend.keys() == [META]


def test_an_old_writer_never_adds_to_a_metric_recreated_with_another_meaning(store):
    old = open_writer(store, seed=1)
    commit(old, LOG, 0, 100)
    store.drop("spend")
    commit(open_writer(store), LOG, 0, 100)
    with pytest.raises(MetricDropped):
        commit(old, LOG, 100)
    assert_holds(LiveMetric(store, "spend"), LOG[:100])


def test_a_metric_recreated_during_its_drop_keeps_its_sums(store, monkeypatch):
    commit(open_writer(store), visits(50, seed=9))
    scan = client_of(store).scan_iter

    def after_a_new_start(**pattern):
        commit(open_writer(store), LOG)
        return scan(**pattern)

    monkeypatch.setattr(client_of(store), "scan_iter", after_a_new_start)
    store.drop("spend")
    assert store.names() == ["spend"]
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_a_writer_starts_again_when_redis_has_lost_everything(store, backend):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    for server in backend.servers:
        server.client.flushall()
    with pytest.raises(PositionMoved):
        commit(writer, LOG, 100)
    consume(writer, LOG, 100)
    assert store.names() == ["spend"]
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_a_newer_format_is_neither_read_nor_written(store, backend):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    client_of(store).hset(META, "format", 3)
    before = backend.contents()
    for attempt in (
        lambda: LiveMetric(store, "spend"),
        lambda: open_writer(store),
        lambda: commit(writer, LOG, 100),
    ):
        with pytest.raises(DataError, match=r"format 3.*upgrade"):
            attempt()
    assert backend.contents() == before


def test_a_definition_with_a_key_from_a_newer_version_asks_for_an_upgrade(store):
    open_writer(store)
    stored = json.loads(client_of(store).hget(META, "definition"))
    client_of(store).hset(META, "definition", json.dumps(stored | {"decay": 0.5}))
    with pytest.raises(DataError, match=r'"decay".*upgrade'):
        LiveMetric(store, "spend")


def test_a_policy_that_could_evict_sums_is_rejected_on_any_shard(store, backend):
    with (
        backend.set_up_with("maxmemory-policy", "allkeys-lru", backend.servers[-1:]),
        pytest.raises(UsageError, match=r"allkeys-lru.*noeviction"),
    ):
        open_writer(store)
    with backend.set_up_with("maxmemory-policy", "volatile-lru"):
        assert ("3 shards" in store.check()) == (len(backend.servers) == 3)


def test_a_cluster_with_a_single_server_url_is_rejected_with_the_right_scheme(cluster_backend):
    with (
        closing(Store.open(cluster_backend.servers[0].url)) as store,
        pytest.raises(UsageError, match=r"redis\+cluster://"),
    ):
        open_writer(store)


def test_a_filter_changes_only_when_that_is_allowed_and_leaves_a_dated_notice(store):
    old = open_writer(store)
    commit(old, LOG, 0, 100)
    new = old.definition.model_copy(update={"filter": Definition(filter={"variant": "A"}).filter})
    with pytest.raises(DefinitionConflictError, match="--allow-filter-change"):
        store.writer("spend", new)
    with pytest.raises(DefinitionConflictError, match="seed"):
        store.register("spend", new.model_copy(update={"seed": 1}), new_filter=True)
    for _ in range(2):
        store.register("spend", new, new_filter=True)
    with pytest.raises(DefinitionConflictError):
        commit(old, LOG, 100)
    commit(store.writer("spend", new), LOG, 100)

    metric = LiveMetric(store, "spend")
    assert_holds(metric, pl.concat([LOG[:100], LOG[100:].filter(variant="A")]))
    (notice,) = metric.estimate().warnings
    assert [notice] == metric.status().warnings
    assert notice.code == "filter_changed"
    assert re.search(r'at 20\d\d-\d\d-\d\dT.*from \{\} to \{"variant"', notice.message)
    assert notice not in metric.estimate(since=time.time() + 3600).warnings
