"""Sentinel, a cluster that changes, TLS and passwords, on real servers."""

import resource
import signal
import traceback
from contextlib import closing, suppress
from urllib.parse import quote

import pytest

from bootstream import StoreError, UsageError
from bootstream.metrics.live import LiveMetric
from bootstream.store import PositionMoved, Store
from tests.support.redis import RedisServer
from tests.support.topologies import (
    Cluster,
    Sentinel,
    guarded_server,
    make_certificate,
    wait_for_replica,
)
from tests.support.visits import assert_holds, commit, consume, open_writer, visits
from tests.support.waiting import free_port, wait_for

LOG = visits(300)
META = "bootstream:{spend}:meta"
PASSWORD = "s3cret/with@odd:signs?"
LOGIN = f":{quote(PASSWORD, safe='')}@"


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("tls"))


def trusting(tls):
    return f"ssl_ca_certs={tls[0]}&ssl_certfile={tls[0]}&ssl_keyfile={tls[1]}"


def retry_until_success(attempt):
    def worked():
        with suppress(StoreError):
            attempt()
            return True

    wait_for(worked, "the store to be back")


def assert_fails(url, cause):
    with closing(Store.open(url)) as store, pytest.raises(StoreError, match=cause) as error:
        store.check()
    assert "s3cret" not in "".join(traceback.format_exception(error.value))


def test_a_writer_follows_sentinel_to_a_replica_that_is_behind(tmp_path, tls):
    with Sentinel(tmp_path, PASSWORD, "s3cret-2", tls) as group:
        hosts = f"127.0.0.1:{free_port()},127.0.0.1:{group.sentinel.port}"
        options = f"{trusting(tls)}&sentinel_password=s3cret-2"
        url = f"rediss+sentinel://{LOGIN}{hosts}/sums/2?{options}"
        assert_fails(url + "-wrong", 'no sentinel names a primary for "sums".*password')
        assert_fails(url.replace("/sums/", "/other/"), 'no sentinel names a primary for "other"')
        assert_fails(url.replace(LOGIN, ":s3cret-wrong@"), "password")
        direct = f"rediss://:s3cret-2@127.0.0.1:{group.sentinel.port}?{trusting(tls)}"
        with closing(Store.open(direct)) as store, pytest.raises(UsageError, match=r"\+sentinel:"):
            store.check()

        with closing(Store.open(url)) as store:
            writer = open_writer(store)
            commit(writer, LOG, 0, 100)
            wait_for_replica(group.primary, group.replica)
            group.freeze_replica()
            commit(writer, LOG, 100, 200)
            group.fail_over()
            with pytest.raises(PositionMoved):
                retry_until_success(lambda: commit(writer, LOG, 200))
            assert writer.positions() == {"p": "100"}
            consume(writer, LOG, 70)
            assert_holds(LiveMetric(store, "spend"), LOG)
            assert "db2" in group.replica.client.info("keyspace")


def test_a_writer_follows_its_slot_to_another_shard(cluster_backend, cluster):
    with cluster_backend.open() as store:
        writer = open_writer(store)
        commit(writer, LOG, 0, 100)

        def halfway():
            with pytest.raises(StoreError):
                commit(writer, LOG, 100)
            with pytest.raises(StoreError):
                LiveMetric(store, "spend").estimate("per_entity", by=["variant", "country"])

        before = cluster.holder(META)
        cluster.move_slot(META, halfway)
        assert cluster.holder(META) is not before
        retry_until_success(lambda: consume(writer, LOG, 100))
        assert_holds(LiveMetric(store, "spend"), LOG)


def test_a_cluster_with_tls_and_a_password_survives_the_loss_of_a_primary(tmp_path, tls):
    with Cluster(tmp_path, password=PASSWORD, tls=tls) as cluster:
        url = f"rediss+cluster://{LOGIN}127.0.0.1:{free_port()},{cluster.hosts}?{trusting(tls)}"
        wrong = f"rediss+cluster://:s3cret-wrong@{cluster.hosts}?{trusting(tls)}"
        assert_fails(wrong, "password")
        with closing(Store.open(url)) as store, closing(Store.open(url)) as probe:
            writer = open_writer(store)
            commit(writer, LOG, 0, 100)
            probe.check()
            cluster.fail_over(META)
            retry_until_success(lambda: consume(writer, LOG, 100))
            assert_holds(LiveMetric(store, "spend"), LOG)
            # A process that only answers probes has no other way to learn of the new primary.
            retry_until_success(probe.check)


def test_tls_verifies_the_server_and_a_password_is_needed(tmp_path, tls):
    with guarded_server(tmp_path / "server", password=PASSWORD, tls=tls) as server:
        place = f"127.0.0.1:{server.port}"
        url = f"rediss://{LOGIN}{place}?{trusting(tls)}"
        with closing(Store.open(url)) as store:
            commit(open_writer(store), LOG)
            assert_holds(LiveMetric(store, "spend"), LOG)
            assert repr(LiveMetric(store, "spend")) == f"<live metric 'spend' at rediss://{place}>"
        stranger = make_certificate(tmp_path / "stranger")
        assert_fails(url.replace(trusting(tls), trusting(stranger)), "certificate verify failed")
        assert_fails(url.replace("127.0.0.1", "localhost"), "Hostname mismatch")
        assert_fails(url.replace(str(tls[1]), str(tmp_path / "absent")), "No such file")
        assert_fails(url.replace(LOGIN, ""), "Authentication required")
        assert_fails(url.replace(LOGIN, ":s3cret-wrong@"), "password")
        assert_fails(f"redis://{LOGIN}{place}", place)


def test_a_commit_sent_to_a_server_that_hangs_counts_once_when_it_wakes(tmp_path, monkeypatch):
    # Otherwise one of these questions may be the request that waits, and not the commit.
    monkeypatch.setattr("bootstream.store.client.CLOCK_SECONDS", 3600)
    monkeypatch.setattr("bootstream.store.switchover.ROLE_SECONDS", 3600)
    with (
        RedisServer(tmp_path) as server,
        closing(Store.open(f"{server.url}?socket_timeout=0.5")) as store,
    ):
        writer, metric = open_writer(store, distinct=False), LiveMetric(store, "spend")
        commit(writer, LOG, 0, 100)
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(StoreError, match="Timeout"):
            commit(writer, LOG, 100, 200)
        with pytest.raises(StoreError, match="Timeout"):
            metric.estimate()
        server.process.send_signal(signal.SIGCONT)
        # The commit that timed out was waiting in the server's socket.
        wait_for(lambda: writer.positions() == {"p": "200"}, "the commit to be taken")
        with pytest.raises(PositionMoved):
            commit(writer, LOG, 100, 200)
        commit(writer, LOG, 200)
        assert_holds(metric, LOG)


@pytest.fixture
def file_size_signal_blocked():
    """Servers inherit the mask, so that a limit on file size gives them an error, not a signal."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGXFSZ])
    yield
    signal.pthread_sigmask(signal.SIG_SETMASK, before)


@pytest.mark.usefixtures("file_size_signal_blocked")
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@pytest.mark.parametrize("flavour", ["valkey", "redis"])
def test_a_server_whose_disk_is_full_says_so(tmp_path, flavour):
    with (
        RedisServer(tmp_path, "--appendonly", "yes", flavour=flavour) as server,
        closing(Store.open(server.url)) as store,
    ):
        writer = open_writer(store)
        # The server takes a short write to mean that the disk is full.
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
        server.client.set("large", bytes(200_000))
        wait_for(lambda: server.client.info()["aof_last_write_status"] == "err")
        for write in lambda: commit(writer, LOG), lambda: store.drop("spend"):
            with pytest.raises(StoreError, match="rejects writes because its disk is full; free"):
                write()


def test_a_server_that_cannot_save_a_snapshot_says_so(tmp_path):
    with RedisServer(tmp_path) as server, closing(Store.open(server.url)) as store:
        (tmp_path / "dump.rdb").mkdir()
        server.client.config_set("save", "3600 1")
        server.client.bgsave()
        wait_for(lambda: server.client.info()["rdb_last_bgsave_status"] == "err")
        with pytest.raises(StoreError, match=r"cannot write to its disk \(saving a snapshot"):
            open_writer(store)


@pytest.mark.parametrize("form", ["redis://{}", "redis+cluster://{}", "redis+sentinel://{}/sums"])
def test_a_server_that_is_down_is_named_without_the_password(form):
    place = f"127.0.0.1:{free_port()}"
    assert_fails(form.format(LOGIN + place), f"{place}.*refused")


def test_a_server_that_is_not_a_cluster_is_rejected_with_a_cluster_url(valkey):
    assert_fails(valkey.url.replace("redis", "redis+cluster"), "(?i)cluster mode is not enabled")
