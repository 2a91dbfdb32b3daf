"""Committing an outcome's events by hand, and checking its sums against the joined table."""

import struct

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from bootstream.events.frames import to_frame
from bootstream.events.raw import RawEvents
from bootstream.metrics.live import LiveMetric
from bootstream.pipeline import Segment, commit_segments
from bootstream.schema import ExperimentDefinition, outcome_metrics, seconds
from bootstream.store import Reading
from tests.support import oracle
from tests.support.experiments import START, joined_table

HOUR, REPLICATES = 3600, 24
WINDOWS = {"within": "3d", "before": "2d"}
KEYS = {"source": "seen", "entity": "user", "variant": "variant", "time": "ts"}
REVENUE = {"source": "orders", "value": "total"}


def seen(user, ts, variant="control", **more):
    return {"user": user, "variant": variant, "ts": START + ts, **more}


def order(user, ts, total):
    return {"user": user, "total": total, "ts": START + ts}


def value(feed, stat="sum", **parameters):
    (row,) = LiveMetric(feed.store, feed.name).estimate(stat, **parameters)
    return row.n, row.estimate


def outcomes(named, name="test", **keys):
    keys = KEYS | {"replicates": REPLICATES, "outcomes": named} | keys
    return outcome_metrics(name, ExperimentDefinition.parse(keys))


class Feed:
    """The metric test.revenue, with exposures from the source "seen" and orders from "orders"."""

    name = "test.revenue"

    def __init__(self, store, outcome=None, partitions=("p",), named="revenue", **keys):
        ((self.name, self.definition),) = outcomes(
            {named: REVENUE | (outcome or {})}, **keys
        ).items()
        self.store, self.partitions = store, partitions
        self.writers = {s: store.writer(self.name, self.definition, s) for s in ("seen", "orders")}

    def send(self, source, events, partition="p"):
        """Commit a frame, or a list of dicts, as one batch."""
        writer, (side,) = self.writers[source], self.definition.sides_of(source)
        starts, events = writer.positions(), pd.DataFrame(events)
        done, raw = int(starts.get(partition, 0)), RawEvents.numbered(to_frame(events, side.inputs))
        segment = Segment(self.definition, [(side, raw)], lambda n: {partition: str(done + n)})
        list(commit_segments(writer, starts, [segment]))

    def reach(self, time, partition="p"):
        """Report that a partition of the exposures is read to this time, or with None is idle."""
        writer = self.writers["seen"]
        reading = Reading(partition, writer.positions().get(partition), time)
        writer.advance_watermark(self.partitions, [reading])
        writer.maintain(finish=True)

    def records(self):
        """The join's table, without its list of groups and its watermark."""
        return {key: value for key, value in self._table().items() if key > 1}

    def watermark(self):
        stored = self._table().get(1)
        return stored and struct.unpack("<q", stored)[0]

    def _table(self):
        stored = self.store.server.call("HGETALL", self.store.require(self.name).layout.joined)
        return {int.from_bytes(key, "little"): value for key, value in stored.items()}


def table_for(definition, exposures, orders):
    keys = definition.join.outcome
    windows = {key: seconds(at) for key in ("within", "before") if (at := getattr(keys, key))}
    return joined_table(exposures, orders, aggregate=keys.aggregate, cap=keys.cap, **windows)


def assert_joined(store, name, exposures, orders):
    """The live outcome has the oracle's rows: in each group, and on each day of first exposure."""
    metric = LiveMetric(store, name)
    definition = metric.definition
    table, by = table_for(definition, exposures, orders), list(definition.group_by)
    groups = dict(list(table.groupby(by)))
    means = {tuple(row.group.values()): (row.n, row.estimate) for row in metric.estimate(by=by)}
    assert means == {group: (len(rows), rows["value"].mean()) for group, rows in groups.items()}
    for row in metric.replicates("sum", by=by):
        rows = groups[tuple(row.group.values())]
        weights = oracle.weights(rows["user"], "user", definition.replicates)
        assert_allclose(row.replicates, rows["value"].to_numpy() @ weights, rtol=1e-9)
    if definition.covariates and len(table) > 1:
        found = metric.estimate("covariance")[0].estimate
        assert_allclose(found, np.cov(table["value"], table["before"])[0, 1], rtol=1e-9, atol=1e-9)
    if len(table):
        days = {
            int(r.since.timestamp()): (r.n, r.estimate) for r in metric.series("sum", step="1d")
        }
        by_day = table.groupby(table["ts"] // 86_400 * 86_400)["value"]
        assert {day: at for day, at in days.items() if at[0]} == {
            day: (len(values), values.sum()) for day, values in by_day
        }
