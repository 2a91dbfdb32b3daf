"""Kafka and HTTP to Redis beside the bare poll loops, and the delay from produce to query.

    python -m benchmarks.kafka_throughput [--events N] [--rounds N] [--probes N] [--client NAME ...]
        [--work NAME ...]

Events are 128 bytes of JSON in four partitions, with one entity field and a time field that spans
two minutes. B = 1000, and all three tiers of time buckets are on. One `consume` process reads them,
and its clock starts once it has partitions. The broker and Redis take their share of the machine.
Over HTTP, one `run` process takes the same events in posts of 1,000 and counts them.
"""

import argparse
import json
import logging
import os
import re
import sys
import tempfile
import threading
import time
from collections import defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, redirect_stdout
from functools import partial
from http import HTTPStatus
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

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
MALFORMED_EVERY = 1_000
POST_EVENTS, CONNECTIONS = 1_000, 2
BODIES = {"arrays": lambda events: b"[%b]" % b",".join(events), "JSON Lines": b"\n".join}

DEFAULT_CLIENT = "kafka-python"
BARE_LOOP, FEW, MANY = "bare poll loop", "10 groups", "1,000 groups"
TEN, MALFORMED = "ten metrics", "1 in 1,000 malformed"
RATIOS = {FEW: (BARE_LOOP, "4"), MANY: (FEW, "0.6"), TEN: (FEW, "0.25"), MALFORMED: (FEW, "0.7")}
RATIOS |= dict.fromkeys(BODIES, (BARE_LOOP, "2"))
DERIVED, REPEATED = "three derived fields", "event_id"
RATIOS |= {DERIVED: (FEW, "0.85"), REPEATED: (FEW, "")}
# A number, a text and a condition. The groups, and the events that count, stay the same.
DERIVED_KEYS = {
    "fields": {
        "paid": "LEAST(COALESCE(amount, 0) / 100, 500)",
        "area": "CASE WHEN region = 'r0' THEN 'home' ELSE UPPER(region) END",
        "is_sale": "amount >= 0",
    },
    "value": "paid",
    "group_by": "area",
    "filter": {"is_sale": True},
}
REPEAT_EVERY, REPEAT_DISTANCE = 20, 50_001  # far enough for another partition and another batch


class Service(NamedTuple):
    process: Process
    server: RedisServer
    metrics: list[LiveMetric]


def messages(count, seconds=120):
    random, now = np.random.default_rng(0), time.time()
    users, shops = random.integers(10**6, size=count), random.integers(1_000, size=count)
    amounts = random.gamma(2, 10, count)
    for at, (user, shop, amount) in enumerate(zip(users, shops, amounts, strict=True)):
        ts = int(1000 * (now - seconds * (1 - at / count)))
        head = f'{{"user":"u{user}","amount":{amount:.2f},"ts":{ts},"shop":"s{shop}",'
        padded = f'{head}"region":"r{shop % 10}","note":"'.ljust(EVENT_BYTES - 2, "x")
        yield f'{padded}"}}'.encode()


def with_malformed(messages):
    """In turn: cut short, not JSON, not an object, and with text for its amount."""
    for at, message in enumerate(messages, 1):
        if at % MALFORMED_EVERY:
            yield message
        else:
            as_text = re.sub(rb'"amount":[^,]*', b'"amount":"free"', message)
            yield (message[:60], b"\xff" + message, b"7", as_text)[at // MALFORMED_EVERY % 4]


def with_repeats(count):
    """Each event has an id of 24 characters in its note. One message in 20 repeats another."""
    recent = deque(maxlen=REPEAT_DISTANCE)
    for at, message in enumerate(messages(count), 1):
        if at % REPEAT_EVERY:
            recent.append(message.replace(b"x" * 24, b"%024x" % at, 1))
            yield recent[-1]
        else:
            yield recent[0]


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
def running(store, server, source, groups=10, metrics=1, keys=None):
    """Bootstream on an empty store. Yields a `Service` once it is consuming.

    The metrics are alike, so each of them counts every event.
    """
    client_of(store).flushall()
    metric = {"value": "amount", "entities": "user", "group_by": GROUP_FIELDS[groups], "time": "ts"}
    names = [f"revenue{number}" for number in range(metrics)]
    tables = {
        "sources": {"shop": source},
        "metrics": dict.fromkeys(names, metric | {"source": "shop"} | (keys or {})),
    }
    write_settings(server.folder / "bootstream.toml", redis=server.url, **tables)
    command = "run" if source["kind"] == "http" else "consume"
    with redirect_stdout(sys.stderr), Process(command, "--port", 0, cwd=server.folder) as process:
        live = [
            LiveMetric(store, name) for name in names if until(lambda n=name: n in store.names())
        ]
        until(lambda: [each.state for each in live[0].status().consumers] == ["consuming"])
        yield Service(process, server, live)
        process.stop()


def until(condition, pause=0.005):
    while not condition():
        time.sleep(pause)
    return time.perf_counter()


def processor_seconds(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def measure(service, count, left_out=0, send=lambda: None):
    """Events a second until all are counted, the cores that both processes use, and the peak MB."""
    pids = service.process.pid, service.server.process.pid
    began, before = time.perf_counter(), np.array(list(map(processor_seconds, pids)))
    send()
    for metric in service.metrics:
        ended = until(lambda metric=metric: metric.status().read >= count, pause=0.05)
    cores = (list(map(processor_seconds, pids)) - before) / (ended - began)
    assert {metric.status().counted for metric in service.metrics} == {count - left_out}
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pids[0]}/status").read_text())
    return count / (ended - began), *cores, int(peak[1]) * 1024 / 1e6


def through_bootstream(starting, count, left_out=0):
    with starting as service:
        return measure(service, count, left_out)


def over_http(starting, count, form):
    """From the first post until the last event is counted. Each connection posts in turn."""
    events = list(messages(count))
    bodies = [BODIES[form](events[at : at + POST_EVENTS]) for at in range(0, count, POST_EVENTS)]

    def post(address, bodies):
        with closing(HTTPConnection(address)) as connection:
            for body in bodies:
                while True:
                    headers = {"Content-Type": "application/json"}
                    connection.request("POST", "/v1/sources/shop/events", body, headers)
                    (response := connection.getresponse()).read()
                    if response.status != HTTPStatus.TOO_MANY_REQUESTS:
                        break
                    time.sleep(0.1)
                assert response.status == HTTPStatus.ACCEPTED

    with starting as service, ThreadPoolExecutor(CONNECTIONS) as pool:
        shares = [bodies[first::CONNECTIONS] for first in range(CONNECTIONS)]
        post_all = partial(post, service.process.url.removeprefix("http://"))
        return measure(service, count, send=lambda: list(pool.map(post_all, shares)))


def delays(starting, broker, topic, probes):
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
    with starting as service:
        (revenue,) = service.metrics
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
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--probes", type=int, default=200)
    parser.add_argument("--client", action="append", choices=BARE)
    parser.add_argument("--work", action="append", choices=[BARE_LOOP, *RATIOS])
    given = parser.parse_args()
    logging.getLogger("kafka").setLevel(logging.CRITICAL)

    count, clients = given.events, given.client or list(BARE)
    runs, waits = defaultdict(list), Table("from produce to query", "median", "p99")
    with (
        tempfile.TemporaryDirectory() as folder,
        running_broker(Path(folder)) as broker,
        RedisServer(Path(folder)) as server,
        closing(Store.open(server.url)) as store,
    ):
        warm, clean, messy, repeated = (broker.create_topic(PARTITIONS) for _ in range(4))
        broker.produce(warm, messages(1_000))
        broker.produce(clean, messages(count))
        broker.produce(messy, with_malformed(messages(count)))
        broker.produce(repeated, with_repeats(count))

        def start(client, topic, **options):
            source = {"kind": "kafka", "servers": broker.address, "topic": topic, "client": client}
            return running(store, server, source, **options)

        for client in clients:
            through_bootstream(start(client, warm), 1_000)  # compiles what is not yet cached
            if given.probes:
                live = broker.create_topic(PARTITIONS)
                found = delays(start(client, live), broker, live, given.probes)
                waits.add_row(client, *(f"{seconds:.2f} s" for seconds in found))
        # For each, its topic, its options, and how many messages do not count.
        works = {
            FEW: (clean, {}, 0),
            DERIVED: (clean, {"keys": DERIVED_KEYS}, 0),
            MANY: (clean, {"groups": 1_000}, 0),
            TEN: (clean, {"metrics": 10}, 0),
            MALFORMED: (messy, {}, count // MALFORMED_EVERY),
            REPEATED: (repeated, {"keys": {"event_id": "note"}}, count // REPEAT_EVERY),
        }
        wanted = set(given.work or [BARE_LOOP, *RATIOS]).__contains__
        for _ in range(given.rounds):
            for client in clients:
                if wanted(BARE_LOOP):
                    runs[client, BARE_LOOP].append([BARE[client](broker.address, clean, count)])
                for work in filter(wanted, works):
                    topic, options, left_out = works[work]
                    starting = start(client, topic, **options)
                    runs[client, work].append(through_bootstream(starting, count, left_out))
            for form in filter(wanted, BODIES):
                runs["HTTP", form].append(
                    over_http(running(store, server, {"kind": "http"}), count, form)
                )
    Console(width=130).print(summary(runs), waits)


def summary(runs):
    """The medians of the rounds, with the range of each ratio."""
    table = Table("source", "work", "events a second", "ratio", "range", "to", "target")
    for name in ("cores", "store's cores", "peak MB"):
        table.add_column(name)
    for (source, work), rounds in runs.items():
        base, target = RATIOS.get(work, (None, ""))
        ratio = [""] * 4
        if reference := runs.get((DEFAULT_CLIENT if source == "HTTP" else source, base)):
            each = np.array(rounds)[:, 0] / np.array(reference)[:, 0]
            spread = f"{each.min():.2f} to {each.max():.2f}"
            ratio = [f"{np.median(each):.2f}", spread, base, target * (source != "confluent")]
        speed, *usage = map(format, np.median(rounds, axis=0), (",.0f", ".2f", ".2f", ".0f"))
        table.add_row(source, work, speed, *ratio, *usage)
    return table


if __name__ == "__main__":
    main()
