"""Bootstream as it is deployed, under traffic, with a way to break every connection.

traffic → broker → gateway → two `consume` processes → a proxy each → Redis
                   webhook ← a `serve` process       → a proxy      ↗
"""

import itertools
import json
import random
from contextlib import ExitStack
from dataclasses import dataclass

from bootstream.store import Store
from tests.faults import alerting
from tests.faults.clean_run import EXPERIMENT, METRICS, NAMES, CleanRun
from tests.faults.proxy import ACCEPTED, Proxy
from tests.faults.traffic import Traffic
from tests.support.consuming import QUICK_GROUP
from tests.support.gateway import Gateway
from tests.support.kafka import Tansu
from tests.support.redis import RedisServer
from tests.support.service import Process
from tests.support.waiting import wait_for

FIRST_PARTITIONS = 4
LEAVE_GROUP = 13


@dataclass(eq=False)
class Node:
    process: Process
    proxy: Proxy
    resources: ExitStack


class Rig:
    def __init__(self, folder, broker, clients, *, seed, replicates, spare_partitions, **traffic):
        """New consumers take the Kafka `clients` in turn. `traffic` goes to `Traffic`."""
        self.folder, self.random = folder, random.Random(seed)
        self.topic = broker.create_topic(FIRST_PARTITIONS + spare_partitions)
        self.gateway, self.clean = Gateway(broker), CleanRun(replicates)
        self.partitions, self.gateway.edit_metadata = FIRST_PARTITIONS, self._hide_spare_partitions
        if isinstance(broker, Tansu):
            self.gateway.rewrite_request = _misdirect_leaving
        self.traffic = Traffic(broker, self.topic, FIRST_PARTITIONS, seed=seed, **traffic)
        self.traffic.sent_to = self.clean.record
        self.consumers, self.webhook = [], alerting.Webhook()
        self._clients, self._servers = itertools.cycle(clients), itertools.count()
        self._replicates, self._stack = replicates, ExitStack()

    def __enter__(self):
        with self._stack as stack:
            stack.enter_context(self.gateway)
            stack.enter_context(self.webhook.serving())
            self.redis = self.start_redis()
            # The checks go through a proxy too, so that they follow a failover.
            self.store = Store.open(stack.enter_context(Proxy(lambda: self.redis)).url)
            stack.callback(self.store.close)
            for _ in range(2):
                self.start_consumer()
            self.api = self._start("serve", "kafka-python")
            names = {*NAMES, alerting.NAME}
            wait_for(lambda: set(self.store.names()) == names, "the consumers to start")
            stack.enter_context(self.traffic)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start_redis(self, folder=None):
        options = ["--appendonly", "yes", "--repl-diskless-sync-delay", "0"]
        server = RedisServer(folder or self.folder / f"redis-{next(self._servers)}", *options)
        return self._stack.enter_context(server)

    def start_consumer(self):
        self.consumers.append(self._start("consume", next(self._clients)))

    def retire(self, consumer, signal):
        """End a consumer, and return its exit code."""
        code = consumer.process.stop(signal)
        self.consumers.remove(consumer)
        _assert_no_traceback(consumer)
        consumer.resources.close()
        return code

    def inject(self, fault):
        """Inject a fault while every consumer is committing, and wait until events flow again."""
        self.wait_until_each_commits()
        probes = [each.process.http for each in self.consumers]
        self._wait(lambda: all(http.get("/readyz").is_success for http in probes), "readiness")
        sent = self.traffic.sent
        fault(self)
        self.wait_until_every_partition_moves()
        assert self.traffic.sent > sent, "no event was sent during the fault"

    def verify(self):
        """Let the consumers catch up, and return the largest difference from the clean run."""
        with self.traffic.paused():
            self._wait(lambda: min(map(self.read, NAMES)) >= self.traffic.sent, "every event")
            gap = self.clean.compare(self.store, self.traffic.now)
            self._wait(lambda: self.webhook.has_heard_all(self.traffic.sent), "the alert's notices")
            answer = self.api.process.http.get("/v1/metrics/revenue/estimate").json()
        assert answer["results"][0]["n"] == self.clean.metrics["revenue"].tally.counted, answer
        for node in (self.api, *self.consumers):
            _assert_no_traceback(node)
        return gap

    def read(self, metric="revenue"):
        return self.store.status(metric).read

    def wait_until_each_commits(self):
        before = {each: each.proxy.replies[ACCEPTED] for each in self.consumers}
        self._wait(
            lambda: all(each.proxy.replies[ACCEPTED] > count for each, count in before.items()),
            "a commit from each consumer",
        )

    def wait_until_every_partition_moves(self, metrics=NAMES):
        def positions():
            return {(name, *at) for name in metrics for at in self.store.positions(name).items()}

        before, count = positions(), len(metrics) * self.traffic.partitions
        self._wait(lambda: len(positions() - before) == count, "every partition to move")

    def logs(self):
        nodes = (self.api, *self.consumers)
        return "\n".join(f"--- {it.process.pid}\n{it.process.output[-4_000:]}" for it in nodes)

    def _wait(self, condition, what):
        def met():
            for node in (self.api, *self.consumers):
                code = node.process.popen.poll()
                assert code is None, f"a process exited with {code}:\n{node.process.output}"
            return condition()

        # A metric that was dropped reads the whole topic again.
        wait_for(met, what, 90 + self.traffic.sent / 10_000)

    def _start(self, command, client):
        resources = self._stack.enter_context(ExitStack())
        proxy = resources.enter_context(Proxy(lambda: self.redis))
        source = {"kind": "kafka", "servers": self.gateway.address, "topic": self.topic}
        ours = {"source": "shop", "replicates": self._replicates}
        config = self.folder / f"{proxy.port}.toml"
        metrics = METRICS | {alerting.NAME: alerting.METRIC}
        write_settings(
            config,
            redis=proxy.url,
            sources={"shop": source | {"client": client, "options": QUICK_GROUP}},
            metrics={name: keys | ours for name, keys in metrics.items()},
            experiments={"trial": EXPERIMENT | ours},
            alerts={"raised": self.webhook.alert},
        )
        process = Process(command, "--config", config, "--port", 0, cwd=self.folder)
        return Node(resources.enter_context(process), proxy, resources)

    def _hide_spare_partitions(self, metadata):
        """Tansu cannot add a partition, so some exist from the start and are shown later."""
        for topic in metadata.topics:
            topic.partitions = [p for p in topic.partitions if p.partition_index < self.partitions]


def write_settings(path, **tables):
    def toml(value):
        if not isinstance(value, dict):
            return json.dumps(value)
        return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"

    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in tables.items()))


def _misdirect_leaving(api, request):
    """A group on Tansu never ends its rebalance if its leader leaves during one. Consumers then
    all read everything, and faults have no effect. So members time out instead."""
    return request.replace(b"bootstream-", b"elsewhere--") if api == LEAVE_GROUP else request


def _assert_no_traceback(node):
    assert "Traceback" not in node.process.output, node.process.output
