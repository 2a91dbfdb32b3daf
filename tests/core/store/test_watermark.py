"""The watermark rejects late exposures, and lets the events that wait for one expire."""

from bootstream.store import watermark
from tests.support.experiments import DAY, START, raw_events
from tests.support.joining import HOUR, WINDOWS, Feed, assert_joined, order, seen, value


def test_a_late_exposure_is_rejected_with_an_example_but_a_late_order_counts(store):
    feed = Feed(store, {"within": "1d"})
    feed.send("seen", [seen("a", HOUR), seen("b", 9 * DAY)])
    feed.reach(START + 9 * DAY)
    feed.send("orders", [order("a", 2 * HOUR, 5)])
    feed.send("seen", [seen("a", 0), seen("a", 2 * HOUR), seen("c", 0), seen("d", 8 * DAY)])
    status = store.status(feed.name)
    assert (value(feed), status.counted, status.rejects) == ((3, 5), 5, {"late_exposure": 2})
    assert status.reject_examples[0].detail == "before the watermark, 2026-01-09T00:00:00Z"
    assert "Raise lateness" in status.warnings[0].message


def test_the_watermark_waits_for_every_partition_until_one_has_been_seen_idle(store, monkeypatch):
    feed, clock = Feed(store, partitions=("p", "q"), lateness="1h"), [START + 9 * DAY]
    monkeypatch.setattr(store.server, "now", lambda key: clock[0])
    feed.send("seen", [seen("a", 0)])
    feed.reach(START + DAY)
    for pause in [0, DAY, DAY]:  # with no consumer running, which shows nothing about the source
        clock[0] += pause
        feed.reach(None, "q")
    for _ in range(HOUR // 30 - 4):
        clock[0] += 2 * watermark.TICK_SECONDS
        feed.reach(None, "q")
    assert feed.watermark() is None
    clock[0] += 30
    feed.reach(None, "q")
    assert feed.watermark() == START + DAY - HOUR

    feed.reach(START + 2 * DAY, "q")  # it has events again, so it holds the watermark again
    feed.reach(START + 400 * DAY)
    assert feed.watermark() == START + 2 * DAY - HOUR
    feed.reach(START + 400 * DAY, "q")
    assert feed.watermark() == clock[0] - HOUR


def test_only_totals_are_left_once_the_watermark_has_passed(store):
    feed, (exposures, orders) = Feed(store, WINDOWS), raw_events(3000)
    feed.send("orders", orders)
    feed.send("seen", exposures)
    full = store.status(feed.name).memory_bytes
    assert len(feed.records()) == len({*exposures["user"], *orders["user"]})
    feed.reach(START + 30 * DAY)
    lengths = [len(record) for record in feed.records().values()]
    assert (len(lengths), set(lengths)) == (exposures["user"].nunique(), {12, 20, 28})
    assert full - store.status(feed.name).memory_bytes > 16 * len(orders) / 2
    assert_joined(store, feed.name, exposures, orders)
