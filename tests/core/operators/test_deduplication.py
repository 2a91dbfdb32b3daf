"""An event id counts once, in memory and in files. tests/core/store has the live side."""

import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream import Bootstrap, DataError, UsageError

KEYS = {"value": "n", "time": "ts", "event_id": "id", "deduplicate_for": "1m", "replicates": 20}
START = 1_767_225_600


def first_of_each(events):
    counted, kept = {}, []
    for event in events:
        if event["id"] not in counted or abs(event["ts"] - counted[event["id"]]) > 60:
            counted[event["id"]] = event["ts"]
            kept.append(event)
    return kept


@given(
    st.lists(st.tuples(st.integers(0, 5), st.sampled_from([0, 30, 60, 61, 200])), min_size=1),
    st.integers(1, 9),
)
def test_batches_of_any_size_count_what_one_loop_does(pairs, size):
    events = [{"id": i, "ts": START + ts, "n": at * at} for at, (i, ts) in enumerate(pairs)]
    metric, kept = Bootstrap(**KEYS), first_of_each(events)
    for at in range(0, len(events), size):
        metric = pickle.loads(pickle.dumps(metric.update(events[at : at + size])))
    assert metric.estimate("sum").results[0].estimate == pytest.approx(sum(e["n"] for e in kept))
    repeats = len(events) - len(kept)
    assert (metric.tally.filtered, metric.tally.duplicates) == (repeats, repeats)


def test_an_event_with_no_id_of_its_own_is_rejected_and_a_reject_uses_up_no_id():
    ids = [None, "undefined", "undefined", [1]]
    events = [{"id": each, "n": 1} for each in ids] + [{"id": 7, "n": "x"}, {"id": 7, "n": 5}]
    metric = Bootstrap(value="n", event_id="id").update([*events, {"id": "7", "n": 5}])
    assert (metric.tally.counted, metric.tally.duplicates) == (1, 1)
    assert metric.tally.rejects == {
        "missing_event_id": 1,
        "placeholder_event_id": 2,
        "invalid_event_id": 1,
        "invalid_value": 1,
    }


def test_bootstraps_add_unless_they_share_an_id():
    def of(*ids):
        return Bootstrap(value="id", event_id="id").update({"id": ids})

    assert (of(1, 2) + of(3)).update({"id": [1, 3, 4]}).tally.counted == 4
    with pytest.raises(DataError, match="event_id"):
        of(1, 2) + of(2)


@pytest.mark.usefixtures("small_chunks")
def test_a_question_on_files_counts_an_id_once_across_them(cli, tmp_path):
    for name, numbers in (("a.csv", range(400)), ("b.csv", range(300, 500))):
        (tmp_path / name).write_text("id,n\n" + "".join(f"e{n},{n}\n" for n in numbers))
    flags = ["--value", "n", "--event-id", "id", "--stat", "sum", "--json"]
    (row,) = json.loads(cli("estimate", "a.csv", "b.csv", *flags).stdout)["results"]
    assert (row["n"], row["estimate"]) == (500, pytest.approx(sum(range(500))))


def test_a_window_needs_an_id_and_a_length():
    for keys in ({"deduplicate_for": "1h"}, {"event_id": "id", "deduplicate_for": "0"}):
        with pytest.raises(UsageError, match="deduplicate_for"):
            Bootstrap(**keys)
