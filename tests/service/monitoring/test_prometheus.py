import subprocess
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from bootstream import UsageError
from bootstream.metrics.live import LiveMetric
from bootstream.store import Store
from bootstream_consumers import Health
from bootstream_service.monitoring import background
from bootstream_service.monitoring.background import BackgroundEstimates
from bootstream_service.monitoring.estimates import label_names
from bootstream_service.monitoring.prometheus import exposition
from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, mean_amount, orders
from tests.support.programs import require_program
from tests.support.redis import RedisServer, client_of
from tests.support.waiting import wait_for

CONSUMING = Health("shop", "consuming", ready=True, lag=7, events_read=90, commits=3)


class Scrape:
    def __init__(self, store, health=(), windows=(), estimates=None):
        estimates = estimates or (store and BackgroundEstimates(store, windows))
        self.text = exposition(estimates, health, {}).decode()
        families = text_string_to_metric_families(self.text)
        self.samples = [sample for family in families for sample in family.samples]

    def values(self, name, **labels):
        """As in PromQL, an absent label matches the empty text."""
        return [
            sample.value
            for sample in self.samples
            if sample.name == f"bootstream_{name}"
            and all(sample.labels.get(label, "") == text for label, text in labels.items())
        ]


def test_the_total_each_field_and_each_group_have_an_estimate_for_each_window(store):
    recent = orders({"A": 0, "B": 5})
    old = [event | {"ts": event["ts"] - 7200} for event in orders({"A": 30}, seed=1)]
    commit_events(store, "revenue", old + recent)
    scrape = Scrape(store, windows=["1h"])
    for window, events in (("all", old + recent), ("1h", recent)):
        for group in ({}, {"variant": "A"}, {"country": "FR"}, {"variant": "A", "country": "DE"}):
            labels = {f"group_{field}": value for field, value in group.items()}
            found = scrape.values("estimate", window=window, by=",".join(group), **labels)
            assert found == pytest.approx([mean_amount(events, **group)])
    (row,) = LiveMetric(store, "revenue").estimate()
    for part in ("low", "high", "se", "n"):
        assert scrape.values(f"estimate_{part}", window="all", by="") == [getattr(row, part)]


def test_a_null_bound_is_an_absent_sample(store):
    commit_events(store, "revenue", orders({"A": 0}, users=1))
    scrape = Scrape(store)
    assert scrape.values("estimate_n", by="") == [4]
    assert scrape.values("estimate_low") == scrape.values("estimate_high") == []


def test_promtool_accepts_awkward_names_and_no_two_series_collide(store):
    fields = ["metric", "geo.userCountry", "geo_user_country"]
    values = [*AWKWARD_GROUPS, "two\nlines", "(missing)", None]
    events = [e | dict.fromkeys(fields, e["variant"]) for e in orders(dict.fromkeys(values, 0), 9)]
    events.append(events[0] | {"amount": "n/a!"})
    notices = {"events_lost:1": "some", "events_lost:2": "more"}
    keys = {"group_by": fields, "quantiles": True, "distinct": True, "replicates": 20}
    commit_events(store, "revenue", events, notices, **keys)
    scrape = Scrape(store, [CONSUMING], ["1h", "60m"])
    command = [require_program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=scrape.text, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    series = [(sample.name, *sorted(sample.labels.items())) for sample in scrape.samples]
    assert len(series) == len(set(series))
    for value in values:
        labels = {"stat": "mean", "window": "all", "by": "metric", "group_metric": value or ""}
        assert scrape.values("estimate_n", metric="revenue", **labels) == [36]
    assert scrape.values("scrape_complete") == scrape.values("warning", code="events_lost") == [1]
    assert (
        scrape.values("events_total", outcome="rejected") == scrape.values("rejects_total") == [1]
    )


@given(st.lists(st.text("aA_.2é ", min_size=1, max_size=4), max_size=8, unique=True))
def test_any_fields_get_valid_labels_of_their_own(fields):
    names = set(label_names(tuple(fields)).values())
    assert len(names) == len(fields)
    assert all(name.isascii() and name.isidentifier() for name in names)


def test_a_damaged_metric_is_flagged_and_the_others_are_complete(store):
    commit_events(store, "broken", orders({"A": 0}))
    for key in client_of(store).scan_iter("*broken*", _type="list"):
        client_of(store).rpush(key, b"not sums")
    commit_events(store, "whole", orders({"A": 0}))
    scrape = Scrape(store)
    assert scrape.values("scrape_complete", metric="broken") == [0]
    assert scrape.values("scrape_complete", metric="whole") == scrape.values("store_up") == [1]
    assert scrape.values("estimate_n", by="") == [480]


def test_a_store_outage_still_reports_the_consumers(tmp_path):
    with RedisServer(tmp_path) as server:
        store = Store.open(server.url)
    scrape = Scrape(store, [CONSUMING])
    assert scrape.values("store_up") == [0]
    assert scrape.values("consumer_lag_messages", source="shop") == [7]


@pytest.fixture
def gate(monkeypatch):
    """Estimates are computed only while it is set, and a scrape does not wait for them."""
    opened, compute = threading.Event(), background.estimate_samples
    monkeypatch.setattr(background, "FIRST_SECONDS", 0)
    monkeypatch.setattr(background, "QUICK_SECONDS", 0)
    monkeypatch.setattr(
        background, "estimate_samples", lambda *given: opened.wait() and compute(*given)
    )
    yield opened
    opened.set()


def test_the_estimates_of_an_empty_metric_are_not_served_once_it_has_events(store, gate):
    commit_events(store, "revenue", orders({"A": 0})[:0])
    estimates = BackgroundEstimates(store, ["1h"])
    gate.set()
    wait_for(lambda: Scrape(store, estimates=estimates).values("scrape_complete") == [1])
    gate.clear()
    commit_events(store, "revenue", orders({"A": 0}))
    scrape = Scrape(store, estimates=estimates)
    assert (scrape.values("estimate_n"), scrape.values("scrape_complete")) == ([], [0])


def test_a_slow_metric_keeps_all_its_earlier_estimates_with_their_age(store, gate):
    commit_events(store, "revenue", orders({"A": 0}))
    estimates = BackgroundEstimates(store, ["1h", "1d"])
    scrape = Scrape(store, estimates=estimates)
    assert (scrape.values("estimate"), scrape.values("scrape_complete")) == ([], [0])
    assert scrape.values("events_total", outcome="counted") == [480]

    def counts():
        return Scrape(store, estimates=estimates).values("estimate_n", by="")

    gate.set()
    wait_for(lambda: counts() == [480] * 3, "the first estimates")
    gate.clear()
    began = time.monotonic()
    commit_events(store, "revenue", orders({"A": 0}, seed=1))
    least_age = round(time.monotonic() - began, 3)
    scrape = Scrape(store, estimates=estimates)
    assert scrape.values("estimate_n", by="") == [480] * 3
    assert scrape.values("scrape_complete") == [1]
    assert scrape.values("estimate_age_seconds")[0] >= least_age > 0
    gate.set()
    wait_for(lambda: counts() == [960] * 3, "new estimates")


def test_estimates_are_ready_before_the_first_scrape(store, monkeypatch):
    commit_events(store, "revenue", orders({"A": 0}))
    monkeypatch.setattr(background, "FIRST_SECONDS", 0)
    estimates = BackgroundEstimates(store, [])
    with estimates.kept_up():
        wait_for(lambda: estimates._computed, "the estimates")
        assert Scrape(store, estimates=estimates).values("estimate_n", by="") == [480]


def test_a_window_that_is_too_large_for_a_question_is_in_the_scrape(store, monkeypatch):
    commit_events(store, "revenue", orders({"A": 0}))
    monkeypatch.setattr("bootstream.cells.source.MAX_READ_BYTES", 1)
    with pytest.raises(UsageError, match="over the limit"):
        LiveMetric(store, "revenue").estimate(last="1h")
    assert Scrape(store, windows=["1h"]).values("estimate_n", by="", window="1h") == [480]


def test_a_metric_that_is_defined_anew_does_not_show_its_old_estimates(store, gate):
    commit_events(store, "revenue", orders({"A": 0}))
    estimates = BackgroundEstimates(store, [])
    gate.set()
    wait_for(lambda: Scrape(store, estimates=estimates).values("estimate"), "the estimates")
    gate.clear()
    store.drop("revenue")
    commit_events(store, "revenue", orders({"A": 0}), value="user_effect")
    assert Scrape(store, estimates=estimates).values("estimate") == []


def test_a_process_with_no_store_reports_its_consumers_alone():
    scrape = Scrape(None, [CONSUMING, Health("late")])
    assert scrape.values("consumer_ready") == [1, 0]
    assert scrape.values("consumer_state", source="shop", state="consuming") == [1]
    assert scrape.values("consumer_events_read_total", source="shop") == [90]
    assert scrape.values("consumer_lag_messages", source="late") == scrape.values("store_up") == []


def test_rejected_events_have_their_share_reason_and_remedy(store):
    good = orders({"A": 0})
    commit_events(store, "clean", good)
    commit_events(store, "revenue", good + [event | {"amount": None} for event in good[:120]])
    scrape = Scrape(store)
    assert scrape.values("warning", metric="revenue", code="rejected_events") == [1]
    (sample,) = (s for s in scrape.samples if s.name == "bootstream_rejected_events_ratio")
    assert (sample.value, sample.labels["reason"]) == (120 / 600, "missing_value")
    assert "send 0" in sample.labels["remedy"]


def test_a_metrics_own_stat_and_method_are_exported(store):
    commit_events(store, "revenue", orders({"A": 0}), stat="sum", method="normal")
    (row,) = LiveMetric(store, "revenue").estimate("sum", method="normal")
    assert Scrape(store).values("estimate_low", stat="sum", by="") == [row.low]
