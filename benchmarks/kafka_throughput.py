"""Kafka to Redis beside each client's bare poll loop, and the delay from produce to query.

    python -m benchmarks.kafka_throughput [--events 3000000] [--probes 200] [--client NAME ...]

Events are 128 bytes of JSON in four partitions, with one entity field and a time field that spans
two minutes. B = 1000, and all three tiers of time buckets are on. One `consume` process reads them,
and its clock starts once it has partitions. The broker and Redis take their share of the machine.
"""

import argparse
import json
import logging
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table

from bootstream.metrics.live import LiveMetric
from bootstream.store import Store
from tests.faults.rig import write_settings
from tests.support.kafka import running_broker
from tests.support.redis import RedisServer, client_of
from tests.support.service import Process

PARTITIONS = 4
EVENT_BYTES = 128
GROUP_FIELDS = {10: "region", 1_000: "shop"}
STEADY_EVENTS_A_SECOND = 1_000


def messages(count, seconds=120):
    random, now = np.random.default_rng(0), time.time()
    users, shops = random.integers(10**6, size=count), random.integers(1_000, size=count)
    amounts = random.gamma(2, 10, count)
    for at, (user, shop, amount) in enumerate(zip(users, shops, amounts, strict=True)):
        ts = int(1000 * (now - seconds * (1 - at / count)))
        head = f'{{"user":"u{user}","amount":{amount:.2f},"ts":{ts},"shop":"s{shop}",'
        padded = f'{head}"region":"r{shop % 10}","note":"'.ljust(EVENT_BYTES - 2, "x")
        yield f'{padded}"}}'.encode()


def bare_kafka_python(address, topic, count):
    from kafka import KafkaConsumer, TopicPartition

    consumer = KafkaConsumer(bootstrap_servers=address, max_poll_records=10_000)
    consumer.assign([TopicPartition(topic, number) for number in range(PARTITIONS)])
    consumer.seek_to_beginning()
    with closing(consumer):
        return rate(count, lambda: sum(map(len, consumer.poll(100).values())))


def bare_confluent(address, topic, count):
    from confluent_kafka import Consumer, TopicPartition

    tuned = {"fetch.queue.backoff.ms": 10, "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": address, "group.id": "bare", **tuned})
    consumer.assign([TopicPartition(topic, number, 0) for number in range(PARTITIONS)])
    with closing(consumer):
        return rate(count, lambda: len(consumer.consume(10_000, 0.1)))


def rate(count, poll):
    began, read = time.perf_counter(), 0
    while read < count:
        read += poll()
    return count / (time.perf_counter() - began)


@contextmanager
def consuming(store, server, broker, topic, client, groups):
    """`bootstream consume` on an empty store. Yields the metric once the consumer has joined."""
    client_of(store).flushall()
    source = {"kind": "kafka", "servers": broker.address, "topic": topic, "client": client}
    metric = {"value": "amount", "entities": "user", "group_by": GROUP_FIELDS[groups], "time": "ts"}
    tables = {"sources": {"shop": source}, "metrics": {"revenue": metric | {"source": "shop"}}}
    write_settings(server.folder / "bootstream.toml", redis=server.url, **tables)
    with redirect_stdout(sys.stderr), Process("consume", "--port", 0, cwd=server.folder) as process:
        until(lambda: store.names() and store.status("revenue").consumers)
        revenue = LiveMetric(store, "revenue")
        until(lambda: revenue.status().consumers[0].state == "consuming")
        yield revenue
        process.stop()


def until(condition, pause=0.005):
    while not condition():
        time.sleep(pause)
    return time.perf_counter()


def through_bootstream(consumer, count):
    with consumer as revenue:
        began = time.perf_counter()
        ended = until(lambda: revenue.status().read >= count, pause=0.05)
        assert revenue.status().counted == count
    return count / (ended - began)


def delays(consumer, broker, topic, probes):
    """Seconds from sending a marked event, amid steady traffic, until a query counts it."""
    from confluent_kafka import Producer

    stop, producer = threading.Event(), Producer({"bootstrap.servers": broker.address})

    def traffic():
        while not stop.wait(0.05):
            for message in messages(STEADY_EVENTS_A_SECOND // 20, seconds=0):
                producer.produce(topic, message)

    def seen():
        return revenue.estimate("count", where=["region:probe"]).results[0].n

    found, random = [], np.random.default_rng(0)
    with consumer as revenue:
        (thread := threading.Thread(target=traffic, daemon=True)).start()
        for probe in range(probes):
            time.sleep(random.uniform(0, 0.3))  # or each probe would meet a batch at its start
            event = {"user": probe, "amount": 1, "ts": time.time(), "region": "probe"}
            sent = time.perf_counter()
            producer.produce(topic, json.dumps(event))
            found.append(until(lambda probe=probe: seen() > probe) - sent)
        stop.set()
        thread.join()
    producer.flush()
    return np.quantile(found, [0.5, 0.99])


BARE = {"kafka-python": bare_kafka_python, "confluent": bare_confluent}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=3_000_000)
    parser.add_argument("--probes", type=int, default=200)
    parser.add_argument("--client", action="append", choices=BARE)
    given = parser.parse_args()
    logging.getLogger("kafka").setLevel(logging.CRITICAL)

    rates = Table("client", "events a second: bare", "10 groups", "1,000 groups", "delay: median")
    rates.add_column("p99")
    ratios, ours = Table("ratio", "measured", "target"), {}
    with (
        tempfile.TemporaryDirectory() as folder,
        running_broker(Path(folder)) as broker,
        RedisServer(Path(folder)) as server,
        closing(Store.open(server.url)) as store,
    ):
        warm, topic = broker.create_topic(PARTITIONS), broker.create_topic(PARTITIONS)
        broker.produce(warm, messages(1_000))
        broker.produce(topic, messages(given.events))
        start = partial(consuming, store, server, broker)
        for client in given.client or BARE:
            through_bootstream(start(warm, client, 10), 1_000)  # compiles the kernel
            bare = BARE[client](broker.address, topic, given.events)
            few, many = (
                through_bootstream(start(topic, client, groups), given.events)
                for groups in GROUP_FIELDS
            )
            live = broker.create_topic(PARTITIONS)
            waits = delays(start(live, client, 10), broker, live, given.probes)
            waits = [f"{seconds:.2f} s" for seconds in waits]
            rates.add_row(client, *(f"{each:,.0f}" for each in (bare, few, many)), *waits)
            target = "0.8" if client == "kafka-python" else ""
            ratios.add_row(f"{client}: 10 groups / bare loop", f"{few / bare:.2f}", target)
            ratios.add_row(f"{client}: 1,000 groups / 10", f"{many / few:.2f}", "0.5")
            ours[client] = few
    if len(ours) == len(BARE):
        ratio = ours["confluent"] / ours["kafka-python"]
        ratios.add_row("confluent / kafka-python, 10 groups", f"{ratio:.2f}", "4")
    Console().print(rates, ratios)


if __name__ == "__main__":
    main()
