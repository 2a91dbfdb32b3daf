"""A read in many pieces is still of one moment, whatever happens between the pieces."""

from contextlib import closing

import polars as pl
import pytest
from numpy.testing import assert_allclose

from bootstream.metrics.live import LiveMetric
from bootstream.store import Erasure, Store, compactor
from tests.support.redis import client_of, lagging_replica
from tests.support.stored import to_format_1
from tests.support.visits import (
    MIDNIGHT,
    commit,
    moment,
    open_writer,
    sums_of,
    visits,
    weights_of,
)

LOG = visits(3000, users=10**6, seconds=300).sample(fraction=1, shuffle=True, seed=0)
WINDOW = {"since": moment(MIDNIGHT), "until": moment(MIDNIGHT + 240)}
INSIDE = LOG.filter(pl.col("ts") < MIDNIGHT + 240)


@pytest.fixture
def between_pieces(monkeypatch):
    """Read a cell at a time, and call `act(number)` before each."""

    def arrange(store, act):
        transaction, pieces = store.server.transaction, []

        def intercepted(commands):
            if commands[0][0] == "HMGET" and commands[-1][0] == "LRANGE":
                pieces.append(commands)
                act(len(pieces))
            return transaction(commands)

        monkeypatch.setattr("bootstream.store.reading.blocks.BYTES_PER_CALL", 1)
        monkeypatch.setattr(store.server, "transaction", intercepted)
        return pieces

    return arrange


def committing(writer, log, first, size=40):
    done = [first]

    def act(_):
        if done[0] < len(log):
            commit(writer, log, done[0], done[0] + size)
            done[0] += size

    return act


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("window", [{}, WINDOW], ids=["all time", "window"])
def test_commits_and_compaction_between_pieces_are_not_in_the_answer(
    store, between_pieces, sparse, window
):
    writer, log = open_writer(store, sparse=sparse), INSIDE[:2000]
    commit(writer, log, 0, 200)
    pieces = between_pieces(store, committing(writer, log, 200))
    (row,) = LiveMetric(store, "spend").replicates("sum", **window)
    assert len(pieces) >= 4
    assert row.n % 40 == 0
    assert row.n < int(writer.positions()["p"]) < len(log)
    assert_allclose(row.replicates, sums_of(log[: row.n]))


def test_sums_and_distinct_entities_are_of_the_same_commit(store, between_pieces):
    writer = open_writer(store)
    commit(writer, LOG, 0, 200)
    between_pieces(store, committing(writer, LOG, 200))
    (row,) = LiveMetric(store, "spend").replicates("per_entity")
    users = weights_of(LOG[: row.n].unique("user")).sum(0)
    assert_allclose(row.replicates, sums_of(LOG[: row.n]) / users)


def test_a_long_read_postpones_compaction_but_not_for_ever(store, backend, monkeypatch):
    monkeypatch.setattr(compactor, "MAX_SUMS", 2)
    writer = open_writer(store, sparse=False, group_by=[], distinct=False)
    commit(writer, LOG, 0, 10)
    client, (cell,) = client_of(store), backend.keys("*:moments:all:*")
    client.sadd(cell.replace("moments:all:0:[]", "readers"), "killed")
    lengths = [commit(writer, LOG, at, at + 10) or client.llen(cell) for at in range(10, 120, 10)]
    assert max(lengths) == 7
    monkeypatch.setattr(compactor, "_MAX_WAIT_SECONDS", 0)
    writer.maintain(finish=True)
    assert client.llen(cell) == 1


def test_a_failover_between_pieces_does_not_mix_two_histories(store, backend, between_pieces):
    writer = open_writer(store)
    commit(writer, LOG, 0, 100)
    restore_replica = lagging_replica(store, backend)
    commit(writer, LOG, 100, 200)
    assert LiveMetric(store, "spend").estimate(**WINDOW)  # fills the cache
    other = pl.concat([LOG[:100], LOG[500:700]])

    def fail_over(piece):
        if piece == 3:
            restore_replica()
            commit(writer, other, 100)  # it has the number of the commit that was lost

    between_pieces(store, fail_over)
    metric = LiveMetric(store, "spend")
    assert_allclose(metric.replicates("sum")[0].replicates, sums_of(other))
    inside = other.filter(pl.col("ts") < MIDNIGHT + 240)
    assert_allclose(metric.replicates("sum", **WINDOW)[0].replicates, sums_of(inside))


def test_retention_between_pieces_is_no_error(store, between_pieces):
    writer = open_writer(store, retention={"minute": "10m"})
    commit(writer, LOG)
    later = visits(5, start=MIDNIGHT + 7200)
    between_pieces(store, lambda piece: piece == 3 and commit(writer, later, partition="q"))
    answer = LiveMetric(store, "spend").replicates("sum", **WINDOW)
    assert answer.until == moment(MIDNIGHT + 3600)
    assert_allclose(answer[0].replicates, sums_of(LOG))


def test_an_erasure_between_pieces_is_seen_in_all_of_them(store, between_pieces):
    commit(open_writer(store, distinct=False), LOG)
    erasure = Erasure(store, "spend", ["variant:A"])
    between_pieces(store, lambda piece: piece == 3 and erasure.run())
    (row,) = LiveMetric(store, "spend").replicates("sum", **WINDOW)
    assert_allclose(row.replicates, sums_of(INSIDE.filter(variant="B")))


@pytest.mark.parametrize("backend", ["valkey"], indirect=True)
def test_a_user_that_may_only_read_gets_answers_during_compaction(store, backend, between_pieces):
    writer = open_writer(store, sparse=False)
    commit(writer, LOG, 0, 200)
    rules = "reset on >secret ~bootstream:* +@read +@transaction +@connection"
    client_of(store).execute_command("ACL", "SETUSER", "viewer", *rules.split())
    with closing(Store.open(backend.url.replace("://", "://viewer:secret@"))) as viewer:
        between_pieces(viewer, committing(writer, LOG[:1400], 200))
        (row,) = LiveMetric(viewer, "spend").replicates("sum", **WINDOW)
    assert row.n > 200  # so it had to begin again
    assert_allclose(row.replicates, sums_of(INSIDE[: row.n]))


@pytest.mark.parametrize("backend", ["valkey"], indirect=True)
def test_format_1_is_read_whole_while_an_older_writer_commits(store, between_pieces):
    keys, client, done = {"sparse": False, "distinct": False}, client_of(store), [200]

    def commit_as_format_1(start, end):
        commit(open_writer(store, **keys), LOG, start, end)
        to_format_1(client, "spend")

    def on_every_piece(_):
        commit_as_format_1(done[0], done[0] + 40)
        done[0] += 40

    commit_as_format_1(0, 200)
    between_pieces(store, on_every_piece)
    (row,) = LiveMetric(store, "spend").replicates("sum")
    assert row.n > 200
    assert_allclose(row.replicates, sums_of(LOG[: row.n]))
