"""`consume --workers`: workers share a topic, and one stands by for the other on a stream."""

import os
import signal

from tests.faults.rig import write_settings
from tests.support.consuming import (
    QUICK_GROUP,
    StreamPipe,
    assert_holds_exactly,
    orders,
    revenue,
    status_after,
)
from tests.support.service import descendants
from tests.support.waiting import wait_for


def test_a_worker_takes_over_the_partitions_and_the_stream_of_one_that_froze(
    tmp_path, start, store, redis_url, broker, topic, produce
):
    kafka = {"kind": "kafka", "servers": broker.address, "topic": topic, "options": QUICK_GROUP}
    sources = {"topic": kafka, "stream": {"kind": "redis-stream", "stream": "orders"}}
    metrics = {name: revenue(source=name).model_dump(exclude_defaults=True) for name in sources}
    write_settings(tmp_path / "bootstream.toml", redis=redis_url, sources=sources, metrics=metrics)
    parent, events = start("consume", "--workers", 2, "--port", 0), orders(900)

    def workers(metric, state):
        heartbeats = store.status(metric).consumers if metric in store.names() else []
        return [int(each.consumer.split("-")[-2]) for each in heartbeats if each.state == state]

    def count_up_to(end):
        produce(events[end - 300 : end])
        StreamPipe(store).send(events[end - 300 : end])
        for metric in metrics:
            status_after(store, metric, end)

    wait_for(lambda: len(workers("topic", "consuming")) == 2, "both workers to hold partitions")
    assert sorted(workers("topic", "consuming")) == sorted(descendants(parent.pid))
    count_up_to(300)
    (standby,) = wait_for(lambda: workers("stream", "standby"), "a worker to stand by")
    (reader,) = set(descendants(parent.pid)) - {standby}

    os.kill(reader, signal.SIGSTOP)
    try:
        count_up_to(600)
    finally:
        os.kill(reader, signal.SIGCONT)
    wait_for(lambda: workers("stream", "standby") == [reader], "the woken worker to stand by")
    count_up_to(900)
    assert parent.stop() == 0
    for metric in metrics:
        assert_holds_exactly(store, metric, events)
