"""A live outcome equals the join of its events in pandas, however they arrive."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bootstream import DefinitionConflictError, UsageError
from bootstream.metrics.live import LiveMetric
from bootstream.operators.join import table
from bootstream.pipeline import split
from bootstream.store import Erasure
from tests.support.experiments import DAY, START, raw_events
from tests.support.joining import HOUR, WINDOWS, Feed, assert_joined, order, seen, value


def arriving(events, random, lateness, late_share):
    """With ids, in order of arrival: all a little late, some sent twice, and some very late."""
    events = events.assign(id=np.arange(len(events)))
    events = pd.concat([events, events.sample(frac=0.2, random_state=random)], ignore_index=True)
    is_late = random.random(len(events)) < late_share
    delay = random.random(len(events)) * np.where(is_late, 20 * DAY, lateness)
    events = events.assign(is_late=is_late, partition=random.choice(["p", "q"], len(events)))
    return events.iloc[np.argsort(events["ts"] + delay)]


class Admission:
    """The documented rule for which exposures count, one batch at a time."""

    def __init__(self):
        self.ids, self.placed, self.late = set(), [], []

    def add(self, batch, watermark):
        known = pd.DataFrame(self.placed, columns=batch.columns).groupby("user")
        first, variants = known["ts"].min(), known["variant"].nunique()
        for event in batch.to_dict("records"):
            if event["id"] not in self.ids:
                self.ids.add(event["id"])
                limit = min(watermark or -np.inf, first.get(event["user"], np.inf))
                is_late = event["ts"] < limit and variants.get(event["user"], 0) < 2
                (self.late if is_late else self.placed).append(event)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    outcome=st.fixed_dictionaries(
        {"aggregate": st.sampled_from(["sum", "count", "any", "max"])},
        optional={"within": st.just("3d"), "before": st.just("2d"), "cap": st.just(60)},
    ),
    ahead=st.sampled_from([0.02, 0.5, 0.98]),
    late_share=st.sampled_from([0, 0.1]),
    kept=st.sampled_from([1, 64]),
    sparse=st.booleans(),
)
def test_shuffled_repeated_and_late_events_of_two_sources_equal_the_pandas_join(
    store, monkeypatch, seed, outcome, ahead, late_share, kept, sparse
):
    monkeypatch.setattr(table, "MAX_KEPT_EVENTS", kept)
    random = np.random.default_rng(seed)
    exposures, orders = raw_events(120, seed)
    # Whole hours make ties, and events at the very ends of windows. Refunds make totals negative.
    for events in exposures, orders:
        events["ts"] -= events["ts"] % HOUR * (random.random(len(events)) < 0.7)
        events["ts"] -= (events["ts"] - START) % DAY * (random.random(len(events)) < 0.3)
    orders["total"] *= random.choice([1, 0, -1], len(orders), p=[0.8, 0.1, 0.1])
    ids = {"event_id": "id"}
    keys = {"group_by": "country", "lateness": "2d", "sparse": sparse} | ids
    feed, admission = Feed(store, outcome | ids, ("p", "q"), **keys), Admission()
    logs = {"seen": exposures, "orders": orders}
    logs = {source: arriving(log, random, 2 * DAY, late_share) for source, log in logs.items()}
    queues = {
        (source, partition): events
        for source, log in logs.items()
        for partition, events in log.groupby("partition")
    }
    while queues:
        chances = np.array([ahead if source == "seen" else 1 - ahead for source, _ in queues])
        source, partition = queue = list(queues)[
            random.choice(len(queues), p=chances / chances.sum())
        ]
        size = random.integers(1, 50 if source == "seen" else 120)  # there are more orders
        batch, queues[queue] = queues[queue][:size], queues[queue][size:]
        if queues[queue].empty:
            del queues[queue]
        if source == "seen":
            admission.add(batch, feed.watermark())
        feed.send(source, batch, partition)
        if source == "seen":
            feed.reach(int(batch["ts"].max()), partition)

    try:
        assert_joined(store, feed.name, pd.DataFrame(admission.placed), orders)
        status, sent = store.status(feed.name), sum(map(len, logs.values()))
        assert all(event["is_late"] for event in admission.late)
        assert status.rejects.get("late_exposure", 0) == status.rejected == len(admission.late)
        assert (status.read, status.duplicates) == (sent, sent - len(exposures) - len(orders))
        assert feed.watermark() > START + 5 * DAY
    finally:
        store.drop(feed.name)


def test_a_window_includes_its_start_and_not_its_end_to_the_microsecond(store):
    feed = Feed(store, {"within": "1h", "before": "1h"})
    times = [-HOUR - 1e-6, -HOUR, -1e-6, 0, HOUR - 1e-6, HOUR]
    feed.send("orders", [order("a", 0.5 + at, 2**n) for n, at in enumerate(times)])
    feed.send("seen", [seen("a", 0.5), seen("b", 0.5)])
    assert value(feed) == (2, 8 + 16)
    assert value(feed, "covariance") == (2, (8 + 16) * (2 + 4) / 2)


def test_an_entity_in_two_variants_leaves_both_and_is_warned_of_above_one_percent(store):
    feed = Feed(store)
    feed.send("seen", [seen(f"u{n}", 0) for n in range(100)])
    feed.send("orders", [order("u0", 5, 1000), order("u5", 5, 7)])
    for shared in (1, 2):
        feed.send("seen", [seen(f"u{shared - 1}", 9, "new")])
        status = store.status(feed.name)
        assert (status.entities, status.shared_entities) == (100, shared)
        assert value(feed) == (100 - shared, 7)
        answer = LiveMetric(store, feed.name).estimate(by="variant")
        assert [row.group for row in answer] == [{"variant": "control"}]
        assert [each.code for each in answer.warnings] == ["shared_entities"] * (shared - 1)


def test_a_bot_is_not_read_again_for_each_batch_and_its_exposure_can_still_move(store):
    feed, state = Feed(store, WINDOWS), []
    orders = pd.DataFrame({"user": "bot", "total": 1, "ts": START + np.arange(60_000) * 10})
    exposures = pd.DataFrame([seen("bot", 4 * DAY), seen("bot", 2 * DAY), seen("other", 0)])
    read = feed.writers["orders"].state.read_packed
    feed.writers["orders"].state.read_packed = lambda keys: state.append(read(keys)) or state[-1]
    for first in range(0, len(orders), 10_000):
        feed.send("orders", orders[first : first + 10_000])
        if first == 30_000:
            feed.send("seen", exposures[:1])
    assert max(len(found.data) for found in state) < 100
    feed.send("seen", exposures[1:])
    assert_joined(store, feed.name, exposures, orders)
    feed.reach(START + 30 * DAY)
    assert sorted(map(len, feed.records().values())) == [12, 28]


def test_a_commit_is_made_again_if_the_other_source_has_changed_an_entity(store):
    feed = Feed(store)
    commit, attempts = feed.writers["orders"].commit, []

    def after_the_other(*given):
        attempts.append(given)
        if len(attempts) == 1:
            feed.send("seen", [seen("a", 0)])
        commit(*given)

    feed.writers["orders"].commit = after_the_other
    feed.send("orders", [order("a", 1, 5)])
    assert (value(feed), len(attempts)) == ((1, 5), 2)


def test_an_exposure_is_late_if_the_watermark_passes_it_before_its_commit(store):
    feed, other = Feed(store), Feed(store)
    feed.send("orders", [order("b", 30 * DAY, 5)])
    commit = feed.writers["seen"].commit
    feed.writers["seen"].commit = lambda *given: other.reach(START + 9 * DAY) or commit(*given)
    feed.send("seen", [seen("a", DAY)])
    assert store.status(feed.name).rejects == {"late_exposure": 1}


@pytest.mark.parametrize(("largest", "has_interval"), [(1e6, True), (1e12, False)])
def test_a_huge_total_that_is_retracted_leaves_no_wrong_interval(store, largest, has_interval):
    feed, totals = Feed(store, sparse=False), np.arange(100) * 1.1
    feed.send("seen", [seen(n, 0) for n in range(101)])
    feed.send("orders", [order(n, 1, total) for n, total in enumerate([*totals, largest])])
    feed.send("seen", [seen(100, 0, "new")])
    (row,) = LiveMetric(store, feed.name).estimate()
    if has_interval:
        assert row.se**2 / row.design_effect == pytest.approx(totals.var(ddof=1) / 100)
    else:
        assert (row.low, row.warnings[0].code) == (None, "lost_precision")


def test_a_huge_covariate_leaves_no_wrong_interval_once_it_is_retracted(store):
    feed = Feed(store, {"before": "1d"}, sparse=False)
    feed.send("seen", [seen(n, 0) for n in range(101)])
    feed.send("orders", [order(n, at, n * 1.1) for n in range(100) for at in (-1, 1)])
    feed.send("orders", [order(100, -1, 1e12)])
    assert LiveMetric(store, feed.name).estimate()[0].low is not None
    feed.send("seen", [seen(100, 0, "new")])
    (row,) = LiveMetric(store, feed.name).estimate()
    assert (row.low, row.warnings[0].code) == (None, "lost_precision")


def test_an_outcome_is_stale_until_both_of_its_sources_are_read(store):
    feed = Feed(store)
    for source, writer in feed.writers.items():
        assert store.status(feed.name).stale
        writer.heartbeat(source, "consuming", "", 0, 0.0)
    assert not store.status(feed.name).stale


def test_a_large_batch_is_cut_into_commits(store, monkeypatch):
    monkeypatch.setattr(split, "MAX_COMMIT_BYTES", 200_000)
    feed, (exposures, orders) = Feed(store, WINDOWS), raw_events(200)
    feed.send("seen", exposures)
    feed.send("orders", orders)
    assert store.status(feed.name).commits > 5
    assert_joined(store, feed.name, exposures, orders)


def test_groups_past_the_limit_keep_their_variants_and_can_be_retracted(store):
    feed = Feed(store, group_by="country", max_groups=2)
    feed.send("seen", [seen(f"u{n}", 9, "AB"[n % 2], country=f"c{n}") for n in range(20)])
    feed.send("seen", [seen("u8", 0, "A", country="c0"), seen("u9", 0, "A", country="c30")])
    feed.send("orders", [order(f"u{n}", 10, 1) for n in range(20)])
    rows = LiveMetric(store, feed.name).estimate("sum", by=["variant", "country"])
    assert [(*row.group.values(), row.estimate) for row in rows] == [
        ("A", "c0", 2),
        ("A", "(other)", 8),
        ("B", "c1", 1),
        ("B", "(other)", 8),
    ]


@pytest.mark.parametrize(
    ("outcome", "keys", "named"),
    [
        ({"within": "1d"}, {}, "within"),
        ({"cap": 5}, {}, "cap"),
        ({"value": "net"}, {}, "the outcome's value"),
        ({"source": "seen"}, {}, "having two sources"),
        ({}, {"filter": {"event": "seen"}}, "filter"),
    ],
)
def test_a_key_that_changes_the_rows_conflicts(store, outcome, keys, named):
    Feed(store)
    Feed(store, {"better": "lower"}, lateness="2d", baseline="a", split="equal", horizon=9)
    with pytest.raises(DefinitionConflictError, match=f"differ in {named} "):
        Feed(store, outcome, **keys)


def test_an_outcome_cannot_be_erased(store):
    with pytest.raises(UsageError, match="is an outcome of an experiment"):
        Erasure(store, Feed(store).name, ["variant:control"])
