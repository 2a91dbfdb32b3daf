"""Consumers join an experiment's events, from one source or from two."""

import pandas as pd

from bootstream.metrics.live import LiveMetric
from bootstream_consumers.runtime.sampling import try_metrics
from bootstream_consumers.settings import HttpSource
from bootstream_consumers.sources.http.inbox import Inbox
from bootstream_consumers.sources.http.reader import inbox_cursors
from tests.support.consuming import HttpPipe, KafkaPipe, consuming, encoded, status_after, warning
from tests.support.experiments import DAY, START, raw_events
from tests.support.joining import REVENUE, WINDOWS, Feed, assert_joined, order, outcomes, seen
from tests.support.waiting import wait_for

SHOP = {"source": "shop", "filter": {"event": "seen"}}
ORDERS = {"filter": {"event": "order"}, "value": "total"}


def as_events(frame, **more):
    return frame.assign(**more).to_dict("records")


def test_two_inboxes_keep_their_own_positions_and_orders_wait_for_their_exposures(store):
    exposures, orders = raw_events(400)
    renamed = {"entity": "customer", "time": "at", "time_format": "milliseconds"}
    metrics = outcomes({"revenue": REVENUE | WINDOWS | renamed}, lateness="1h")
    events = {
        "orders": as_events(orders, customer=orders["user"], at=orders["ts"] * 1000, user=None),
        "seen": as_events(exposures),
    }
    read, source = 0, HttpSource()
    with consuming(store, source, metrics, "seen"), consuming(store, source, metrics, "orders"):
        for name, log in events.items():
            for first in range(0, len(log), 400):
                Inbox(store, name, source).accept(b"\n".join(map(encoded, log[first:][:400])))
                status = status_after(store, "test.revenue", read := read + len(log[first:][:400]))
        assert status.counted == read
        feed = Feed(store, WINDOWS | renamed, lateness="1h")
        wait_for(
            lambda: len(feed.records()) < len({*exposures["user"], *orders["user"]}),
            "records to expire",
        )
    assert feed.watermark() > START + 18 * DAY
    assert_joined(store, "test.revenue", exposures, orders)
    cursors = [inbox_cursors(store, name)["test.revenue"].entries_read for name in events]
    assert cursors == [-(-len(log) // 400) for log in events.values()]


def test_a_partition_that_is_far_behind_makes_no_exposure_late(store, broker):
    (exposures, orders), pipe = raw_events(300), KafkaPipe(broker, "kafka-python", partitions=2)
    log = pd.concat([exposures.assign(event="seen"), orders.assign(event="order")])
    log = [
        {key: value for key, value in event.items() if value == value}
        for event in as_events(log.sort_values("ts"))
    ]
    metrics = outcomes({"revenue": ORDERS | WINDOWS}, **SHOP, lateness="1h")
    metrics |= outcomes({"bought": ORDERS | {"aggregate": "any"}}, "other", **SHOP)
    with consuming(store, pipe.source, metrics):
        for partition in (0, 1):
            pipe.send(log[partition::2], partition=partition)
            for name in metrics:
                status = status_after(store, name, len(log) if partition else len(log[::2]))
    assert status.counted == len(log)
    for name in metrics:
        assert_joined(store, name, exposures, orders)


def test_one_current_event_after_a_start_does_not_make_a_history_late(store):
    metrics, source, read = outcomes({"revenue": ORDERS}, **SHOP), HttpSource(), 0
    history = [seen(n, n, event="seen") for n in range(60)]
    for part in history[:30], history[30:]:
        with consuming(store, source, metrics, "shop"):
            for batch in [order(0, 20 * DAY, 5) | {"event": "order"}], part[:1], part[1:]:
                Inbox(store, "shop", source).accept(b"\n".join(map(encoded, batch)))
                status = status_after(store, "test.revenue", read := read + len(batch))
    assert (status.entities, status.rejects) == (len(history), {})


def test_an_event_on_both_sides_is_tallied_once(store):
    pipe = HttpPipe(store)
    keys = {"source": "shop", "event_id": "id"}
    metrics = outcomes(
        {"revenue": {"filter": {"total": {"present": True}}, "value": "total"}}, **keys
    )
    both = seen("a", 0, total=5, id=1)
    pipe.send([both, both, seen("b", 0, id=2), seen("c", 0, total="free", id=3), b"{", {"id": 4}])
    pipe.send([order("b", 1, 7) | {"id": 5}])
    store.register("test.revenue", metrics["test.revenue"])
    tried = try_metrics(store, "shop", pipe.source, metrics, 100)["test.revenue"]
    with consuming(store, pipe.source, metrics):
        status = status_after(store, "test.revenue", 7)
    rejects = {"invalid_value": 1, "invalid_json": 1, "missing_entity": 1, "missing_variant": 1}
    assert (status.counted, status.duplicates, status.rejects) == (2, 1, rejects)
    assert (tried.tally.counted, tried.tally.rejects, tried.groups) == (3, rejects, 1)
    (row,) = LiveMetric(store, "test.revenue").estimate("sum")
    assert (row.n, row.estimate) == (3, 12)


def test_each_side_has_its_own_list_and_derived_fields(store):
    pipe = HttpPipe(store)
    items = {"unnest": "items", "fields": {"paid": "cents / 100"}, "value": "paid"}
    keys = {"unnest": "tests", "fields": {"user": "COALESCE(login, cookie)"}}
    keys |= {"source": "shop", "filter": {"event": "seen", "name": "ours"}}
    metrics = outcomes({"revenue": ORDERS | items}, **keys)
    tests = [{"name": "theirs", "variant": "x"}, {"name": "ours", "variant": "new"}]
    bought = {"event": "order", "login": "a", "ts": START + 1, "tests": tests}
    pipe.send(
        [
            {"event": "seen", "cookie": "a", "ts": START, "tests": tests},
            {"event": "seen", "cookie": "b", "ts": START, "tests": tests[:1]},
            bought | {"items": [{"cents": 150}, {"cents": 250}]},
            bought | {"items": [{"cents": 100}, {"cents": "free"}]},
        ]
    )
    with consuming(store, pipe.source, metrics):
        status = status_after(store, "test.revenue", 4)
    assert (status.counted, status.filtered, status.rejects) == (2, 1, {"failed_expression": 1})
    (row,) = LiveMetric(store, "test.revenue").estimate("sum", by="variant")
    assert (row.group, row.n, row.estimate) == ({"variant": "new"}, 1, 5)


def test_a_misspelt_field_or_filter_of_an_outcome_is_reported(store):
    pipe = HttpPipe(store)
    wrong = {"field": ORDERS | {"value": "totl"}, "filter": ORDERS | {"filter": {"event": "Order"}}}
    wrong["id"] = ORDERS | {"entity": "cookie"}
    pipe.send([seen("a", 0, event="seen"), order("a", 1, 5) | {"event": "order", "cookie": "c"}])
    with consuming(store, pipe.source, outcomes(wrong, **SHOP)):
        assert 'did you mean "total"' in warning(store, "test.field", "missing_field")
        assert "every entity has 0" in warning(store, "test.filter", "no_outcomes")
        assert "same kind of id" in warning(store, "test.id", "unmatched_entities")
