"""`run`, with every key of the settings and every kind of source."""

import base64
import contextlib
import json
import shutil
import threading
from pathlib import Path

import redis

from tests.compatibility.release_0_1.commands import Service, command
from tests.compatibility.release_0_1.orders import ORDERS
from tests.compatibility.release_0_1.outputs import (
    brief,
    codes,
    printed_table,
    prometheus_families,
    prometheus_samples,
)
from tests.support.kafka import Tansu
from tests.support.redis import RedisServer
from tests.support.registry import MockRegistry, avro, framed, record
from tests.support.waiting import wait_for

FOLDER = Path(__file__).parents[1]
EVENTS = [order | {"geo": {"countryCode": order["country"]}} for order in ORDERS[:300]]
SCHEMA = record(
    "Order",
    **dict.fromkeys(("user", "variant", "country", "ts"), "string"),
    **dict.fromkeys(("amount", "before", "hour"), "double"),
    **dict.fromkeys(("items", "paid"), "long"),
    embedding={"type": "array", "items": "double"},
    geo=record("Geo", countryCode="string"),
)
READ = {"every_key": 305, "from_topic": 202, "from_stream": 101, "from_other_stream": 51}
READ |= {"misspelt": 1}


def run():
    shutil.copy(FOLDER / "every_key.toml", "shop.toml")
    with (
        RedisServer(Path("store")) as store,
        Tansu("broker") as broker,
        _registry() as registry,
        redis.Redis("127.0.0.1", store.port, db=1) as streams,
    ):
        environment = {
            "STORE_URL": store.url,
            "STREAM_URL": store.url.removesuffix("0") + "1",
            "BROKER": broker.address,
            "REGISTRY_URL": registry.url,
            "REGISTRY_URL_WITH_LOGIN": registry.url.replace("//", "//ann:secret@"),
            "PORT": "",
        }
        _fill_topics(broker)
        _fill_streams(store.client, streams)
        flags = "--config shop.toml --host 127.0.0.1 --port 0 --allow-anonymous --log-format json"
        with Service(f"run {flags}", **environment) as service:
            http = service.http
            http.headers["Authorization"] = "Bearer reader"
            seen = {"check": command("check --config shop.toml", **environment).status}
            wait_for(lambda: http.get("/readyz").is_success, "the consumers")
            _send_the_rest(http, streams)
            wait_for(lambda: _has_read_all(http), "the events to be counted")
            seen |= {name: _metric(http, name) for name in READ}
            printed = command("status from_stream --config shop.toml", **environment).text
            return seen | {
                "definition": _status(http, "every_key")["definition"],
                "position in a topic": _status(http, "from_topic")["reject_examples"][0][
                    "position"
                ],
                "printed consumers": printed_table(printed, "consumer"),
                "prometheus": _prometheus(http.get("/metrics").text),
                "events_lost": _lose_events(http, store.client),
                "logs": service.first_log_entry(),
                "exit status": service.stop(),
            }


@contextlib.contextmanager
def _registry():
    with MockRegistry() as server:
        server.authorization = "Basic " + base64.b64encode(b"ann:secret").decode()
        server.register(1, SCHEMA)
        server.register(2, "message Order {}", schemaType="PROTOBUF")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def _fill_topics(broker):
    for name in ("orders", "framed", "quiet"):
        broker.create_topic(partitions=1, name=name)
    broker.produce("orders", [*EVENTS[:200], None, avro(1, SCHEMA, EVENTS[200])])
    faults = [framed(1, b"\xff"), framed(2, b"\0"), framed(3, b"\0"), b"[" * 300 + b"]" * 300]
    broker.produce("framed", [*(avro(1, SCHEMA, event) for event in EVENTS[201:]), *faults])


def _fill_streams(store, streams):
    for event in EVENTS[:50]:
        store.xadd("orders", {"user": event["user"], "amount": event["amount"]})
    store.xadd("orders", {"data": json.dumps(EVENTS[50:100])})
    store.xadd("orders", {"data": json.dumps({"note": "x" * 2**25})})
    streams.xadd("wrapped", {"data": json.dumps(EVENTS[0]), "note": "before the start"})


def _send_the_rest(http, streams):
    wait_for(lambda: _status(http, "from_other_stream")["lag"] == 0, "the stream's start")
    streams.xadd("wrapped", {"data": json.dumps(EVENTS[100:150]), "note": "after the start"})
    streams.xadd("wrapped", {"note": "with no data"})
    writer = {"Authorization": "Bearer writer"}
    http.post("/v1/sources/inbox/events", json=EVENTS[0], headers=writer).raise_for_status()


def _status(http, name):
    return http.get(f"/v1/metrics/{name}").json()


def _has_read_all(http):
    statuses = {one["name"]: one for one in http.get("/v1/metrics").json()["metrics"]}
    return statuses["misspelt"]["warnings"] and all(
        statuses[name]["read"] >= count and statuses[name]["lag"] == 0
        for name, count in READ.items()
    )


def _metric(http, name):
    status = _status(http, name)
    return {key: status[key] for key in ("counted", "filtered", "rejected", "rejects", "stale")} | {
        "warnings": codes(status["warnings"]),
        "estimate": brief(http.get(f"/v1/metrics/{name}/estimate").json()),
    }


def _prometheus(text):
    def samples(name, **labels):
        return prometheus_samples(text, f"bootstream_{name}", **labels)

    return {
        "families": prometheus_families(text),
        "warning": samples("warning"),
        "windows": samples("estimate_n", metric="from_stream"),
        "ready": samples("consumer_ready", source="stream"),
        "state": samples("consumer_state", source="stream"),
    }


def _lose_events(http, store):
    """Entries that are trimmed before the consumer can see them."""
    with store.pipeline(transaction=True) as together:
        for event in EVENTS[:5]:
            together.xadd("orders", {"data": json.dumps(event)}, maxlen=1, approximate=False)
        together.execute()
    return codes(wait_for(lambda: _status(http, "from_stream")["warnings"], "the warning"))
