"""The faults. Each checks that it took effect, and ends the fault before it returns."""

import os
import shutil
import signal
import time
from contextlib import closing, contextmanager

from bootstream.metrics.live import LiveMetric
from bootstream.store import Store
from tests.faults.proxy import ACCEPTED, COMMIT, COMPACTION, REJECTED, UPGRADE
from tests.support.redis import client_of
from tests.support.stored import to_format_1
from tests.support.waiting import wait_for


def consumer_killed_at_a_random_moment(rig):
    time.sleep(rig.random.uniform(0, 0.5))
    _kill(rig, rig.random.choice(rig.consumers))


def consumer_killed_within_a_commit(rig):
    """Redis has the commit or the compaction after it, and the consumer never gets the reply."""
    victim = rig.random.choice(rig.consumers)
    with victim.proxy.holding(rig.random.choice([ACCEPTED, COMPACTION])):
        _kill(rig, victim)


def consumer_frozen_and_woken_as_a_zombie(rig):
    victim = rig.random.choice(rig.consumers)
    with _rejected(victim), victim.proxy.holding(COMMIT):
        os.kill(victim.process.pid, signal.SIGSTOP)
        try:
            # Its own partitions move only once its session has expired, and the other has them.
            rig.wait_until_every_partition_moves()
        finally:
            os.kill(victim.process.pid, signal.SIGCONT)


def member_joins_and_another_leaves(rig):
    leaver = rig.random.choice(rig.consumers)
    rig.start_consumer()
    rig.wait_until_each_commits()
    assert rig.retire(leaver, signal.SIGTERM) == 0


def partition_added(rig):
    added = f"{rig.topic}:{rig.traffic.partitions}"
    assert added not in rig.store.positions("revenue")
    # Producers learn of it first, so its first events are there before any consumer has it.
    with rig.traffic.paused():
        rig.traffic.partitions += 1
        sent = rig.traffic.sent
    wait_for(lambda: rig.traffic.sent > sent, "events in the new partition")
    rig.partitions += 1
    wait_for(lambda: added in rig.store.positions("revenue"), "the new partition to be read")


def consumer_killed_within_an_upgrade(rig):
    """The metric is in format 1 again, as after a failover, and an upgrade stops halfway."""
    victim, *others = rig.random.sample(rig.consumers, len(rig.consumers))
    for other in others:
        os.kill(other.process.pid, signal.SIGSTOP)
    try:
        with victim.proxy.holding(UPGRADE, lambda: to_format_1(client_of(rig.store), "dense")):
            half = rig.api.process.http.get("/v1/metrics/dense/series", params={"step": "1d"})
            assert (
                sum(row["n"] for row in half.json()["results"]) == rig.store.status("dense").counted
            )
            assert rig.store.status("dense").memory_bytes is None
            _kill(rig, victim)
    finally:
        for other in others:
            os.kill(other.process.pid, signal.SIGCONT)


def reply_to_a_commit_lost(rig):
    victim = rig.random.choice(rig.consumers)
    with _rejected(victim), victim.proxy.holding(ACCEPTED) as reply:
        reply.lost = True


def two_compactors_at_once(rig):
    """One has summed a list, and sends its total only after the other has swapped in its own."""
    with rig.random.choice(rig.consumers).proxy.holding(COMPACTION) as request:

        def first_entry():
            return client_of(rig.store).lindex(request.found["key"], 0)

        before = first_entry()
        assert before
        wait_for(lambda: first_entry() != before, "the other consumer to compact the list")


def redis_killed_and_restarted(rig):
    """Its append-only file also loses its end, in the middle of a write, as in a power cut."""

    def is_rewriting():
        report = rig.redis.client.info()
        return report["aof_rewrite_in_progress"] or report["aof_rewrite_scheduled"]

    def newest_log():
        logs = rig.redis.folder.glob("appendonlydir/*.incr.aof")
        return max(logs, key=lambda path: int(path.name.split(".")[2]))

    rig.redis.client.config_set("auto-aof-rewrite-percentage", 0)
    wait_for(lambda: not is_rewriting(), "a rewrite of the file to end")
    log = newest_log()
    size = log.stat().st_size
    read = _read_more(rig, _read_more(rig, rig.read()))
    with _outage(rig, "cannot be used", of_the_store=True):
        rig.redis.kill()
    os.truncate(log, min(size + rig.random.randrange(1_000), log.stat().st_size))
    # On another port, consumers cannot repair the loss before it is checked.
    restarted = rig.start_redis(rig.redis.folder)
    _assert_behind(restarted, read)
    rig.redis = restarted


def redis_fails_over_to_a_replica_that_is_behind(rig):
    primary, replica = rig.redis, rig.start_redis()
    replica.client.replicaof("127.0.0.1", primary.port)
    wait_for(lambda: replica.client.info().get("master_link_status") == "up", "the replica")
    replica.client.replicaof("NO", "ONE")
    _assert_behind(replica, _read_more(rig, rig.read()))
    rig.redis = replica
    primary.kill()
    shutil.rmtree(primary.folder, ignore_errors=True)


def redis_full(rig):
    try:
        with _outage(rig, "is full"):
            rig.redis.client.config_set("maxmemory", 1)
    finally:
        rig.redis.client.config_set("maxmemory", 0)


def broker_unreachable(rig):
    try:
        with _outage(rig, "Kafka at"):
            rig.gateway.open = False
    finally:
        rig.gateway.open = True


def metric_dropped_and_recreated(rig):
    """Dropped during a commit, and recreated as a starting consumer would. It counts everything."""
    definition = LiveMetric(rig.store, "crossed").definition
    victim = rig.random.choice(rig.consumers)
    with _logged(rig, 'metric "crossed" was dropped'), victim.proxy.holding(COMMIT):
        rig.store.drop("crossed")
    rig.wait_until_every_partition_moves(["revenue"])
    left = client_of(rig.store).keys("*crossed*")
    assert left == [b"bootstream:{crossed}:meta"], left
    assert rig.api.process.http.get("/v1/metrics/crossed/estimate").status_code == 404
    rig.store.writer("crossed", definition)


FAULTS = [
    reply_to_a_commit_lost,
    consumer_killed_within_an_upgrade,
    two_compactors_at_once,
    consumer_killed_at_a_random_moment,
    consumer_frozen_and_woken_as_a_zombie,
    partition_added,
    redis_killed_and_restarted,
    consumer_killed_within_a_commit,
    redis_fails_over_to_a_replica_that_is_behind,
    redis_full,
    member_joins_and_another_leaves,
    broker_unreachable,
    metric_dropped_and_recreated,
]


def _kill(rig, victim):
    assert rig.retire(victim, signal.SIGKILL) == -signal.SIGKILL
    rig.start_consumer()


@contextmanager
def _rejected(consumer):
    """After the block, Redis rejects a commit of this consumer for its position."""
    before = consumer.proxy.replies[REJECTED]
    yield
    wait_for(lambda: consumer.proxy.replies[REJECTED] > before, "the commit to be rejected")


@contextmanager
def _logged(rig, text):
    """After the block, every consumer logs the text."""
    before = {each.process: len(each.process.output) for each in rig.consumers}
    yield
    wait_for(lambda: all(text in it.output[at:] for it, at in before.items()), f"{text!r} in logs")


@contextmanager
def _outage(rig, cause, *, of_the_store=False):
    """What the block does stops the counting, and shows everywhere with its cause."""
    with _logged(rig, cause):
        yield
    for node in [*rig.consumers, *[rig.api] * of_the_store]:
        http = node.process.http
        wait_for(lambda http=http: _unavailable(http.get("/readyz"), cause), "/readyz to say so")
        assert http.get("/healthz").is_success

    api, metric = rig.api.process.http, "/v1/metrics/revenue"
    if of_the_store:
        assert _unavailable(api.get(metric), cause)
        assert _unavailable(api.get(f"{metric}/estimate"), cause)
        return

    def shown():
        status = api.get(metric).json()
        reporting = sum(cause in heartbeat["detail"] for heartbeat in status["consumers"])
        return (
            status["stale"]
            and reporting >= len(rig.consumers)
            and status["read"] < rig.traffic.sent
        )

    wait_for(shown, "the outage to show on the metric")
    assert api.get(f"{metric}/estimate").is_success
    assert api.get("/readyz").is_success


def _unavailable(response, cause):
    return response.status_code == 503 and cause in response.json()["detail"]


def _read_more(rig, read):
    wait_for(lambda: rig.read() > read, "a further commit")
    return rig.read()


def _assert_behind(server, read):
    with closing(Store.open(server.url)) as store:
        assert store.status("revenue").read < read
