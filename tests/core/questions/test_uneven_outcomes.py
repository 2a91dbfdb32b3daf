import pytest

from bootstream.metrics.live import LiveExperiment
from tests.support.experiments import DAY
from tests.support.joining import Feed, seen

USERS = range(400)


def exposures(at, users=USERS):
    return [seen(user, at + user, ["control", "new"][user % 2]) for user in users]


def warnings_of(store):
    found = LiveExperiment(store, "test").scorecard().warnings
    return [
        (w.code, w.message) for w in found if w.code in ("outcome_behind", "definition_conflict")
    ]


@pytest.fixture
def feeds(store):
    first, added = (Feed(store, named=name, baseline="control") for name in ("first", "added"))
    first.send("seen", exposures(0))
    return first, added


def test_an_outcome_that_was_added_later_is_named_even_once_every_entity_has_returned(store, feeds):
    [(code, message)] = warnings_of(store)
    assert (code, message[:36]) == ("outcome_behind", "added: It has 0 of the 400 entities.")
    for feed in feeds:
        feed.send("seen", exposures(DAY))
    [(_, message)] = warnings_of(store)
    assert message.startswith("added: It has no exposure before 2026-01-02T00:00:00Z, when 400 ")


def test_one_early_entity_that_only_one_outcome_has_read_is_not_worth_a_warning(store, feeds):
    feeds[0].send("seen", exposures(-3 * DAY, [1000]))
    feeds[1].send("seen", exposures(0))
    assert warnings_of(store) == []


def test_an_outcome_that_is_not_read_or_that_conflicts_is_named(store, feeds):
    first, added = feeds
    added.send("seen", exposures(0))
    for source, writer in first.writers.items():
        writer.heartbeat(source, "consuming", "", 0, 0.0)
    [(code, message)] = warnings_of(store)
    assert (code, message[:27]) == ("outcome_behind", "added: It is not being read")
    added.writers["seen"].heartbeat("two", "conflict", "they differ in cap", None, 0.0)
    assert warnings_of(store) == [("definition_conflict", "added: they differ in cap")]
