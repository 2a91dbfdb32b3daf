"""Consumers on threads, and a producer for each kind of source behind one interface."""

import contextlib
import json
import threading

import numpy as np
import pytest

from bootstream.metrics.live import LiveMetric
from tests.support.redis import client_of
from tests.support.waiting import wait_for

QUICK_GROUP = {"session_timeout_ms": 1_500}
"""A join on Tansu takes half a session time-out, and at least 1 s, so a shorter one expires."""


@contextlib.contextmanager
def consuming(store, source, metrics, name="shop"):
    """Run a consumer while the block does. What it raises fails the test."""
    from bootstream_consumers import Consumer

    consumer, stop, failures = Consumer(store, name, source, metrics), threading.Event(), []

    def run():
        try:
            consumer.run(stop)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield consumer
    finally:
        stop.set()
        thread.join(60)
        if failures:
            raise failures[0]
        assert not thread.is_alive(), "the consumer did not stop"


def status_once(store, metric, condition, what):
    """The metric's status, once it exists and meets the condition."""

    def met():
        status = store.status(metric) if metric in store.names() else None
        return status if status and condition(status) else None

    return wait_for(met, what, 25)


def status_after(store, metric, events):
    """The metric's status once it has read this many events, and no more."""
    status = status_once(store, metric, lambda it: it.read >= events, f"{events} events")
    assert status.read == events
    return status


def warning(store, metric, code):
    """The message of a warning on the metric, once it is there."""

    def found(status):
        return [each.message for each in status.warnings if each.code.startswith(code)]

    return found(status_once(store, metric, found, f"the warning {code}"))[0]


def orders(count, seed=0):
    random = np.random.default_rng(seed)
    users, amounts = random.integers(60, size=count), random.gamma(2, 10, count).round(2)
    return [
        {"user": f"u{user}", "amount": amount, "arm": "AB"[user % 2]}
        for user, amount in zip(users.tolist(), amounts.tolist(), strict=True)
    ]


def revenue(**keys):
    from bootstream.schema import Definition

    defaults = {"source": "shop", "value": "amount", "entities": ["user"], "group_by": ["arm"]}
    return Definition(**defaults | {"replicates": 50} | keys)


def assert_holds_exactly(store, metric, events):
    """The live metric has the replicates of these events in memory, and their plain sum."""
    from bootstream import Bootstrap

    live = LiveMetric(store, metric)
    whole = Bootstrap(**live.definition.model_dump(exclude_defaults=True))
    whole.update(events)
    found, expected = (each.replicates("sum").results[0] for each in (live, whole))
    np.testing.assert_allclose(found.replicates, expected.replicates, rtol=1e-9)
    total = live.estimate("sum").results[0]
    assert total.n == len(events)
    assert total.estimate == pytest.approx(sum(event["amount"] for event in events))


def encoded(event):
    return event if isinstance(event, bytes) else json.dumps(event).encode()


class StreamPipe:
    def __init__(self, store, field=None):
        from bootstream_consumers.settings import RedisStreamSource

        self.client, self.field = client_of(store), field
        self.source = RedisStreamSource(stream="orders", field=field)

    def send(self, events):
        with self.client.pipeline(transaction=False) as pipeline:
            for event in events:
                flat = self.field is None and isinstance(event, dict)
                pipeline.xadd("orders", event if flat else {self.field or "data": encoded(event)})
            pipeline.execute()


class HttpPipe:
    def __init__(self, store):
        from bootstream_consumers.settings import HttpSource
        from bootstream_consumers.sources.http.inbox import Inbox

        self.source = HttpSource()
        self.inbox = Inbox(store, "shop", self.source)

    def send(self, events):
        self.inbox.accept(b"\n".join(map(encoded, events)))


class KafkaPipe:
    def __init__(self, broker, client, partitions=3, **keys):
        from bootstream_consumers.settings import KafkaSource

        self.broker, self.topic = broker, broker.create_topic(partitions)
        defaults = {"servers": broker.address, "topic": self.topic, "options": QUICK_GROUP}
        self.source = KafkaSource(client=client, **defaults | keys)

    def send(self, events, **how):
        self.broker.produce(self.topic, events, **how)


@pytest.fixture(params=["kafka-python", "confluent"])
def kafka_client(request):
    return request.param
