"""`check` tries real events on each metric, and changes nothing."""

import json
import re
import threading

import pytest

from bootstream.store import client
from tests.faults.rig import write_settings
from tests.support.consuming import HttpPipe, KafkaPipe, StreamPipe, orders
from tests.support.listener import Listener

EVENTS = [event | {"id": at % 250} for at, event in enumerate(orders(300))]
MESSY = [*EVENTS, {"id": "x", "user": "u1", "arm": "A", "amount": "free"}]
METRICS = {
    "revenue": {"source": "shop", "value": "amount", "group_by": "arm", "event_id": "id"},
    "typo": {"source": "shop", "value": "amuont"},
}
COUNTS = "301 read = 250 counted + 50 filtered (50 as duplicates) + 1 rejected, in 2 groups"


def groups_assumed(done):
    """For the memory of `revenue`."""
    return int(re.findall(r"(?m)^revenue +([\d,]+) ", done.stdout)[-1].replace(",", ""))


@pytest.mark.parametrize("kind", ["kafka-python", "confluent", "stream", "http"])
def test_it_reports_on_the_latest_events_of_each_kind_of_source(
    request, cli, tmp_path, store, valkey_backend, kind
):
    if kind in ("stream", "http"):
        pipe = (StreamPipe if kind == "stream" else HttpPipe)(store)
    else:
        pipe = KafkaPipe(request.getfixturevalue("broker"), kind)
    tables = {"sources": {"shop": pipe.source.model_dump(exclude_none=True)}, "metrics": METRICS}
    write_settings(tmp_path / "bootstream.toml", redis=store.server.address, **tables)
    assert "no events to try" in cli("check").stdout

    pipe.send(MESSY)
    before, done = valkey_backend.contents(), cli("check")
    assert done.returncode == 0
    assert f"ok    sample for revenue: {COUNTS}" in done.stdout
    assert 'invalid_value  "free"' in done.stdout
    assert "warn  sample for typo: 301 read = 0 counted" in done.stdout
    assert 'did you mean "amount"' in done.stdout
    assert valkey_backend.contents() == before
    assert groups_assumed(done) == 2


def test_a_sample_file_fails_for_a_metric_that_counts_none_of_it(cli, tmp_path, store):
    tables = {"sources": {"shop": {"kind": "http"}}, "metrics": METRICS}
    write_settings(tmp_path / "bootstream.toml", redis=store.server.address, **tables)
    rows = ["|".join(str(event[key]) for key in ("id", "arm", "amount")) for event in MESSY]
    (tmp_path / "sample").write_text("\n".join(["id|arm|amount", *rows]))
    done = cli("check", "--sample", "sample", "--separator", "|")
    assert done.returncode == 1
    assert COUNTS in done.stdout
    assert "FAIL  sample for typo" in done.stdout
    assert cli("check", "--sample", "sample", "--metric", "revenue").returncode == 0
    assert 'did you mean "revenue"' in cli("check", "--metric", "revenu").stderr


@pytest.mark.parametrize(("field", "groups"), [("arm", 2), ("id", 1000)])
def test_memory_is_predicted_for_the_groups_of_a_sample_unless_it_may_have_missed_many(
    cli, tmp_path, store, field, groups
):
    metrics = {"revenue": {"value": "amount", "group_by": field}}
    write_settings(tmp_path / "bootstream.toml", redis=store.server.address, metrics=metrics)
    (tmp_path / "sample.json").write_text(json.dumps(EVENTS))
    assert groups_assumed(cli("check", "--sample", "sample.json")) == groups
    assert groups_assumed(cli("check", "--sample", "sample.json", "--groups", 7)) == 7


class NotRedis(Listener):
    def __init__(self, answer):
        super().__init__()
        self.answer, self.connections, self.done = answer, 0, threading.Event()

    def serve(self, connection):
        self.connections += 1
        connection.sendall(self.answer)
        self.done.wait()


@pytest.mark.parametrize("answer", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n"])
def test_a_port_that_is_not_redis_is_tried_once_and_briefly(cli, tmp_path, monkeypatch, answer):
    monkeypatch.setattr("bootstream.store.client.PROBE_SECONDS", 0.2)
    # Any request but a probe would now outlast the test.
    monkeypatch.setitem(client._TIMEOUTS, "socket_timeout", 3_600)
    with NotRedis(answer) as other:
        url = f"redis://127.0.0.1:{other.port}"
        own = {"kind": "redis-stream", "stream": "orders", "redis": url}
        sources = {"shop": {"kind": "http"}, "own": own}
        write_settings(tmp_path / "bootstream.toml", redis=url, sources=sources, metrics=METRICS)
        done = cli("check")
        other.done.set()
    assert done.returncode == 1
    assert done.stdout.count("does not answer as Redis does") == other.connections == 2


@pytest.mark.parametrize(
    ("row", "keys", "reason"),
    [
        ("05.12.2025 10:00:00,5", {}, "invalid_time"),
        ("05.12.2025 10:00:00,5", {"time_format": "%d.%m.%Y %H:%M:%S"}, None),
        ("13.12.2025 10:00:00,$5", {}, "invalid_value"),
        ("13.12.2025 10:00:00,5", {}, None),
    ],
)
def test_a_sample_that_counts_only_as_a_file_gets_a_warning(cli, tmp_path, row, keys, reason):
    (tmp_path / "a.csv").write_text(f"at,amount\n{row}\n25.12.2025 10:00:00,7\n")
    metric = {"source": "shop", "value": "amount", "time": "at"} | keys
    tables = {"sources": {"shop": {"kind": "http"}}, "metrics": {"m": metric}}
    write_settings(tmp_path / "bootstream.toml", **tables)
    done = cli("check", "--sample", "a.csv")
    assert done.returncode == 0
    assert "2 read = 2 counted" in done.stdout
    warned = re.findall(r"50% of these events would be rejected, mostly as (\w+)", done.stdout)
    assert warned == [reason] * bool(reason)
