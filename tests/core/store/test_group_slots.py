"""Groups past `max_groups`, and groups that come and go."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

from bootstream import Bootstrap
from bootstream.metrics.live import LiveMetric
from bootstream.store import export_metric, group_slots, import_metric
from tests.support import oracle
from tests.support.stored import assert_accounted
from tests.support.visits import (
    KEYS,
    MIDNIGHT,
    assert_holds,
    commit,
    consume,
    open_writer,
    replicates,
    sums_of,
    visits,
)

DAY = 86400
SHORT = {"minute": "5m", "hour": "2h", "day": "1d"}


def counts(answer):
    return {", ".join(row.group.values()): row.n for row in answer if row.n}


def pages(count, day, names):
    """Visits on a day, from each of the named countries in turn."""
    log = visits(count, seed=day, start=MIDNIGHT + day * DAY)
    return log.with_columns(country=pl.Series([names[at % len(names)] for at in range(count)]))


@pytest.mark.parametrize("fields", [["variant", "country"], ["country", "variant"]])
@pytest.mark.parametrize("live", [True, False])
def test_only_the_field_with_too_many_values_overflows(store, fields, live):
    log, keys = pages(400, 0, list(map(str, range(100)))), {"group_by": fields, "max_groups": 10}
    log = pl.concat([log, log[:30].with_columns(variant=pl.lit("late arm"))])
    metric = Bootstrap(**KEYS | keys).update(log)
    if live:
        consume(open_writer(store, **keys), log, 100)
        metric = LiveMetric(store, "spend")
        assert_holds(metric, log)
        assert oracle.codes(store.status("spend")) == {"too_many_groups"}
    arms = metric.estimate("count", by="variant")
    assert counts(arms) == dict(log["variant"].value_counts().rows())
    assert '"country". That changes no number' in arms.warnings[0].message
    for asked in ({"by": "country"}, {"where": "country:1"}):
        assert "missing from their own groups" in metric.estimate(**asked).warnings[0].message


def test_the_arms_survive_two_fields_with_too_many_values_in_bounded_room(store):
    log = visits(2000, users=10**6).with_columns(country=pl.int_range(2000))
    keys = {"group_by": ["user", "variant", "country"], "max_groups": 20, "distinct": False}
    consume(open_writer(store, **keys), log, 500)
    arms = LiveMetric(store, "spend").estimate("count", by="variant")
    assert counts(arms) == dict(log["variant"].value_counts().rows())
    assert store.status("spend").groups <= 20 + 2 * 32 + 1


@pytest.mark.parametrize("distinct", [False, True])
def test_idle_groups_give_up_their_slots_and_still_count_in_totals(
    store, backend, monkeypatch, tmp_path, distinct
):
    monkeypatch.setattr(group_slots, "FOLD_SECONDS", 0)
    keys = {"max_groups": 6, "retention": SHORT, "distinct": distinct, "quantiles": True}
    writers, log = [open_writer(store, **keys) for _ in range(2)], visits(0)
    for day in range(0, 18, 3):
        for events in (pages(20, day, ["home"]), pages(60, day, [f"{day}a", f"{day}b"])):
            log = pl.concat([log, events])
            commit(writers[day % 2], log, len(log) - len(events))
        if day == 9:  # an export goes on in the same way
            export_metric(store, "spend", tmp_path / "saved")
            store.drop("spend")
            import_metric(store, tmp_path / "saved")
            writers = [open_writer(store, **keys) for _ in range(2)]
        today = LiveMetric(store, "spend").estimate(
            "count", by="country", since=MIDNIGHT + day * DAY
        )
        assert (counts(today), today.warnings) == ({"home": 20, f"{day}a": 30, f"{day}b": 30}, [])
    metric = LiveMetric(store, "spend")
    assert_holds(metric, log)
    assert_accounted(backend, "spend")
    assert metric.estimate("median")[0].estimate == log["amount"].median()
    ever = metric.estimate("count", by="country")
    if distinct:  # Its entities cannot be added to those of another group.
        assert (len(counts(ever)), ever.warnings) == (13, [])
    else:
        assert counts(ever) == {"15a": 30, "15b": 30, "home": 120, "(other)": 300}
        assert oracle.codes(ever) == {"too_many_groups"}


def test_an_idle_group_keeps_its_slot_while_no_other_needs_it(store):
    writer = open_writer(store, max_groups=6, retention=SHORT, distinct=False)
    consume(writer, pl.concat([pages(20, 0, ["old"]), pages(40, 5, ["a", "b"])]), 20)
    writer.maintain(finish=True)
    answer = LiveMetric(store, "spend").estimate("count", by="country")
    assert counts(answer) == {"a": 20, "b": 20, "old": 20}


def test_with_no_time_tier_no_group_is_idle(store):
    off = dict.fromkeys(SHORT, "0")
    writer = open_writer(store, group_by="country", max_groups=1, retention=off, distinct=False)
    consume(writer, pl.concat([pages(20, 0, ["old"]), pages(40, 5, ["new"])]), 20)
    writer.maintain(finish=True)
    answer = LiveMetric(store, "spend").estimate("count", by="country")
    assert counts(answer) == {"old": 20, "(other)": 40}


def test_a_group_that_returns_to_a_writer_that_missed_its_release_keeps_its_sums(store):
    keys = {"group_by": "country", "max_groups": 2, "retention": SHORT, "distinct": False}
    stale, other = open_writer(store, **keys), open_writer(store, **keys)
    old = pl.concat([pages(20, 0, ["old"]), pages(20, 5, ["old"])])
    commit(stale, old, 0, 20)
    consume(other, pl.concat([pages(20, 5, ["a"]), pages(20, 5, ["b"])]), 20, "q")
    commit(stale, old, 20)
    other.maintain(finish=True)
    found = replicates(LiveMetric(store, "spend"), "sum", where="country:old")
    assert_allclose(found, sums_of(old))
