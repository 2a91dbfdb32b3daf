"""A question sees a metric as it was between two commits."""

import polars as pl
import pytest
from numpy.testing import assert_allclose
from redis.connection import Connection

import bootstream
from bootstream.metrics.live import LiveMetric
from tests.support.redis import client_of
from tests.support.visits import MIDNIGHT, commit, moment, open_writer, sums_of, visits

LOG = visits(600, users=10**6, seconds=600)


@pytest.mark.parametrize(
    ("stat", "window"),
    [("per_entity", {}), ("mean", {"since": moment(MIDNIGHT), "until": moment(MIDNIGHT + 540)})],
)
def test_a_commit_in_the_middle_of_a_read_is_seen_completely_or_not_at_all(
    store, monkeypatch, stat, window
):
    log = LOG.filter(pl.col("ts") < MIDNIGHT + 540).unique("user", maintain_order=True)
    log = log.sample(fraction=1, shuffle=True, seed=0)
    writer = open_writer(store)
    commit(writer, log, 0, 400)
    send, pending = Connection.send_packed_command, [lambda: commit(writer, log, 400)]

    def in_two_halves(connection, packed, *arguments, **options):
        data = b"".join(packed)
        if pending and b"LRANGE" in data:
            last_list = data.rindex(b"LRANGE")
            send(connection, [data[:last_list]])
            pending.pop()()
            data = data[last_list:]
        send(connection, [data], *arguments, **options)

    monkeypatch.setattr(Connection, "send_packed_command", in_two_halves)
    (row,) = LiveMetric(store, "spend").estimate(stat, **window)
    assert not pending
    assert row.n in (400, len(log))
    assert row.estimate == pytest.approx(log["amount"][: row.n].mean(), rel=1e-12)


def test_a_question_is_answered_although_every_commit_makes_a_new_cell(store, monkeypatch):
    writer = open_writer(store, group_by=["variant"], distinct=False)
    groups = visits(100, seconds=1).with_columns(variant=pl.int_range(100))
    log = pl.concat([groups, groups.with_columns(pl.col("ts") + 60)])
    commit(writer, log, 0, 101)
    transaction, done = store.server.transaction, [101]

    def after_a_commit(commands):
        if commands[0][1].endswith(":meta"):
            commit(writer, log, done[0], done[0] + 1)
            done[0] += 1
        return transaction(commands)

    monkeypatch.setattr(store.server, "transaction", after_a_commit)
    (row,) = LiveMetric(store, "spend").replicates("sum", since=moment(MIDNIGHT + 60))
    assert 1 < row.n < done[0] - 100
    assert_allclose(row.replicates, sums_of(log[100 : 100 + row.n]))


def test_a_status_has_the_times_of_the_commits_that_it_counts(store, monkeypatch):
    writer, transaction = open_writer(store), store.server.transaction

    def after_a_commit(commands):
        monkeypatch.undo()
        commit(writer, LOG)
        return transaction(commands)

    monkeypatch.setattr(store.server, "transaction", after_a_commit)
    status = store.status("spend")
    assert (status.counted, status.newest_event) == (len(LOG), moment(LOG["ts"].max()))


def test_sums_that_were_deleted_are_an_error_and_not_a_smaller_number(store, backend):
    commit(open_writer(store), LOG)
    client_of(store).delete(backend.keys("*:moments:all:*")[0])
    with pytest.raises(bootstream.StoreError, match="deleted or evicted"):
        LiveMetric(store, "spend").estimate()


@pytest.mark.parametrize(
    "damage", [lambda entry: entry[:-8], lambda entry: entry[:4] + b"\3" + entry[5:]]
)
def test_a_damaged_or_newer_entry_is_rejected(store, backend, damage):
    commit(open_writer(store), LOG)
    key = backend.keys("*:moments:all:*")[0]
    client_of(store).lset(key, 0, damage(client_of(store).lindex(key, 0)))
    with pytest.raises(bootstream.DataError, match="damaged or of a newer format"):
        LiveMetric(store, "spend").estimate()


def test_a_question_that_could_count_an_entity_twice_is_rejected(store):
    commit(open_writer(store), LOG)
    for asked in ({"last": "1h"}, {"where": ["country:DE", "country:FR"]}):
        with pytest.raises(bootstream.UsageError, match="twice"):
            LiveMetric(store, "spend").estimate("per_entity", **asked)


def test_python_connects_by_url(store, backend):
    commit(open_writer(store), LOG)
    with bootstream.connect(backend.url) as connection:
        assert connection.metrics() == ["spend"]
        assert connection.metric("spend").estimate("sum")[0].estimate == LOG["amount"].sum()
        with pytest.raises(bootstream.UnknownMetricError, match='did you mean "spend"'):
            connection.metric("spent")


@pytest.mark.parametrize(("variant", "codes"), [("a", ["all_filtered"]), ("A", [])])
def test_a_filter_that_matches_nothing_gives_a_warning(store, variant, codes):
    commit(open_writer(store, filter={"variant": variant}), LOG)
    assert [warning.code for warning in LiveMetric(store, "spend").estimate().warnings] == codes
