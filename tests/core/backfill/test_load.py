import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

from bootstream import Bootstrap
from bootstream.backfill.load import load
from bootstream.errors import DataError, StoreError
from bootstream.files.options import ReadOptions
from bootstream.metrics.live import LiveMetric
from bootstream.schema import Definition
from tests.support.redis import client_of

KEYS = {"value": "y", "entities": ["user"], "group_by": ["g"], "replicates": 20}
RANDOM = np.random.default_rng(2)
ROWS = pl.DataFrame(
    {
        "y": RANDOM.normal(size=300),
        "user": RANDOM.integers(0, 50, 300),
        "g": RANDOM.integers(0, 30, 300),
    }
)

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def writer(store):
    return lambda **keys: store.writer("m", Definition.parse(KEYS | keys))


@pytest.fixture
def path(tmp_path):
    ROWS.write_csv(tmp_path / "rows")
    return tmp_path / "rows"


def assert_holds(store, rows):
    expected = Bootstrap(**KEYS)
    expected.update(rows)
    [found] = LiveMetric(store, "m").replicates("sum").results
    assert found.replicates == pytest.approx(
        expected.replicates("sum").results[0].replicates, rel=1e-9
    )
    assert LiveMetric(store, "m").estimate().results[0].n == len(rows)


def before_commit(writer, number, action):
    """Make something happen just before one of the writer's commits."""
    commit, calls = writer.commit, []

    def counted(*given, **named):
        calls.append(None)
        if len(calls) == number:
            action()
        commit(*given, **named)

    writer.commit = counted
    return writer


def interrupt(writer, path):
    def fail():
        raise StoreError("gone")

    with pytest.raises(StoreError):
        load(before_commit(writer, 3, fail), path)


def test_the_same_content_counts_once_under_any_name(store, writer, path, tmp_path):
    first = load(writer(), path)
    assert (first.tally.counted, first.skipped, first.already_loaded) == (300, 0, False)
    (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
    (tmp_path / "resaved").write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    for copy in (path, tmp_path / "packed", tmp_path / "resaved"):
        again = load(writer(), copy)
        assert (again.tally.read, again.skipped, again.already_loaded) == (0, 300, True)
    assert_holds(store, ROWS)


def test_another_file_adds_its_rows(store, writer, path):
    for part in (ROWS[:100], ROWS[100:]):
        part.write_csv(path)
        load(writer(), path)
    assert_holds(store, ROWS)


def test_an_interrupted_load_resumes(store, writer, path):
    interrupt(writer(), path)
    done = LiveMetric(store, "m").estimate().results[0].n
    loaded = load(writer(), path)
    assert (loaded.resumed, loaded.skipped, loaded.tally.counted) == (True, done, 300 - done)
    assert_holds(store, ROWS)


def test_events_with_no_entity_get_the_same_weights_when_a_load_resumes(store, writer, path):
    interrupt(writer(entities=[]), path)
    load(writer(entities=[]), path)
    load(store.writer("whole", Definition.parse(KEYS | {"entities": []})), path)
    resumed, whole = (
        LiveMetric(store, name).replicates().results[0].replicates for name in ("m", "whole")
    )
    assert resumed == pytest.approx(whole, rel=1e-9)


def test_concurrent_loads_count_each_row_once(store, writer, path):
    with ThreadPoolExecutor(3) as pool:
        loads = list(pool.map(lambda own: load(own, path), [writer() for _ in range(3)]))
    assert sum(loaded.tally.counted for loaded in loads) == 300
    assert_holds(store, ROWS)


@pytest.mark.parametrize("form", ["csv", "ndjson", "json", "parquet", "excel"])
def test_a_file_that_has_grown_adds_only_its_new_rows(store, writer, tmp_path, form):
    path = tmp_path / "rows.xlsx"
    for height in (100, 200, 300):
        getattr(ROWS[:height], f"write_{form}")(path)
        loaded = load(writer(), path)
        assert (loaded.tally.counted, loaded.grown) == (100, height > 100)
    assert_holds(store, ROWS)


def test_a_grown_file_takes_over_from_an_interrupted_load(store, writer, path, tmp_path):
    ROWS[:250].write_csv(shorter := tmp_path / "shorter")
    interrupt(writer(), shorter)
    load(writer(), path)
    assert load(writer(), shorter).already_loaded
    assert_holds(store, ROWS)


@pytest.mark.parametrize(("begun", "overtaking", "commit"), [(300, 250, 1), (250, 300, 2)])
def test_concurrent_loads_of_two_versions_count_each_row_once(
    store, writer, tmp_path, begun, overtaking, commit
):
    ROWS[:begun].write_csv(tmp_path / "begun")
    ROWS[:overtaking].write_csv(tmp_path / "overtaking")
    overtaken = before_commit(writer(), commit, lambda: load(writer(), tmp_path / "overtaking"))
    load(overtaken, tmp_path / "begun")
    assert_holds(store, ROWS)


def test_rows_appended_during_a_load_wait_for_the_next(store, writer, path):
    ROWS[:200].write_csv(path)

    def append():
        with path.open("a") as file:
            file.write(ROWS[200:].write_csv(include_header=False))

    assert load(before_commit(writer(), 1, append), path).tally.counted == 200
    assert load(writer(), path).tally.counted == 100
    assert_holds(store, ROWS)


@pytest.mark.parametrize("changed", [ROWS[:30], pl.concat([ROWS[:250], ROWS[251:], ROWS[:9]])])
def test_a_shortened_or_edited_file_is_rejected(store, writer, path, changed):
    load(writer(), path)
    changed.write_csv(path)
    with pytest.raises(DataError, match="rows would count twice"):
        load(writer(), path)
    assert_holds(store, ROWS)


def test_an_ambiguous_cell_in_the_last_row_stops_the_load_before_any_commit(store, writer, path):
    path.write_text("y,user,g\n" + "1,u,a\n" * 500 + '"1,234",u,a\n')
    with pytest.raises(DataError, match="--decimal"):
        load(writer(), path)
    assert writer().positions() == {}
    assert load(writer(), path, ReadOptions(decimal="point")).tally.counted == 501


def test_a_file_with_nothing_to_count_is_not_marked_as_loaded(writer, path):
    path.write_text("y,user,g\nabc,u,a\n")
    with pytest.raises(DataError, match=r'\(line 2\) as invalid_value "abc"; nothing was loaded'):
        load(writer(), path)
    assert writer().positions() == {}


def test_a_commit_that_is_too_large_is_made_in_parts(store, writer, path, monkeypatch):
    monkeypatch.setattr("bootstream.pipeline.split.MAX_COMMIT_BYTES", 5000)
    limited, sizes = writer(), []
    commit = limited.commit

    def noted(delta, tally, *more):
        commit(delta, tally, *more)
        sizes.append(tally.read)

    limited.commit = noted
    load(limited, path)
    assert max(sizes) < 25  # a chunk has about 40 rows
    assert_holds(store, ROWS)


def test_a_load_starts_over_if_the_store_loses_the_metric(store, writer, path):
    load(before_commit(writer(), 3, client_of(store).flushall), path)
    assert_holds(store, ROWS)


def test_events_with_no_time_field_are_in_no_window(store, writer, path):
    load(writer(), path)
    assert LiveMetric(store, "m").estimate(last="1h").results[0].n == 0
    assert_holds(store, ROWS)


def test_a_metric_that_reads_no_field_counts_the_whole_rows(store, path):
    path.write_text(path.read_text() + "ragged\n1,2,3\n")
    loaded = load(store.writer("m", Definition(replicates=20)), path)
    assert (loaded.tally.counted, loaded.tally.rejects) == (301, {"ragged_row": 1})
    assert LiveMetric(store, "m").estimate("count").results[0].estimate == 301


def test_rows_that_may_be_misread_stay_reported_by_the_live_metric(store, writer, path):
    path.write_bytes(path.read_bytes() + b"1,2\n3,4,K\xf6ln\n")
    assert load(writer(), path).tally.flagged == {"short_rows": 1, "guessed_encoding": 1}
    answer = LiveMetric(store, "m").estimate(where="g:Köln")
    assert answer[0].estimate == 3
    assert {warning.code for warning in answer.warnings} == {"short_rows", "guessed_encoding"}
