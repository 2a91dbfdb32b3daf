"""An answer says what it leaves out, and why it is empty: on a live metric, a frame and a file."""

import time
import unicodedata
from itertools import count

import polars as pl
import pytest

from bootstream import Bootstrap
from bootstream.files.reader import Files
from bootstream.metrics.file import FileMetric
from bootstream.metrics.live import LiveMetric
from bootstream.schema import Definition
from tests.support.live_metrics import commit_events
from tests.support.oracle import codes

HOUR, DAY = 3600, 86_400
NOW = int(time.time())
KEYS = {"value": "amount", "entities": ["user"], "group_by": ["variant"], "time": "ts"}
COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "Orléans") for form in ("NFC", "NFD"))


def events(n, **fields):
    usual = [{"user": f"u{i}", "variant": "AB"[i % 2], "amount": i % 7} for i in range(n)]
    return [event | {"ts": NOW - 60 * i} | fields for i, event in enumerate(usual)]


def message(answer, code):
    (found,) = (warning.message for warning in answer.warnings if warning.code == code)
    return found


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    monkeypatch.setattr("time.time", lambda: NOW)


@pytest.fixture
def live(store):
    names = (f"metric{number}" for number in count())

    def make(*batches, **keys):
        store.writer(name := next(names), Definition(**KEYS | {"replicates": 200} | keys))
        for batch in batches:
            commit_events(store, name, batch, **KEYS | keys)
        return LiveMetric(store, name)

    return make


def frame(*batches, **keys):
    metric = Bootstrap(**KEYS | keys)
    for batch in batches:
        metric.update(batch)
    return metric


@pytest.fixture
def file(tmp_path):
    paths = (tmp_path / f"{number}.parquet" for number in count())

    def make(*batches, **keys):
        rows = [event for batch in batches for event in batch]
        pl.DataFrame(rows, infer_schema_length=None).write_parquet(path := next(paths))
        return FileMetric(Files([path]), KEYS | keys)

    return make


@pytest.fixture(params=["live", "frame", "file"])
def metric(request):
    return frame if request.param == "frame" else request.getfixturevalue(request.param)


def test_every_live_answer_has_the_share_reason_and_remedy_of_its_rejects(live):
    bad = events(140, amount=None) + events(10, ts="soon")
    metric = live(events(50) + bad + events(800, variant="C"), filter={"variant": ["A", "B"]})
    for answer in metric.status(), metric.estimate(), metric.compare(last="1h"), metric.series():
        text = message(answer, "rejected_events")
        assert all(part in text for part in ("75%", "150 of 200", "missing_value", "send 0"))


def test_rejects_are_reported_from_one_in_a_hundred(live):
    assert codes(live(events(99) + events(1, amount="x")).estimate()) == {"rejected_events"}
    assert not codes(live(events(100) + events(1, amount="x")).estimate())


def test_a_window_reports_recent_rejects_that_the_metrics_long_life_would_hide(store, monkeypatch):
    def read(hours_ago, batch):
        with monkeypatch.context() as clock:
            clock.setattr("time.time", lambda: NOW - hours_ago * HOUR)
            commit_events(store, "old", [e | {"ts": time.time()} for e in batch], **KEYS)
        return LiveMetric(store, "old")

    read(53, events(20_000))  # 48 hours before the next, so they share a field of the store
    metric = read(5, events(30) + events(70, amount=None))
    assert "(70 of 100)" in message(metric.estimate(last="6h"), "rejected_events")
    assert not codes(metric.estimate()) | codes(metric.status())
    read(0, events(200))
    assert "(70 of 300)" in message(metric.estimate(last="6h"), "rejected_events")
    assert not codes(metric.estimate(last="15m"))
    read(0, events(50, ts="soon", amount="x"))
    assert "invalid_value" in message(metric.estimate(last="15m"), "rejected_events")
    assert metric.status().rejected_events.share == 50 / 250


def test_an_answer_with_no_rows_says_why(live):
    assert "No event has been read" in message(live().estimate(by="variant"), "no_data")
    assert "no rows" in message(frame().estimate(by="variant"), "no_data")
    assert codes(live(events(5, amount=None)).estimate(by="variant")) == {"rejected_events"}
    assert codes(live(events(5), filter={"variant": "C"}).estimate(by="variant")) == {
        "all_filtered"
    }


def test_an_empty_window_says_where_the_events_are(metric):
    sample = metric(events(1, ts=NOW - HOUR), events(1, ts=NOW, variant="B"))
    for asked in (
        {"until": NOW - 2 * HOUR},
        {"since": NOW - 2400, "until": NOW - 1200},
        {"last": "10m", "where": "variant:A"},
    ):
        assert "The metric's events run from" in message(sample.estimate(**asked), "no_data")
    assert not codes(sample.estimate(last="10m"))


def test_days_that_are_counted_in_1970_name_time_format(live):
    days = [events(1, ts=day, amount=v)[0] for day, v in ((20522, 1), (20522, 2), (20523, 4))]
    for answer in live(days).estimate(), live(days).status(), frame(days).series():
        assert "time_format" in message(answer, "implausible_time")
    for make in live, frame:
        answer = make(days, time_format="days").series("sum", step="1d")
        assert [(row.since.day, row.estimate) for row in answer] == [(10, 3), (11, 4)]
        assert not codes(answer)


@pytest.mark.parametrize("stray_first", [False, True])
def test_an_event_some_hours_ahead_expires_nothing(live, stray_first):
    batches = [events(180), events(1, ts=NOW + 8 * HOUR)][:: -1 if stray_first else 1]
    for make in live, frame:
        answer = make(*batches).estimate("count", since=NOW - 14 * 60, until=NOW + 1)
        assert (answer[0].n, codes(answer)) == (15, set())


@pytest.mark.parametrize("stray_first", [False, True])
@pytest.mark.parametrize("asked", [{}, {"step": "5m"}, {"cumulative": True}, {"last": "7h"}])
def test_an_event_at_time_zero_leaves_a_series_as_it_was(live, asked, stray_first):
    batches = [events(180), events(1, ts=0)][:: -1 if stray_first else 1]
    for make in live, frame:
        found, expected = (make(*each).series(**asked) for each in (batches, [events(180)]))
        assert [(r.n, r.estimate) for r in found if r.n] == [
            (row.n, pytest.approx(row.estimate)) for row in expected if row.n
        ]
        assert len(found) == len(expected)
        assert codes(found) == (set() if "last" in asked else {"retention"})


@pytest.mark.parametrize("stray_first", [False, True])
@pytest.mark.parametrize(
    "newest", [NOW - 900 * DAY, NOW, NOW + 900 * DAY], ids=["past", "now", "future"]
)
def test_an_event_in_the_year_3000_leaves_the_other_windows_intact(file, newest, stray_first):
    usual = [event | {"ts": event["ts"] - NOW + newest} for event in events(180)]
    batches = [usual, events(1, ts=32_503_680_000)][:: -1 if stray_first else 1]
    for make in frame, file:
        found, expected = make(*batches), make(usual)
        assert found.estimate("count")[0].n == 181
        assert found.estimate(last="15m")[0].n == expected.estimate(last="15m")[0].n > 0
        assert [row.n for row in found.series()] == [row.n for row in expected.series()]
        assert "3000-01-01" in message(found.series(), "implausible_time")


@pytest.mark.parametrize(("strays", "ahead"), [(1, 300 * DAY), (150, 900 * 365 * DAY)])
def test_stray_future_events_are_only_in_a_window_that_names_its_end(file, strays, ahead):
    late = [event | {"ts": event["ts"] + ahead} for event in events(strays)]
    for make in frame, file:
        metric = make(events(180), late)
        answer = metric.estimate(last="1m")
        assert (0 < answer[0].n < 3, codes(answer)) == (True, {"implausible_time"})
        answer = metric.estimate(since=NOW + ahead - 299 * DAY, until=NOW + ahead + DAY)
        assert (answer[0].n, codes(answer)) == (strays, set())


def test_sparse_dates_that_reach_into_the_future_are_all_in_an_open_window(file):
    years = [events(1, ts=NOW + year * 365 * DAY) for year in (-6, -1, 4, 9)]
    assert file(*years).estimate(since=NOW - 800 * DAY)[0].n == 3


def test_simulated_events_in_the_future_still_expire():
    future = [event | {"ts": NOW + 30 * DAY + 60 * i} for i, event in enumerate(events(1000))]
    metric = frame(*(future[at : at + 50] for at in range(0, 1000, 50)), replicates=20)
    assert "retention" in codes(metric.series(step="1m"))
    assert metric.estimate(last="1h")[0].n in (60, 61)


@pytest.mark.parametrize(
    "placeholder", ["undefined", "NULL", "Anonymous", "00000000-0000-0000-0000-000000000000"]
)
def test_a_placeholder_id_is_counted_and_reported(metric, placeholder):
    answer = metric(events(100), events(10, user=placeholder)).estimate()
    assert answer[0].n == 110
    assert message(answer, "placeholder_entity").startswith("10 of 110 events")
    assert not codes(metric(events(300) + events(2, user=placeholder)).estimate())


def test_conversion_among_events_that_all_convert_is_reported(metric):
    assert codes(metric(events(50, amount=1), distinct=True).compare("conversion")) == {
        "all_events_convert"
    }
    assert not codes(metric(events(50), distinct=True).compare("conversion"))


def test_entities_in_both_arms_of_an_experiment_are_reported(metric):
    both = metric(events(90, variant="A")[:60], events(90, variant="B")[30:], distinct=True)
    for where in (), ("variant:A", "variant:B"):
        text = message(both.compare(split="equal", where=where), "shared_entities")
        assert text.startswith("30 of 90 entities")
    assert not codes(both.compare())  # without a split, it may be a paired comparison
    assert not codes(metric(events(90), distinct=True).compare(split="equal"))


@pytest.mark.parametrize(("stat", "effect"), [("ratio", "difference"), ("sum", "relative")])
def test_a_table_of_counts_is_told_that_rows_are_events(metric, stat, effect):
    counts = [event | {"visitors": 5000} for event in events(2, amount=400)]
    row = metric(counts, denominator="visitors", entities=[]).compare(stat, effect=effect)[0]
    assert codes(row) == {"few_entities"}
    assert "rows are events, not counts" in message(row, "few_entities")


def test_group_values_that_print_alike_are_one_group(metric):
    rows = events(1, variant=COMPOSED, amount=1) + events(1, variant=DECOMPOSED, amount=3)
    sample = metric(rows + events(1), filter={"variant": [DECOMPOSED, "A"]})
    for spelling in COMPOSED, DECOMPOSED:
        answer = sample.estimate(by="variant", where=f"variant:{spelling}")
        assert [(row.group["variant"], row.estimate) for row in answer] == [(COMPOSED, 2)]
        assert not codes(answer)
        assert sample.compare(baseline=spelling)[0].baseline_estimate == 2


def test_groups_that_differ_only_in_spaces_are_reported(metric):
    sample = metric(events(10), events(1, variant=" A"))
    assert '" A" and "A"' in message(sample.estimate(by="variant"), "similar_groups")
    assert not codes(sample.estimate())


def test_ids_that_print_alike_stay_two_entities(metric):
    rows = events(1, user=COMPOSED, amount=1) + events(1, user=DECOMPOSED, amount=3)
    assert metric(rows, distinct=True).estimate("per_entity")[0].estimate == 2


def test_a_group_that_was_stored_decomposed_stays_and_goes_on_counting(store, monkeypatch):
    with monkeypatch.context() as as_in_version_0_1:
        as_in_version_0_1.setattr(
            "polars.series.string.StringNameSpace.normalize",
            lambda s, _: pl.Series._from_pyseries(s._s),
        )
        commit_events(store, "old", events(2, variant=DECOMPOSED), **KEYS)
    commit_events(store, "old", events(1, variant=COMPOSED) + events(1, variant=DECOMPOSED), **KEYS)
    for spelling in COMPOSED, DECOMPOSED:
        answer = LiveMetric(store, "old").estimate(by="variant", where=f"variant:{spelling}")
        assert [(row.group["variant"], row.n) for row in answer] == [(DECOMPOSED, 4)]
