import gzip
import json
import select
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPResponse

import pytest

from bootstream_consumers.decoding.limits import MAX_EVENT_VALUES
from bootstream_consumers.sources.http.inbox import MAX_BODY_BYTES, Inbox
from bootstream_consumers.sources.http.reader import inbox_key
from bootstream_service.api import lingering_close, upload_body, upload_budget, upload_workers
from tests.support.redis import client_of
from tests.support.shop import ORDERS, SETTINGS, events_read
from tests.support.waiting import wait_for

EVENTS = "/v1/sources/shop/events"
JSON = {"Content-Type": "application/json"}


def test_one_event_an_array_lines_and_gzip_all_count_and_a_retry_counts_once(serve):
    http = serve(SETTINGS, consume=True)
    lines = "\n".join(json.dumps(order) for order in ORDERS[:4]).encode()
    keyed = {"Idempotency-Key": "first"}
    replies = [
        http.post(EVENTS, json=ORDERS[0], headers=keyed),
        http.post(EVENTS, json=ORDERS[0], headers=keyed),
        http.post(EVENTS, json=ORDERS[:2]),
        http.post(EVENTS, content=lines, headers={"Content-Type": "application/x-ndjson"}),
        http.post(
            EVENTS, content=gzip.compress(lines), headers=JSON | {"Content-Encoding": "gzip"}
        ),
    ]
    assert [reply.json()["events"] for reply in replies] == [1, 1, 2, 4, 4]
    assert [reply.json()["duplicate"] for reply in replies] == [False, True, False, False, False]
    wait_for(lambda: events_read(http) >= 11)
    assert http.get("/v1/metrics/revenue").json()["counted"] == 11
    assert http.post(EVENTS, json=ORDERS[1], headers=keyed).status_code == 422


def test_each_kind_of_invalid_request_is_rejected_with_its_own_status(serve):
    http = serve(SETTINGS)
    spaces = b" " * (MAX_BODY_BYTES + 1)
    zipped = JSON | {"Content-Encoding": "gzip"}
    assert http.post(EVENTS, content=spaces, headers=JSON).status_code == 413
    assert http.post(EVENTS, content=iter([spaces]), headers=JSON).status_code == 413
    assert http.post(EVENTS, content=gzip.compress(spaces, 1), headers=zipped).status_code == 413
    assert http.post(EVENTS, content=b"{}", headers=zipped).status_code == 400
    assert http.post(f"{EVENTS}?idempotency_key=1", json={}).status_code == 400
    unknown = http.post("/v1/sources/shops/events", json={})
    assert unknown.status_code == 404
    assert 'did you mean "shop"?' in unknown.json()["detail"]


def test_a_full_backlog_asks_the_sender_to_wait(serve):
    http = serve(SETTINGS.replace('"http"', '"http"\nmax_backlog_bytes = 150'))
    first, *_, last = [http.post(EVENTS, json=order) for order in ORDERS[:5]]
    assert first.is_success
    assert last.status_code == 429
    assert int(last.headers["retry-after"]) > 0


@pytest.mark.parametrize("kind", [None, "text/plain", "application/x-www-form-urlencoded"])
def test_a_content_type_that_any_web_page_may_send_is_rejected(serve, kind):
    headers = {"Content-Type": kind} if kind else {}
    reply = serve(SETTINGS).post(EVENTS, content=json.dumps(ORDERS[0]), headers=headers)
    assert reply.status_code == 415
    assert "Content-Type: application/json" in reply.json()["detail"]


MIB = 2**20


@pytest.fixture
def begin(serve):
    """`begin(http, stated, sent)` opens an upload and sends the first bytes of its body."""
    with ExitStack() as stack:

        def begin(http, stated, sent=b"", header="Accept: */*"):
            address = (http.base_url.host, http.base_url.port)
            connection = stack.enter_context(socket.create_connection(address, timeout=60))
            head = [f"POST {EVENTS} HTTP/1.1", "Host: localhost", f"Content-Length: {stated}"]
            head += ["Content-Type: application/json", header, "", ""]
            connection.sendall("\r\n".join(head).encode() + sent)
            return connection

        yield begin


def status_of(connection):
    with HTTPResponse(connection) as reply:
        reply.begin()
        reply.read()
        return reply.status


def answered(*connections):
    return select.select(connections, [], [], 0)[0]


def event_of(size):
    return b"{}".ljust(size)


def stored(store):
    return client_of(store).xlen(inbox_key("shop", "events"))


def test_a_stalled_upload_gets_408_and_gives_its_memory_back(serve, store, begin, monkeypatch):
    monkeypatch.setattr(upload_budget, "LARGE_BUDGET_BYTES", 3 * MIB)
    monkeypatch.setattr(lingering_close, "IDLE_SECONDS", 0.1)
    http = serve(SETTINGS)
    with monkeypatch.context() as patch:
        patch.setattr(upload_body, "STALL_SECONDS", 0.3)
        stalled = begin(http, 3 * MIB, event_of(2 * MIB))
        assert status_of(stalled) == 408
    assert stalled.recv(1) == b""
    assert stored(store) == 0
    assert http.post(EVENTS, content=event_of(3 * MIB), headers=JSON).status_code == 202


@pytest.mark.parametrize(
    ("step", "max_seconds", "status"), [(500, 60, 202), (1, 60, 408), (500, 0.2, 408)]
)
def test_a_slow_upload_succeeds_unless_it_trickles_or_takes_too_long(
    serve, begin, monkeypatch, step, max_seconds, status
):
    monkeypatch.setattr(upload_body, "STALL_SECONDS", 0.8)
    monkeypatch.setattr(upload_body, "MAX_SECONDS", max_seconds)
    connection, rest = begin(serve(SETTINGS), 30_000), event_of(30_000)
    while rest and not answered(connection):
        connection.sendall(rest[:step])
        rest = rest[step:]
        time.sleep(0.02)  # the sender's pace
    assert status_of(connection) == status


def test_uploads_that_state_a_length_and_send_nothing_hold_no_budget(serve, begin):
    http = serve(SETTINGS)
    silent = [begin(http, MAX_BODY_BYTES) for _ in range(40)]
    assert http.post(EVENTS, json={}).status_code == 202
    assert http.post(EVENTS, content=event_of(MAX_BODY_BYTES), headers=JSON).status_code == 202
    assert not answered(*silent)


def test_past_the_budget_the_oldest_large_upload_stays_and_small_ones_pass(
    serve, store, begin, monkeypatch
):
    monkeypatch.setattr(upload_budget, "LARGE_BUDGET_BYTES", 5 * MIB)
    http, body = serve(SETTINGS), event_of(4 * MIB)
    oldest = begin(http, len(body), body[:1], "Expect: 100-continue")
    assert b" 100 " in oldest.recv(1024)
    newer = begin(http, len(body), body[:-1])
    oldest.sendall(body[1:-1])
    assert status_of(newer) == 429
    # Each is refused once the oldest has arrived; a broken body is never stored before that.
    for content in (lambda: bytes(2 * MIB), lambda: iter([bytes(2 * MIB)])):
        wait_for(lambda c=content: http.post(EVENTS, content=c(), headers=JSON).status_code == 429)
    assert http.post(EVENTS, content=body, headers=JSON).headers["retry-after"] == "1"
    assert stored(store) == 0
    assert http.post(EVENTS, json={}).status_code == 202
    oldest.sendall(body[-1:])
    assert (status_of(oldest), stored(store)) == (202, 2)


def test_a_small_request_takes_the_memory_of_a_small_upload_that_stalled(serve, begin, monkeypatch):
    monkeypatch.setattr(upload_budget, "SMALL_BUDGET_BYTES", 1_000)
    http = serve(SETTINGS)
    stalled = begin(http, 1_001, event_of(1_000))

    def is_displaced():
        assert http.post(EVENTS, json={}).status_code == 202
        return answered(stalled)

    wait_for(is_displaced)
    assert status_of(stalled) == 429


def test_while_a_large_body_is_stored_another_is_refused_and_a_small_one_is_not(
    serve, store, monkeypatch
):
    monkeypatch.setattr(upload_workers, "MAX_WAIT_SECONDS", 0.1)
    accept, entered, proceed = Inbox.accept, threading.Event(), threading.Event()

    def held_if_large(inbox, body, encoding, idempotency_key, max_bytes=None):
        if max_bytes is None:
            entered.set()
            proceed.wait(60)
        return accept(inbox, body, encoding, idempotency_key, max_bytes)

    def post(size):
        headers = JSON | {"Content-Encoding": "gzip"}
        return http.post(EVENTS, content=gzip.compress(event_of(size)), headers=headers).status_code

    monkeypatch.setattr(Inbox, "accept", held_if_large)
    http = serve(SETTINGS)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(post, 2 * MIB)
        assert entered.wait(60)
        others = [post(2 * MIB), post(MIB)]
        proceed.set()
    assert (first.result(), others, stored(store)) == (202, [429, 202], 2)


def test_a_client_that_writes_its_whole_body_before_it_reads_sees_the_status(serve, begin):
    body = event_of(MAX_BODY_BYTES + 1)
    assert status_of(begin(serve(SETTINGS), len(body), body, "Connection: close")) == 413


def test_a_body_with_an_event_of_too_many_values_is_refused_whole(serve, store):
    http = serve(SETTINGS)
    reply = http.post(EVENTS, json=[{}, {"items": [0] * MAX_EVENT_VALUES}, {}])
    assert (reply.status_code, stored(store)) == (413, 0)
    assert "over 500,000 values" in reply.json()["detail"]
    assert http.post(EVENTS, json=[{}, {"items": [0] * (MAX_EVENT_VALUES - 1)}, {}]).is_success


def test_cloudevents_are_taken_alone_and_in_batches(serve):
    metric = '[metrics.cloud]\nsource = "shop"\nvalue = "data.amount"\nevent_id = "id"\n'
    http = serve(f"{SETTINGS}\n{metric}", consume=True)
    first, second = (
        {"specversion": "1.0", "id": f"e{n}", "source": "/shop", "data": {"amount": n}}
        for n in (2, 4)
    )
    for kind, body in (("cloudevents", first), ("cloudevents-batch", [first, second])):
        headers = {"Content-Type": f"application/{kind}+json; charset=utf-8"}
        assert http.post(EVENTS, content=json.dumps(body), headers=headers).status_code == 202
    wait_for(lambda: http.get("/v1/metrics/cloud").json()["duplicates"] == 1)
    (row,) = http.get("/v1/metrics/cloud/estimate").json()["results"]
    assert (row["n"], row["estimate"]) == (2, 3)
