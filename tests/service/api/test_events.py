import gzip
import json

import pytest

from bootstream_consumers.sources.http.inbox import MAX_BODY_BYTES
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
