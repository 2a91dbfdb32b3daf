"""One data set, brought in by each live route, against the same data asked as a file."""

import gzip
import json

import numpy as np
import polars as pl
import pytest

from tests.support.redis import client_of
from tests.support.shop import ORDERS, events_read
from tests.support.waiting import wait_for

SOURCES = """
redis = "{redis_url}"
sources.kafka = {{ kind = "kafka", servers = ["{broker}"], topic = "{topic}" }}
sources.flat_stream = {{ kind = "redis-stream", stream = "flat" }}
sources.json_stream = {{ kind = "redis-stream", stream = "json", field = "event" }}
sources.post = {{ kind = "http" }}
"""
ROUTES = ("kafka", "flat_stream", "json_stream", "post", "load")
# Ids and numbers in the forms that a route might convert by mistake.
USERS = ("007", "7", 2**53 + 1, 2**53 + 2, "Zoë", *range(100, 160))
EVENTS = [
    {"user": USERS[number % len(USERS)], "variant": ("NA", "B")[number % 2], "amount": amount}
    for number, amount in enumerate(order["amount"] for order in ORDERS)
]


def metric(route):
    source = "" if route == "load" else f'source = "{route}", '
    keys = 'value = "amount", entities = ["user"], group_by = ["variant"], replicates = 200'
    return f"metrics.{route} = {{ {source}{keys} }}\n"


def test_every_live_route_gives_the_replicates_of_the_file(
    tmp_path, start, cli, store, redis_url, broker, topic, produce
):
    sources = SOURCES.format(redis_url=redis_url, broker=broker.address, topic=topic)
    (tmp_path / "bootstream.toml").write_text(sources + "".join(map(metric, ROUTES)))
    service = start("run", "--port", 0)

    produce(EVENTS)
    with client_of(store).pipeline() as pipeline:
        for event in EVENTS:
            pipeline.xadd("flat", event).xadd("json", {"event": json.dumps(event)})
        pipeline.execute()
    lines = gzip.compress("\n".join(map(json.dumps, EVENTS[300:])).encode())
    zipped = {"Content-Type": "application/x-ndjson", "Content-Encoding": "gzip"}
    service.http.post("/v1/sources/post/events", json=EVENTS[:300]).raise_for_status()
    service.http.post("/v1/sources/post/events", content=lines, headers=zipped).raise_for_status()
    pl.DataFrame([event | {"user": str(event["user"])} for event in EVENTS]).write_csv("orders.csv")
    assert cli("load", "orders.csv", "--metric", "load").returncode == 0

    flags = ("--value=amount", "--entity=user", "--by=variant", "--replicates=200", "--json")
    expected = json.loads(cli("replicates", "orders.csv", *flags).stdout)["results"]
    assert [row["group"]["variant"] for row in expected] == ["B", "NA"]
    assert expected[0]["estimate"] == pytest.approx(np.mean([e["amount"] for e in EVENTS[1::2]]))
    wait_for(lambda: all(events_read(service.http, route) == len(EVENTS) for route in ROUTES))
    for route in ROUTES:
        rows = service.http.get(f"/v1/metrics/{route}/replicates?by=variant").json()["results"]
        for row, wanted in zip(rows, expected, strict=True):
            assert (row["group"], row["n"]) == (wanted["group"], wanted["n"]), route
            np.testing.assert_allclose(
                row["replicates"], wanted["replicates"], rtol=1e-9, err_msg=route
            )
