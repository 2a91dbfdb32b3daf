"""An address moves to a new primary, and the old one runs on as a replica."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from bootstream import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.store import Store, switchover
from tests.support.redis import FLAVOURS
from tests.support.topologies import OneAddress
from tests.support.visits import assert_holds, commit, open_writer, visits
from tests.support.waiting import wait_for

LOG = visits(300)


@pytest.fixture(params=FLAVOURS)
def pair(request, tmp_path):
    with OneAddress(tmp_path, request.param) as started:
        yield started


@pytest.fixture
def store(pair):
    """It has several open connections, as that of an API process has."""
    with closing(Store.open(pair.url)) as opened, ThreadPoolExecutor(3) as threads:
        opened.check()
        waits = [threads.submit(opened.server.call, "BLPOP", "gate", 0) for _ in range(3)]
        wait_for(lambda: pair.old.client.info()["blocked_clients"] == 3)
        pair.old.client.rpush("gate", *range(len(waits)))
        for each in waits:
            each.result()
        yield opened


@pytest.fixture
def no_role_checks(monkeypatch):
    monkeypatch.setattr(switchover, "ROLE_SECONDS", math.inf)


@pytest.mark.usefixtures("no_role_checks")
@pytest.mark.parametrize(
    "write",
    [
        lambda server: server.call("SET", "key", "new"),
        lambda server: server.transaction([("SET", "key", "new")]),
        lambda server: server.lease("key", "new", 600),
    ],
    ids=["command", "transaction", "script"],
)
def test_one_rejected_write_moves_every_connection(pair, store, write):
    pair.switch(replicating=False)
    write(store.server)
    assert pair.new.client.get("key") == b"new"
    with ThreadPoolExecutor(3) as threads:
        for _ in range(3):
            threads.submit(store.server.call, "XREAD", "BLOCK", 30_000, "STREAMS", "gate", 0)
        try:
            wait_for(lambda: pair.new.client.info()["blocked_clients"] == 3, timeout=20)
        finally:
            pair.new.client.xadd("gate", {"open": 1})


def test_a_writer_counts_each_event_once_across_a_switchover(pair, store):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    pair.switch()
    commit(writer, LOG, 100)
    assert_holds(LiveMetric(store, "spend"), LOG)


def test_a_process_that_only_reads_leaves_the_old_primary(pair, store):
    commit(open_writer(store), LOG, 0, 100)
    pair.switch(replicating=False)
    with closing(Store.open(pair.url)) as other:
        commit(open_writer(other), LOG, 100)
    wait_for(lambda: store.status("spend").counted == 300, "the later events", timeout=20)
    assert_holds(LiveMetric(store, "spend"), LOG)


@pytest.mark.usefixtures("no_role_checks")
def test_a_scan_leaves_a_replica_that_serves_no_stale_data(pair, store):
    pair.old.client.config_set("replica-serve-stale-data", "no")
    pair.switch(replicating=False)
    pair.new.client.set("key", 1)
    assert list(store.server.scan("k*")) == [b"key"]


def test_a_replica_answers_and_rejects_writes_until_the_address_moves(pair, store, monkeypatch):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    pair.switch()
    pair.relay.server = pair.old
    wait_for(lambda: pair.old.client.info()["master_link_status"] == "up")
    with pytest.raises(StoreError, match="is a replica; unless a switchover"):
        commit(writer, LOG, 100)
    monkeypatch.setattr(switchover, "ROLE_SECONDS", 0)
    assert store.status("spend").counted == 100
    pair.relay.server = pair.new
    commit(writer, LOG, 100)
    assert_holds(LiveMetric(store, "spend"), LOG)


@pytest.mark.usefixtures("no_role_checks")
def test_a_drop_that_the_new_primary_never_got_deletes_nothing_there(pair, store):
    commit(open_writer(store), LOG)
    pair.promote()
    pair.old.client.delete("bootstream:{spend}:meta")
    pair.demote(replicating=False)
    with pytest.raises(StoreError, match="switched its primary"):
        store.delete_unused_keys("spend")
    assert_holds(LiveMetric(store, "spend"), LOG)
