import time
from contextlib import ExitStack

import pytest

from bootstream.store import Store
from bootstream_service.api import live
from bootstream_service.dashboard import answers
from tests.support.live_metrics import LiveStream, commit_events, live_stream, mean_amount, orders
from tests.support.redis import RedisServer
from tests.support.service import http_client, served
from tests.support.waiting import wait_for

COMPARISON = {"by": "variant", "baseline": "A"}


def events_in(view):
    return view["total"]["results"][0]["n"]


def test_the_view_follows_events_as_they_arrive(store, serve):
    first, second = orders({"A": 0}), orders({"A": 10}, seed=1)
    commit_events(store, "revenue", first)
    with live_stream(serve(), "revenue") as stream:
        before = stream.next("view")
        commit_events(store, "revenue", second)
        after = stream.next("view", lambda view: events_in(view) > len(first))
    assert before["total"]["results"][0]["estimate"] == pytest.approx(mean_amount(first))
    assert after["total"]["results"][0]["estimate"] == pytest.approx(mean_amount(first + second))


def test_fifty_dashboards_cost_the_store_about_as_much_as_one(store, serve, valkey):
    events = orders({"A": 0, "B": 1})
    commit_events(store, "revenue", events)
    client = serve()

    def bytes_sent_for(dashboards):
        """From opening them until each has seen three more commits."""
        before = valkey.client.info("stats")["total_net_output_bytes"]
        with ExitStack() as stack:
            streams = [
                stack.enter_context(live_stream(client, "revenue", **COMPARISON))
                for _ in range(dashboards)
            ]
            seen = min(events_in(stream.next("view")) for stream in streams)
            for total in (seen + 1, seen + 2, seen + 3):
                commit_events(store, "revenue", events[:1])
                for stream in streams:
                    assert events_in(stream.next("view", lambda v, n=total: events_in(v) >= n))
        return valkey.client.info("stats")["total_net_output_bytes"] - before

    one = bytes_sent_for(1)
    # A view is also computed again when the minute turns, which may happen in only one run.
    assert bytes_sent_for(50) < 2 * one


def test_the_view_of_an_idle_metric_is_not_recomputed(store, serve, monkeypatch):
    writer = commit_events(store, "revenue", orders({"A": 0}))
    began, built, build_view = time.time() // 60, [], live.build_view

    def recorded(metric, query, answers):
        built.append(query)
        return build_view(metric, query, answers)

    monkeypatch.setattr(live, "build_view", recorded)
    with live_stream(serve(), "revenue") as stream:
        stream.next("view")
        for lag in (1, 2, 3):
            writer.heartbeat("only", "consuming", "", lag, 0.0)
            stream.next("status", lambda status, lag=lag: status["lag"] == lag)
    assert 1 <= len(built) <= 1 + time.time() // 60 - began


def test_turning_a_page_does_not_compute_every_group_again(store, serve, monkeypatch):
    commit_events(store, "revenue", orders({"A": 0, "B": 0}, users=5))
    began, reads, read = time.time() // 60, [], answers.read_answers
    monkeypatch.setattr(answers, "read_answers", lambda *given: reads.append(1) or read(*given))
    client, listed = serve(), []
    for page in (1, 2):
        with live_stream(client, "revenue", by="variant", limit=1, page=page) as stream:
            listed += [row["group"]["variant"] for row in stream.next("view")["groups"]]
    assert listed == ["A", "B"]
    assert len(reads) <= 1 + time.time() // 60 - began


def test_the_overview_is_computed_once_for_all_who_watch_it(store, serve):
    commit_events(store, "revenue", orders({"A": 0}, users=5))
    client = serve()
    with ExitStack() as stack:
        replies = [stack.enter_context(client.stream("GET", "/v1/live")) for _ in range(3)]
        cards = [LiveStream(reply).next("card") for reply in replies]
    assert cards[0]["value"]["n"] == 20
    assert cards[0] == cards[1] == cards[2]
    assert client.get("/v1/live?last=90s").status_code == 400


def test_views_over_the_limit_are_rejected_until_one_closes(store, serve, monkeypatch):
    monkeypatch.setattr(live, "MAX_VIEWS", 2)
    commit_events(store, "revenue", orders({"A": 0}))
    client = serve()

    def status_of(**parameters):
        with client.stream("GET", "/v1/metrics/revenue/live", params=parameters) as response:
            return response.status_code

    with live_stream(client, "revenue", where=["country:DE", "country:FR"], last="60m"):
        with live_stream(client, "revenue", stat="sum"):
            assert status_of(stat="std") == 429
            assert status_of(last="1h", where=["country:FR", "country:DE"]) == 200
        wait_for(lambda: status_of(stat="std") == 200, "the closed view to be released")


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("revenu/live", 404, "revenue"),
        ("revenue/live?stat=meen", 400, 'did you mean "mean"'),
        ("revenue/live?levle=0.9", 400, 'did you mean "level"'),
    ],
)
def test_an_invalid_request_gets_a_problem_and_no_stream(store, serve, path, status, words):
    commit_events(store, "revenue", orders({"A": 0}, users=2))
    response = serve().get(f"/v1/metrics/{path}")
    assert response.status_code == status
    assert words in response.json()["detail"]


def test_the_stream_reports_an_outage_and_then_its_end(tmp_path):
    events = orders({"A": 0})
    with RedisServer(tmp_path, "--appendonly", "yes", "--appendfsync", "always") as server:
        store = Store.open(server.url)
        commit_events(store, "revenue", events)
        with served(store) as client, live_stream(client, "revenue") as stream:
            stream.next("view")
            server.kill()
            assert stream.next("problem")["code"] == "store_unavailable"
            server.start()
            assert stream.next("status")["counted"] == len(events)


def test_the_stream_reports_a_dropped_metric(store, serve):
    commit_events(store, "revenue", orders({"A": 0}, users=2))
    with live_stream(serve(), "revenue") as stream:
        stream.next("view")
        store.drop("revenue")
        assert stream.next("problem")["code"] == "unknown_metric"


def test_streams_end_cleanly_when_the_server_stops(store):
    commit_events(store, "revenue", orders({"A": 0}, users=2))
    with ExitStack() as outliving:
        with served(store) as client:
            watcher = outliving.enter_context(http_client(str(client.base_url)))
            stream = outliving.enter_context(live_stream(watcher, "revenue"))
            stream.next("view")
        with pytest.raises(EOFError):
            stream.next("no such event")
