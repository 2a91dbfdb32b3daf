"""Each client library against a broker that asks for TLS and SASL, goes away, or misbehaves."""

import logging
import struct
import threading
from contextlib import closing

import crc32c
import pytest
from kafka.protocol.consumer import FetchRequest, IsolationLevel

from bootstream.errors import BootstreamError, UsageError
from bootstream_consumers import Consumer, check_source
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.confluent import client as confluent
from bootstream_consumers.sources.kafka.kafka_python import client as kafka_python
from bootstream_consumers.sources.kafka.kafka_python import records
from tests.support.consuming import (
    QUICK_GROUP,
    KafkaPipe,
    assert_holds_exactly,
    consuming,
    orders,
    revenue,
    status_after,
    status_once,
)
from tests.support.gateway import self_signed
from tests.support.waiting import wait_for

METRICS = {"revenue": revenue()}
PASSWORD = "correct-horse"
FETCH, JOIN_GROUP = 1, 11
CONTROL = 0x30
"""The attributes of a transaction's marker."""


@pytest.fixture
def pipe(broker, gateway, kafka_client, monkeypatch):
    monkeypatch.setattr(confluent, "REQUEST_SECONDS", 1.0)
    quick = {"bootstrap_timeout_ms": 1_000, "request_timeout_ms": 2_500}
    options = QUICK_GROUP | (quick if kafka_client == "kafka-python" else {})
    return KafkaPipe(broker, kafka_client, 1, servers=gateway.address, options=options)


def with_options(source, options):
    return source.model_copy(update={"options": source.options | options})


def test_tls_and_sasl_work_in_either_spelling_and_a_rejected_login_shows_no_secret(
    store, gateway, pipe, tmp_path, caplog
):
    caplog.set_level(logging.INFO)
    pipe.send(events := orders(50))
    certificate, key = self_signed(tmp_path)
    gateway.use_tls(certificate, key)
    gateway.password = PASSWORD
    tls = {"security_protocol": "SASL_SSL", "ssl.ca.location": str(certificate)}
    login = tls | {"sasl.username": "ann", "sasl_plain_password": PASSWORD}
    for mechanism in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"):
        source = with_options(pipe.source, login | {"sasl_mechanism": mechanism})
        assert "1 partition" in wait_for(lambda source=source: _checked(source), mechanism)
    with consuming(store, source, METRICS):
        status_after(store, "revenue", 50)
    assert_holds_exactly(store, "revenue", events)

    gateway.password = "another"
    error = wait_for(lambda: _error_with(source, "authentication"), "the login error")
    assert PASSWORD not in error + caplog.text + repr(source)

    (tmp_path / "untrusted").mkdir()
    gateway.use_tls(*self_signed(tmp_path / "untrusted"))
    wait_for(lambda: _error_with(source, "certificate verify failed"), "the certificate error")


def _checked(source):
    """None on a time-out, which these tests keep short."""
    try:
        return check_source(None, "shop", source)
    except BootstreamError:
        return None


def _error_with(source, cause):
    with pytest.raises(BootstreamError) as raised:
        check_source(None, "shop", source)
    return str(raised.value) if cause in str(raised.value).lower() else None


def test_a_broker_that_goes_away_is_waited_for(store, gateway, pipe):
    events = orders(200)
    pipe.send(events[:100])
    with consuming(store, pipe.source, METRICS) as consumer:
        status_after(store, "revenue", 100)
        gateway.open = False
        wait_for(lambda: not consumer.health.ready, "the outage to show")
        assert consumer.health.detail.startswith("Kafka at")
        status_once(store, "revenue", lambda it: it.consumers[0].state == "waiting", "a heartbeat")
        gateway.open = True
        pipe.send(events[100:])
        status_after(store, "revenue", 200)
    assert_holds_exactly(store, "revenue", events)


def rewriting_batch(marker, change):
    """Changes, in each fetch, the one-record batch that holds `marker`, keeping the length."""

    def rewrite(api, response):
        if api != FETCH or marker not in response:
            return response
        end = response.index(marker) + len(marker) + 1
        start = response.index(marker) - 6 - 61  # the record's own fields, and the batch's header
        batch = bytearray(response[start:end])
        assert batch[16] == 2, "the magic byte"
        change(batch)
        rest = end
        while response[rest + 16 : rest + 17] == b"\2":  # the batches that follow it
            rest += 12 + int.from_bytes(response[rest + 8 : rest + 12])
        # Clients ignore the padding, as they do the start of a batch that was cut off.
        batches = (batch + response[end:rest]).ljust(rest - start, b"\0")
        return response[:start] + batches + response[rest:]

    return rewrite


@pytest.mark.parametrize("after", [0, 10], ids=["at the end", "between messages"])
@pytest.mark.usefixtures("no_group")
def test_an_empty_control_batch_is_skipped_and_leaves_no_lag(store, gateway, pipe, after):
    def empty(batch):
        struct.pack_into(">h", batch, 21, CONTROL)
        struct.pack_into(">q", batch, 43, 7)  # a producer's id
        struct.pack_into(">i", batch, 57, 0)
        del batch[61:]
        struct.pack_into(">i", batch, 8, len(batch) - 12)
        struct.pack_into(">I", batch, 17, crc32c.crc32c(bytes(batch[21:])))

    events = orders(40)
    for some in (events[: 20 - after], [b"@@@@"], events[20 - after : 20]):
        pipe.send(some)
    gateway.rewrite = rewriting_batch(b"@@@@", empty)
    with consuming(store, pipe.source, METRICS) as consumer:
        wait_for(lambda: _offsets(store) == [21], "the marker to be passed")
        wait_for(lambda: consumer.health.lag == 0, "no lag")
        pipe.send(events[20:])
        status_after(store, "revenue", 40)
    assert_holds_exactly(store, "revenue", events)


def test_only_committed_messages_are_requested(store, gateway, pipe):
    levels = set()

    def note(api, request):
        if api == FETCH:
            version = int.from_bytes(request[2:4])
            levels.add(FetchRequest.decode(request, version, header=True).isolation_level)
        return request

    gateway.rewrite_request = note
    pipe.send(orders(1))
    with consuming(store, pipe.source, METRICS):
        status_after(store, "revenue", 1)
    assert levels == {IsolationLevel.READ_COMMITTED}


def _offsets(store):
    positions = store.positions("revenue") if store.names() else {}
    return [int(position.partition("@")[0]) for position in positions.values()]


def _changed_value(batch):
    batch[-2] ^= 1


def _value_past_its_record(batch):
    batch[61 + 5] = 0x7E
    struct.pack_into(">I", batch, 17, crc32c.crc32c(bytes(batch[21:])))


@pytest.mark.parametrize(
    ("kafka_client", "damage"),
    [
        ("confluent", _changed_value),
        ("kafka-python", _changed_value),
        # librdkafka takes this one for a fetch that was cut off.
        ("kafka-python", _value_past_its_record),
    ],
)
@pytest.mark.usefixtures("no_group")
def test_a_corrupt_batch_stops_reading_with_its_cause_and_is_never_skipped(
    store, gateway, pipe, damage
):
    events = orders(40)
    for some in (events[:20], [b"corrupt"], events[20:]):
        pipe.send(some)
    gateway.rewrite = rewriting_batch(b"corrupt", damage)
    with consuming(store, pipe.source, METRICS) as consumer:
        wait_for(lambda: "cannot be read" in consumer.health.detail, "the cause")
        assert f"{pipe.topic}:0" in consumer.health.detail
        assert store.status("revenue").read == 20
        gateway.rewrite = lambda api, response: response
        status_after(store, "revenue", 41)
    assert_holds_exactly(store, "revenue", events)


def test_a_group_that_never_ends_its_rebalance_does_not_stop_the_counting(
    store, gateway, pipe, caplog
):
    pipe.send(events := orders(30))
    released = threading.Event()
    gateway.rewrite = lambda api, response: (api != JOIN_GROUP or released.wait(90)) and response
    with consuming(store, with_options(pipe.source, {"session_timeout_ms": 300}), METRICS):
        status_after(store, "revenue", 30)
        released.set()
    assert "reading every partition" in caplog.text
    assert_holds_exactly(store, "revenue", events)


@pytest.mark.parametrize(
    ("client", "options", "message"),
    [
        ("kafka-python", {"sesion_timeout_ms": 1}, 'did you mean "session_timeout_ms"'),
        ("kafka-python", {"session_timeout_ms": "soon"}, "takes a whole number"),
        ("kafka-python", {"security_protocol": "SASL-SSL"}, 'did you mean "SASL_SSL"'),
        ("kafka-python", {"sasl_mechanism": "PLAIN"}, "SASL needs both"),
        ("kafka-python", {"ssl_cafile": "absent.pem"}, 'is not a file: "absent.pem"'),
        ("kafka-python", {"check_crcs": "maybe"}, "takes true or false"),
        ("kafka-python", {"group.protocol": "consumer"}, 'set client = "confluent"'),
        ("confluent", {"sesion_timeout_ms": 1}, "sesion.timeout.ms"),
    ],
)
def test_a_bad_option_stops_the_consumer_with_its_name(store, broker, client, options, message):
    source = KafkaSource(servers=broker.address, topic="orders", client=client, options=options)
    with pytest.raises(UsageError, match=f'source "shop": .*{message}'):
        Consumer(store, "shop", source, METRICS).run(threading.Event())


def test_a_fetch_that_takes_several_reads_is_read_whole_and_a_seek_discards_the_rest(
    broker, monkeypatch
):
    monkeypatch.setattr(records, "WALK_BYTES", 1)
    monkeypatch.setattr(kafka_python, "_MAX_READ_BYTES", 1)
    partition = broker.create_topic(1), 0
    for offset in range(6):
        broker.produce(partition[0], [b"%d" % offset], options={"linger.ms": 0})

    def next_values():
        fetched = wait_for(lambda: client.fetch(0.1, times=False), "a message")
        return [value for each in fetched for value in each.values.unpack()]

    source = KafkaSource(servers=broker.address, topic=partition[0])
    with closing(kafka_python.KafkaPythonClient(source)) as client:
        client.assign({partition: 0})
        assert [next_values(), next_values()] == [[b"0"], [b"1"]]
        client.assign({partition: 1})
        assert [next_values() for _ in range(5)] == [[b"%d" % offset] for offset in range(1, 6)]
