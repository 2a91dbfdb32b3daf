import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.errors import DataError
from tests.support.events import groups, rejects, values


@pytest.mark.parametrize(
    "text",
    [
        '{"y": 1}\n\n{"y": "2"}',
        '{"y": 1, "unread": NaN}\n{"y": 2}\n',
        '{"y": 1}{"y": 2}',
        '{\n "y": 1\n}\n{\n "y": 2\n}\n',
        '{"y": 1},\n{"y": 2}\n',
        '[{"Y": 1}, {"Y": 2},]',
        '[\n{"y": 1},\n{"y": 2}\n]',
        '[{"y": 1}]\n[{"y": 2}]\n',
        '{"count": 2, "links": [{"url": ""}], "data": {"rows": [{"y": 1}, {"y": 2}]}}',
        '{"data": [{"y": 1}]}\n{"data": [{"y": 2}]}\n'.replace("\n", " "),
        '{"y": 1, "items": [{"y": 5}]} {"y": 2}',
    ],
)
def test_events_are_found_however_they_are_wrapped(read, text):
    events, tally = read(text, value="y")
    assert (values(events), tally.read) == ([1, 2], 2)


def test_invalid_lines_are_rejected_with_their_line_numbers(read, small_chunks):
    deep = '{"y":' + "[" * 5000 + "]" * 5000 + "}"
    lines = ['"y": 0}', *['{"y": 1}'] * 300, "", '{"y":', "1}", "[1]", deep, '{"y": "x"}']
    events, tally = read("\n".join(lines), value="y")
    assert len(events) == 300
    assert rejects(tally) == [
        ("line 1", "invalid_json"),
        ("line 303", "invalid_json"),
        ("line 304", "invalid_json"),
        ("line 305", "not_an_object"),
        ("line 306", "invalid_json"),
        ("line 307", "invalid_value"),
    ]


def test_an_array_is_read_across_chunks_with_correct_line_numbers(read, small_chunks):
    items = [{"y": row, "g": '],[{"é' * (row % 9)} for row in range(400)]
    events, tally = read(
        json.dumps([*items, 123456, {"g": "a"}], indent=1), value="y", group_by="g"
    )
    assert values(events) == list(range(400))
    assert groups(events) == [item["g"] or None for item in items]
    assert rejects(tally) == [("line 1602", "not_an_object"), ("line 1603", "missing_value")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"y": 1},\n{"y": 2}', "line 2: this is not valid JSON .it ends too soon"),
        ('[{"y": 1},\n{"y": 2},', "line 2: this is not valid JSON .it ends too soon"),
        ('[{"y": 1}\n{"y": 2}]', "line 2: .*a comma is missing"),
        ('[{"y": 1},\n\n{y: 2}]', "line 3: this is not valid JSON"),
        ('// made today\n[\n {\n "y": 1\n }\n]', "line 1: this is not valid JSON"),
        ('[{"y": ' + "[" * 5000, "nested too deeply"),
        ('{"a": [{"y": 1}], "b": [{"y": 2}]}', 'both "a" and "b" hold events'),
        ('{"y": 2, "orders": [{"y": 1}, {"y": 5}]}', 'outer object or the items of its "orders"'),
        ('{"a": [{"yy": 1}]}', 'no event has a field "y"; did you mean "yy"'),
        ('{"yy": 1}\n{"yy": 2}\n', 'no event has a field "y"; did you mean "yy"'),
    ],
    ids=lambda text: text[:30],
)
def test_an_invalid_or_ambiguous_document_is_rejected(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text, value="y")


def test_a_wrapper_may_share_a_key_with_its_events(read):
    text = '{"g": "ok", "data": [{"g": "a", "y": 1}, {"g": "b", "y": 2}]}'
    assert groups(read(text, value="y", group_by="g")[0]) == ["a", "b"]


def test_objects_are_not_replaced_by_their_items_for_lack_of_an_optional_field(read):
    first = {"y": 100, "refunds": [{"y": 5, "g": "late"}]}
    with pytest.raises(DataError, match='outer object or the items of its "refunds"'):
        read(json.dumps(first) + json.dumps(first | {"g": "a"}), value="y", group_by="g")


def test_a_count_of_objects_that_each_hold_an_array_needs_a_field(read):
    order = json.dumps({"order": 1, "items": [{"sku": 1}, {"sku": 2}]}, indent=1)
    with pytest.raises(DataError, match='outer object or the items of its "items"'):
        read(order * 3)
    assert [read(order * 3, group_by=field)[1].counted for field in ("order", "sku")] == [3, 6]
    assert read(order)[1].counted == 2


def test_a_comma_after_a_line_is_harmless(read):
    assert values(read('{"y": 1}\n{"y": 2},\n{"y": 3}\n', value="y")[0]) == [1, 2, 3]


def test_a_field_may_first_appear_late(read, small_chunks):
    events, tally = read('{"a": 1}\n' * 500 + '{"b": {"y": 2}}\n', value="b.y")
    assert (values(events), tally.rejects) == ([2], {"missing_value": 500})


def test_a_filter_may_ask_for_a_field_that_no_event_has(read):
    assert read('[{"y": 1}]', filter={"refund": {"present": False}})[1].counted == 1


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("ygut"), inner),
    max_leaves=6,
)


@given(
    st.lists(st.binary(max_size=20) | ANY_JSON.map(lambda v: json.dumps(v).encode()), max_size=6)
)
def test_arbitrary_lines_among_good_events_lose_none_and_add_up(read, junk):
    good = b'{"y": 7, "g": "good one", "u": 1, "t": 1700000000}\n'
    content = good + b"".join(noise + b"\n" + good for noise in junk)
    keys = {"value": "y", "group_by": "g", "entities": "u", "time": "t"}
    events, tally = read(content, {"file_format": "jsonl", "encoding": "utf-8"}, **keys)
    assert groups(events).count("good one") == len(junk) + 1
    assert tally.read == sum(1 for line in content.splitlines() if line.strip())
    assert abs(events.numbers).max() <= 1e50


def test_a_comma_before_the_closing_brace_of_a_line_is_harmless(read):
    assert values(read('{"y": 1}\n{"y": 2}\n{"y": 3,}', value="y")[0]) == [1, 2, 3]
