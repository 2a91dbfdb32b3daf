"""Metrics that read one batch share its parsed columns, and get what each would get alone."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from bootstream.events import transform as transform_module
from bootstream.events.raw import RawEvents
from bootstream.events.shared_columns import SharedColumns
from bootstream.events.transform import transform
from bootstream.schema import Definition, Unreadable
from tests.support.events import columns

NOW = 1_800_000_000
EVENTS = st.fixed_dictionaries(
    {
        "y": st.sampled_from([1, 2, 2.5, "3", "bad", None]),
        "user": st.sampled_from([1, "1", "a", "b", "null", None]),
        "arm": st.sampled_from(["a", "a", "b", 1, "1.0", None, "x" * 300]),
        "kind": st.sampled_from(["view", "view", "view", "order"]),
        "ts": st.sampled_from([1_700_000_000, "2024-05-01T12:00:00Z", "soon", None]),
    }
)
METRICS = st.builds(
    Definition,
    value=st.sampled_from(["y", None]),
    entities=st.sampled_from([[], ["user"], ["user", "arm"]]),
    group_by=st.sampled_from([[], ["arm"], ["kind", "arm"], ["arm", "kind"]]),
    filter=st.sampled_from([{}, {"kind": "view"}, {"kind": "order"}, {"y": {"min": 2}}]),
    time=st.sampled_from(["ts", None]),
    seed=st.sampled_from([0, 1]),
)


def sharing(raw):
    return replace(raw, shared=SharedColumns(raw.frame))


def outcome(definition, raw, now):
    events, validation = transform(definition, raw, now=now)
    arrays = events.keys, events.numbers, events.group_index, events.times
    return [each.tolist() for each in arrays], events.groups, validation.tally()


@given(st.lists(EVENTS, min_size=1, max_size=12), st.lists(METRICS, min_size=2, max_size=6))
def test_a_metric_gets_the_same_events_as_from_parsing_only_its_own_rows(records, metrics):
    def raw():
        numbered = RawEvents.numbered(columns([*records, {}], records[0]))
        unreadable = {len(records): Unreadable("invalid_json")}
        return RawEvents(numbered.frame, numbered.position_keys, numbered.locate, unreadable)

    shared = sharing(raw())
    for definition in metrics:
        assert outcome(definition, shared, NOW) == outcome(definition, raw(), None)


def test_each_field_is_parsed_once_for_metrics_that_count_most_rows_or_the_same_rows(monkeypatch):
    calls = Counter()
    for name in ("read_numbers", "read_times", "read_entities", "read_texts"):

        def counting(column, parse=getattr(transform_module, name), **options):  # noqa: B008
            calls[column.name, len(column)] += 1
            return parse(column, **options)

        monkeypatch.setattr(transform_module, name, counting)
    numbers = np.arange(10)
    fields = {"y": numbers, "user": numbers, "arm": numbers % 2, "ts": NOW - numbers}
    raw = sharing(RawEvents.numbered(pl.DataFrame(fields | {"n": numbers})))
    for least in (0, 1, 4, 8, 8):
        keys = {
            "entities": "user",
            "group_by": "arm",
            "time": "ts",
            "filter": {"n": {"min": least}},
        }
        assert len(transform(Definition(value="y", **keys), raw, now=NOW)[0]) == 10 - least
    assert calls == {(field, rows): 1 for field in fields for rows in (10, 2)}


def test_subsets_are_kept_only_up_to_the_size_of_the_batch():
    whole = SharedColumns(pl.DataFrame({"y": range(10)}))
    subsets = [np.arange(first, first + 4) for first in range(3)]
    assert [whole.subset(rows) is whole.subset(rows) for rows in subsets] == [True, True, False]
