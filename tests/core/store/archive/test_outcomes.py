"""An outcome is exported with its entities' records and its watermark."""

import io

import pytest

from bootstream import DataError
from bootstream.store import export_metric, import_metric
from bootstream.store.archive.records import JoinedRecords, read_records, write_records
from bootstream.store.archive.snapshot import ExportSnapshot
from tests.support.experiments import DAY, START, raw_events
from tests.support.joining import WINDOWS, Feed, assert_joined, seen


def test_an_export_holds_the_records_as_they_were_when_it_began(store, tmp_path):
    feed, (exposures, orders) = Feed(store, WINDOWS), raw_events(3000)
    half = {"seen": len(exposures) // 2, "orders": len(orders) // 2}

    def send_the_rest():
        feed.send("seen", exposures[half["seen"] :])
        feed.send("orders", orders[half["orders"] :])
        feed.reach(START + 30 * DAY)

    feed.send("seen", exposures[: half["seen"]])
    feed.send("orders", orders[: half["orders"]])
    feed.reach(START + 5 * DAY)
    before, memory = feed.records(), store.status(feed.name).memory_bytes
    records = ExportSnapshot(store, feed.name).records()
    first = next(records)
    send_the_rest()
    with (tmp_path / "saved").open("wb") as file:
        write_records(file, [first, *records])
    store.drop(feed.name)
    import_metric(store, tmp_path / "saved")
    feed = Feed(store, WINDOWS)
    assert (feed.records(), feed.watermark()) == (before, START + 4 * DAY)
    assert store.status(feed.name).memory_bytes == pytest.approx(memory, rel=0.1)
    send_the_rest()
    assert_joined(store, feed.name, exposures, orders)

    import_metric(store, tmp_path / "saved", "test.copy")
    assert (store.experiments(), store.outcomes("test")) == (["test"], ["test.revenue"])


def test_an_export_with_malformed_records_is_refused(store, tmp_path):
    Feed(store).send("seen", [seen("a", 0)])
    export_metric(store, Feed.name, path := tmp_path / "saved")
    records = list(read_records(io.BytesIO(path.read_bytes()), "saved"))
    with path.open("wb") as file:
        write_records(file, [*records, (JoinedRecords(), b"12345678\3\0\0\0abc")])
    with pytest.raises(DataError, match="records are malformed"):
        import_metric(store, path, "copy")
