import time

import pytest

from bootstream_service.dashboard import overview
from bootstream_service.dashboard.overview import Overview
from tests.service.dashboard.views import LATENCY, requests, view_of
from tests.support.live_metrics import commit_events, mean_amount, orders


def cards_of(store):
    reader = Overview(store, "1h")
    while True:
        contents, cards = reader.refresh()
        if len(cards) == len(contents.metrics):
            return {card.name: card for card in cards}


def earlier(events, seconds):
    return [event | {"ts": event["ts"] - seconds} for event in events]


def test_a_card_has_the_windows_value_its_trend_and_its_change(store):
    now, before = orders({"A": 30, "B": 30}), earlier(orders({"A": 0}, seed=1), 3700)
    commit_events(store, "revenue", now + before, better="higher")
    card = cards_of(store)["revenue"]
    assert card.value.estimate == pytest.approx(mean_amount(now))
    assert card.change.estimate == pytest.approx(mean_amount(now) / mean_amount(before) - 1)
    assert (card.outcome, card.better, card.has_control) == ("higher", "higher", True)
    assert card.textbook == view_of(store, last="1h").textbook
    steps = [step for step in zip(card.trend.at, card.trend.estimate, strict=True) if step[1]]
    assert {at > 0.5 for at, _ in steps} == {False, True}
    assert all((value > 65) == (at > 0.5) for at, value in steps)


def test_a_metric_with_no_recent_events_or_no_windows_shows_all_time(store):
    old = earlier(orders({"A": 0}), 3 * 86400)
    commit_events(store, "old", old)
    commit_events(store, "per_user", orders({"A": 0}), distinct=True, stat="per_entity")
    commit_events(store, "new", orders({"A": 0}), value=None)
    commit_events(store, "empty", [])
    cards = cards_of(store)
    assert cards["old"].value.estimate == pytest.approx(mean_amount(old))
    assert [cards[name].all_time for name in ("old", "per_user", "new")] == [True, True, False]
    assert (cards["new"].change.estimate, cards["new"].outcome) == (None, "withheld")
    assert (cards["empty"].value.n, cards["empty"].problem) == (0, None)


def test_a_damaged_metric_says_so_in_its_own_card(store, valkey):
    commit_events(store, "damaged", orders({"A": 0}))
    commit_events(store, "latency", requests(3), **LATENCY)
    for key in valkey.client.scan_iter("*damaged*counts"):
        valkey.client.set(key, "not a hash")
    cards = cards_of(store)
    assert cards["damaged"].problem
    assert cards["latency"].value.n


def test_an_idle_metric_is_not_read_again(store, monkeypatch):
    commit_events(store, "revenue", orders({"A": 0}, users=5))
    began, reads, read_card = time.time() // 60, [], overview.read_card
    monkeypatch.setattr(
        overview, "read_card", lambda *a, **k: reads.append(a) or read_card(*a, **k)
    )
    monkeypatch.setattr(overview, "_MIN_WAIT", 0)
    monkeypatch.setattr(overview, "_WAIT_FACTOR", 0)
    reader = Overview(store, "1h")
    for _ in range(3):
        reader.refresh()
    assert 1 <= len(reads) <= 1 + time.time() // 60 - began
    commit_events(store, "revenue", orders({"A": 0}, users=5))
    assert reader.refresh()[1][0].value.n == 40


def test_a_slow_card_is_soon_read_again_while_its_history_arrives(store, monkeypatch):
    writer = commit_events(store, "revenue", orders({"A": 0}, users=5))
    monkeypatch.setattr(overview, "_MIN_WAIT", 0)
    monkeypatch.setattr(overview, "_WAIT_FACTOR", 1e9)
    writer.heartbeat("one", "consuming", "", None, 1e9)
    reader = Overview(store, "1h")
    reader.refresh()
    commit_events(store, "revenue", orders({"A": 0}, users=5))
    writer.heartbeat("one", "consuming", "", None, 0.01)
    assert reader.refresh()[1][0].value.n == 40
    commit_events(store, "revenue", orders({"A": 0}, users=5))
    assert reader.refresh()[1][0].value.n == 40


def test_the_first_card_does_not_wait_for_the_others(store):
    for name in "first", "second":
        commit_events(store, name, orders({"A": 0}, users=5))
    assert [card.name for card in Overview(store, "1h").refresh()[1]] == ["first"]
