"""Seeded events, a way to commit them, and the answers that plain numpy gives for them."""

from datetime import UTC, datetime

import numpy as np
import polars as pl
from numpy.testing import assert_allclose

from bootstream.events.frames import to_frame
from bootstream.events.raw import RawEvents
from bootstream.schema import Definition
from bootstream.store import PositionMoved
from tests.support import oracle
from tests.support.events import commit_raw

REPLICATES = 24
MIDNIGHT = 1_767_225_600
KEYS = {
    "value": "amount",
    "entities": ["user"],
    "group_by": ["variant", "country"],
    "time": "ts",
    "distinct": True,
    "replicates": REPLICATES,
}


def visits(count, *, seed=0, users=60, start=MIDNIGHT, seconds=180):
    random = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "user": random.integers(users, size=count),
            "variant": random.choice(["A", "B"], count),
            "country": random.choice(["DE", "FR"], count),
            "amount": random.integers(0, 3, count) * random.integers(1, 99, count) / 4,
            "ts": start + np.sort(random.integers(seconds, size=count)),
        }
    )


def open_writer(store, name="spend", **keys):

    return store.writer(name, Definition.parse(KEYS | keys))


def commit(writer, log, start=0, end=None, partition="p", notices=None):
    """Commit rows `start` to `end` of a partition's log, as a consumer would."""
    end = len(log) if end is None else end
    raw = RawEvents.numbered(to_frame(log[start:end], writer.definition.inputs))
    commit_raw(writer, raw, partition, str(start) if start else None, str(end), notices)


def consume(writer, log, size, partition="p"):
    """Commit what the store does not have of the log, `size` rows at a time."""

    while (start := int(writer.positions().get(partition, 0))) < len(log):
        try:
            commit(writer, log, start, min(start + size, len(log)), partition)
        except PositionMoved:
            continue


def weights_of(events):
    return oracle.weights(events["user"], "user", REPLICATES)


def sums_of(events):
    return events["amount"].to_numpy() @ weights_of(events)


def replicates(metric, stat, **parameters):
    (row,) = metric.replicates(stat, **parameters)
    return np.array(row.replicates, float)


def moment(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def assert_window_holds(metric, events, since, until):
    inside = events.filter(pl.col("ts").is_between(since, until, closed="left"))
    found = replicates(metric, "sum", since=moment(since), until=moment(until))
    assert_allclose(found, sums_of(inside), rtol=1e-9)


def assert_holds(metric, events):
    """The metric has each of these events once, and no other."""
    assert metric.status().counted == len(events)
    for where, kept in (([], events), (["variant:B"], events.filter(variant="B"))):
        assert_allclose(replicates(metric, "sum", where=where), sums_of(kept), rtol=1e-9)
        if metric.definition.distinct:
            users = kept.group_by("user").agg(pl.col("amount").max() > 0)
            count = weights_of(users).sum(0)
            for stat, total in (("per_entity", sums_of(kept)), ("conversion", sums_of(users))):
                assert_allclose(replicates(metric, stat, where=where), total / count, rtol=1e-9)
