"""Derived fields, against SQLite and against results worked out from SQL's rules."""

import math
import random
import sqlite3

import pandas as pd
import polars as pl
import pytest

from bootstream import Bootstrap
from bootstream.errors import BootstreamError, UsageError
from tests.support.events import groups, transformed, values
from tests.support.oracle import codes

FAILS = "fails"


def outcomes(expression, events, role="value"):
    """Each event's result: None where it has none, and `FAILS` where the expression fails."""
    numbered = [event | {"at": at} for at, event in enumerate(events)]
    fields = {"fields": {"x": expression}}
    if role == "value":
        kept, tally = transformed(numbered, value="x", group_by="at", **fields)
        found = dict(zip(map(int, groups(kept)), values(kept), strict=True))
    else:
        kept, tally = transformed(numbered, value="at", group_by="x", **fields)
        found = dict(zip(map(int, values(kept)), groups(kept), strict=True))
    assert set(tally.rejects) <= {"failed_expression", "missing_value"}
    failed = {int(r.position) for r in tally.reject_examples if r.reason == "failed_expression"}
    return [FAILS if at in failed else found.get(at) for at in range(len(events))]


def random_number(pick, depth):
    if not depth:
        return pick(["a", "b", "c", "a", "b", "2.0", "0.5", "(-3.0)", "0.0"])
    x, y = (random_number(pick, pick(range(depth))) for _ in range(2))
    test = random_test(pick, depth - 1)
    return pick(
        [
            *(f"({x} + {y})", f"({x} - {y})", f"({x} * {y})", f"({x} / NULLIF({y}, 0.0))"),
            *(f"ABS({x})", f"(-({x}))", f"ROUND({x})", f"COALESCE({x}, {y})"),
            *(f"LEAST({x}, {y})", f"GREATEST({x}, {y})", f"NULLIF({x}, {y})"),
            *(
                f"CASE WHEN {test} THEN {x} ELSE {y} END",
                f"CASE WHEN {test} THEN {x} END",
                f"({test} + 0.0)",
            ),
        ]
    )


def random_test(pick, depth):
    x, y = (random_number(pick, pick(range(depth + 1))) for _ in range(2))
    simple = [
        f"({x} {pick(['<', '<=', '>', '>=', '=', '<>'])} {y})",
        f"({x} IS {pick(['', 'NOT '])}NULL)",
        f"({x} {pick(['', 'NOT '])}IN (2.0, 4.0, {y}))",
        f"({x} {pick(['', 'NOT '])}BETWEEN 0.5 AND {y})",
    ]
    if not depth:
        return pick(simple)
    left, right = (random_test(pick, depth - 1) for _ in range(2))
    return pick([*simple, f"({left} AND {right})", f"({left} OR {right})", f"(NOT {left})"])


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions_give_what_sqlite_gives_for_numbers_and_for_text(seed):
    pick = random.Random(seed).choice
    rows = [[pick([None, 0.0, 0.5, 2.0, -2.5, 4.0]) for _ in "abc"] for _ in range(16)]
    events = [dict(zip("abc", row, strict=True)) for row in rows]
    as_text = [{k: pick([v, v and str(v)]) for k, v in event.items()} for event in events]
    database = sqlite3.connect(":memory:")
    for _ in range(40):
        expression = random_number(pick, 3)
        # SQLite's MIN and MAX of several arguments are null if one is.
        sql = expression.replace("LEAST", "MIN").replace("GREATEST", "MAX")
        query = f"SELECT {sql.replace(' / ', ' * 1.0 / ')} FROM (SELECT ? a, ? b, ? c)"
        expected = [database.execute(query, row).fetchone()[0] for row in rows]
        assert outcomes(expression, events) == pytest.approx(expected), expression
        assert outcomes(expression, as_text) == pytest.approx(expected), expression
    database.close()


NOON = "2026-03-02T12:00:00Z"
NUMBERS = [
    ("a >= 500", [200, "503", " 500 ", None, "ok", [500]], [0, 1, 1, None, FAILS, FAILS]),
    ("LEAST(a, 500)", [20, 900, None, ""], [20, 500, None, None]),
    ("LEAST(COALESCE(a, 0) / 100, 500)", [250, "90000", None, "free"], [2.5, 500, 0, FAILS]),
    ("1 / a", [4, 0], [0.25, FAILS]),
    ("a <> 0 AND 1 / a > 0.1", [4, 0], [1, 0]),
    ("CASE WHEN a > 0 THEN LN(a) ELSE 0 END", [math.e, 0, -1], [1, 0, 0]),
    ("LN(a)", [1, 0, -1], [0, FAILS, FAILS]),
    ("LOG10(a) + LOG2(8) + LOG(3, 9) + LOG1P(0)", [1000], [8]),
    ("SQRT(a) + POWER(a, 2) + EXP(0)", [4, -4, 1e40], [19, FAILS, FAILS]),
    ("ROUND(a)", [0.5, 1.5, 2.5, -2.5], [1, 2, 3, -3]),
    ("ROUND(a, 1) + ROUND(a, -2)", [149.26], [249.3]),
    ("FLOOR(a) * 10 + CEIL(a) + SIGN(a)", [1.5, -1.5], [13, -22]),
    (
        "ROUND(a, 2) IN (1.01, 0.29, -2.68, 1e30)",
        [1.005, 0.285, -2.675, 1e30, 1.0049],
        [1, 1, 1, 1, 0],
    ),
    ("a / 1000 > 0.7", [700, 701], [0, 1]),
    ("FLOOR(a / (60 * 60000))", [3_600_000, 3_599_999], [1, 0]),
    ("FLOOR(LOG10(a)) + FLOOR(LOG(5, 125))", [1000, 999, 1e15], [6, 5, 18]),
    ("a * (1 / 1000000000)", [2e9], [2]),
    ("IF(a > 0, 1, 2) / IF(a > 1, 4, 0)", [2, 1], [0.25, FAILS]),
    ("a + 1 % 0", [1], [FAILS]),
    (r"a LIKE 'add\_%' OR a ILIKE '_X.\%'", ["add_to", "adds", "éx.%", "éxy%"], [1, 0, 1, 0]),
    ("a NOT LIKE '%.0'", ["17.0", 17.0, "17.1"], [0, 1, 1]),
    (
        "a.e - a.s > INTERVAL '5 minutes'",
        [{"s": 17e11, "e": 17e11 + n} for n in (1e3, 4e5)],
        [0, 1],
    ),
    ("COALESCE(a.e - a.s, 0) / INTERVAL '1 minute'", [{"s": 17e11, "e": 17e11 + 6e4}], [1]),
    ("EXTRACT(EPOCH FROM a + 2 * INTERVAL '1 hour')", [17e11], [17e8 + 7200]),
    ("a % 3", [7, -7, 2**60], [1, -1, FAILS]),
    ("7 / 2 + CAST(a AS INT)", [1.9, -1.9], [4.5, 2.5]),
    ("COALESCE(TRY_CAST(a AS DOUBLE), -1)", ["2", "two"], [2, -1]),
    ("NULLIF(a, 'timeout')", [3, "timeout", "slow"], [3, None, FAILS]),
    ("a IN (404, 410)", [404, "410", "404.0", 200], [1, 1, 1, 0]),
    ("a = 'error'", ["error", "ok", 5, None], [1, 0, 0, None]),
    ("a = 9007199254740993", [9007199254740993, 9007199254740992], [1, 0]),
    ("a IS NULL", [None, "", 0, {"b": 1}], [1, 1, 0, 0]),
    ("a IS DISTINCT FROM 'x'", ["x", "y", None], [0, 1, 1]),
    ("NOT a", [True, "false", 1, 2], [0, 1, 0, FAILS]),
    ("a LIKE '/api/%' OR a ILIKE 'x_'", ["/api/a", "/API/a", "XY"], [1, 0, 1]),
    ("a ~ '^5..$'", [503, "404"], [1, 0]),
    ("LENGTH(a) + STRPOS(a, 'é')", ["café"], [8]),
    ("STARTS_WITH(a, 'x') AND ENDS_WITH(a, 'z')", ["xyz", "xy"], [1, 0]),
    ("REGEXP_EXTRACT(a, 'took ([0-9.]+) ms')", ["it took 2.5 ms", "no"], [2.5, None]),
    ("a.b[-1] + a.b[0]", [{"b": [1, 2, 4]}, {"b": []}], [5, None]),
    (f"a - TIMESTAMP '{NOON}'", ["2026-03-02T13:00:01.25+01:00", 1772452800_500], [1.25, 0.5]),
    (f"a > '{NOON}'", ["2026-03-02 12:00:01", 1772452799, "soon"], [1, 0, FAILS]),
    ("EXTRACT(HOUR FROM a + INTERVAL '90 minutes')", [NOON], [13]),
    ("EXTRACT(ISODOW FROM a) * 100 + EXTRACT(DOY FROM a)", [NOON], [161]),
]
TEXTS = [
    ("LOWER(TRIM(a)) || '!'", [" Hi ", 5, None], ["hi!", "5!", None]),
    ("CONCAT(UPPER(a), '-', 1)", ["x", None], ["X-1", "-1"]),
    ("SPLIT_PART(a, '/', 2)", ["/api/v1", "none"], ["api", None]),
    ("REGEXP_REPLACE(a, '[0-9]+', ':id', 'g')", ["/u/12/o/7"], ["/u/:id/o/:id"]),
    ("REGEXP_REPLACE(a, '[0-9]+', ':id')", ["/u/12/o/7"], ["/u/:id/o/:id"]),
    (
        "'iOS ' || a || '!'",
        ["17.0", 17.0, 17.5, "True"],
        ["iOS 17.0!", "iOS 17!", "iOS 17.5!", "iOS True!"],
    ),
    ("ROUND(a, 1)", [0.31, 0.69], ["0.3", "0.7"]),
    ("REPLACE(a, '.', '')", ["a.b.c"], ["abc"]),
    ("LEFT(a, 1) || 'xx'", [503, "404"], ["5xx", "4xx"]),
    ("SUBSTR(a, 2, 2) || RIGHT(a, 1)", ["abcde"], ["bce"]),
    ("CASE a WHEN 1 THEN 'one' WHEN 'b' THEN 'it''s' END", [1, "b", 3], ["one", "it's", None]),
    ("COALESCE(a, 'none')", ["007", 7, None], ["007", "7", "none"]),
    ("FLOOR(a / 100) * 100", [250], ["200"]),
    ("IF(a > 1, 'many', 'one')", [2, 1], ["many", "one"]),
]


@pytest.mark.parametrize(
    ("role", "expression", "given", "expected"),
    [("value", *case) for case in NUMBERS] + [("group", *case) for case in TEXTS],
)
def test_a_result_is_the_same_in_a_mixed_batch_and_alone(role, expression, given, expected):
    events = [{"a": value} for value in given]
    assert outcomes(expression, events, role) == pytest.approx(expected)
    assert [outcomes(expression, [each], role)[0] for each in events] == pytest.approx(expected)


@pytest.mark.parametrize(
    "expression",
    [
        *("a / 1000", "a / (7 * 3)", "a % 0.7", "a * 0.1 - 3", "ROUND(a, 2)", "ROUND(a * 99, -1)"),
        *("POWER(a, 3)", "POWER(a, 0.5)", "POWER(1.1, a)", "LOG10(a)", "LOG2(a)", "LOG(3, a)"),
        *("EXP(a)", "LN(a)", "SQRT(a)", "a / COALESCE(b, 10)", "EXTRACT(EPOCH FROM a - b2)"),
    ],
)
def test_no_bit_of_a_result_depends_on_the_size_of_its_batch(expression):
    draw = random.Random(0).uniform
    events = [{"a": draw(1, 99), "b": None, "b2": draw(1, 99)} for _ in range(30)]
    together = outcomes(expression, events)
    assert all(isinstance(each, float) for each in together)
    for size in 1, 2, 3:
        parts = [outcomes(expression, events[at : at + size]) for at in range(0, 30, size)]
        assert together == [each for part in parts for each in part]


def test_a_cell_that_is_read_as_a_number_keeps_its_text(read):
    fields = {"x": "CASE WHEN price LIKE '€%' THEN price * 2 ELSE price END"}
    assert values(read('n,price\n1,"€1,200.50"\n2,3.25\n', value="x", fields=fields)[0]) == [
        2401,
        3.25,
    ]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"x": "CONCAT_WS('-', a, b)"}, 'no function "CONCAT_WS"'),
        ({"x": "a::date + 1"}, "has no unit"),
        ({"x": "took > INTERVAL '1 hour'", "took": "a - b"}, "may not be in seconds"),
    ],
)
def test_what_would_be_misread_is_refused(fields, cause):
    with pytest.raises(UsageError, match=cause):
        Bootstrap(group_by="x", fields=fields)


def test_a_cast_that_forgives_is_another_definition(caplog):
    strict, forgiving = (
        Bootstrap(value="x", fields={"x": f"{cast}(a AS DOUBLE)"}) for cast in ("CAST", "TRY_CAST")
    )
    with pytest.raises(BootstreamError, match="fields"):
        strict + forgiving
    assert not caplog.records


def test_a_difference_of_two_fields_is_of_numbers_or_in_seconds():
    pairs = [(5, 3), ("2026-03-02T12:00:00.75Z", NOON), (NOON, 3), (None, NOON)]
    assert outcomes("a - b", [{"a": a, "b": b} for a, b in pairs]) == [2, 0.75, FAILS, None]


def test_a_derived_field_serves_in_every_role_and_may_use_another():
    fields = {
        "amount": "amount / 100",
        "who": "COALESCE(user, device)",
        "size": "CASE WHEN amount > 2 THEN 'large' ELSE 'small' END",
        "end": "start + INTERVAL '1 hour'",
        "is_real": "NOT STARTS_WITH(who, 'bot')",
    }
    events = [
        {"amount": 150, "user": "u", "start": NOON},
        {"amount": 300, "device": "u", "start": NOON},
        {"amount": "bad", "user": "bot1", "start": NOON},
    ]
    roles = {"value": "amount", "entities": "who", "group_by": "size", "time": "end"}
    kept, tally = transformed(events, fields=fields, filter={"is_real": True}, **roles)
    assert (values(kept), groups(kept)) == ([1.5, 3], ["small", "large"])
    assert kept.times.tolist() == [1772452800 + 3600] * 2
    assert kept.keys[0] == kept.keys[1]
    assert (tally.filtered, tally.rejected) == (1, 0)


def test_a_reject_names_the_derived_field_and_its_input_but_never_an_id():
    fields = {"slow": "ms > 100", "shard": "user % 10"}
    events = [{"ms": "fast", "user": 1}, {"ms": 1, "user": "ann@shop.example"}]
    _, tally = transformed(events, fields=fields, value="slow", entities="shard")
    assert [(each.field, each.detail) for each in tally.reject_examples] == [
        ("slow", '"ms" is not a number: "fast"'),
        ("shard", '"user" is not a number'),
    ]


def test_an_event_whose_filter_fails_is_rejected_and_not_filtered():
    _, tally = transformed([{"n": "x"}, {"n": 0}], fields={"f": "n > 0"}, filter={"f": True})
    assert (tally.filtered, tally.rejects) == (1, {"failed_expression": 1})


def test_files_and_frames_agree_with_pandas(read):
    table = pd.DataFrame({"cents": [100, None, 90_000, 250], "code": [200, 503, 500, 404]})
    keys = {"fields": {"x": "LEAST(COALESCE(cents, 0) / 100, 500) + (code >= 500)"}, "value": "x"}
    expected = ((table.cents.fillna(0) / 100).clip(upper=500) + (table.code >= 500)).tolist()
    for data in (table, pl.from_pandas(table)):
        assert values(transformed(data, **keys)[0]) == expected
    for content in (table.to_csv(), table.to_json(orient="records"), table.to_parquet()):
        assert values(read(content, **keys)[0]) == expected
    assert values(read("cents;code\n1.000,50;200\n", **keys)[0]) == [10.005]


def test_a_default_for_a_misspelt_field_gets_a_warning():
    metric = Bootstrap(value="x", fields={"x": "COALESCE(amuont, 0)"}, replicates=20)
    assert "missing_field" in codes(metric.update([{"amount": 1}] * 3).estimate())
