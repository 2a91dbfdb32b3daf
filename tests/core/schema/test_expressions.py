"""What is refused when a metric is defined."""

import pytest

from bootstream import Bootstrap, DataError, UsageError
from bootstream.schema import Definition
from bootstream.schema.expressions.program import MAX_FIELDS, MAX_LENGTH, MAX_NESTING


def define(expression, **more):
    return Definition.parse({"value": "x", "fields": {"x": expression, **more}})


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("a - AVG(a)", "an aggregate"),
        ("MIN(a, 5)", "use LEAST"),
        ("LAG(a) OVER (ORDER BY b)", "a window"),
        ("a IN (SELECT 1)", "a subquery"),
        ("read_csv('data.csv')", "a table function"),
        ("UNNEST(a)", "a table function"),
        ("NOW() - a", "the current time"),
        ("CURRENT_DATE > a", "the current time"),
        ("RANDOM() < 0.1", "a random value"),
        ("a >", "not one SQL expression"),
        ("a; b", "one SQL expression"),
        ("a = 'open", "not valid SQL"),
        (" ", "empty"),
        ("COALESE(a, 0)", 'did you mean "COALESCE"'),
        ("__import__('os')", "no function"),
        ("LOG(a)", "write LN"),
        ("a = NULL", "IS NULL"),
        ("'a' + 1", "used as a number"),
        ("a ~ '('", "not a valid regular expression"),
        ("a ~ b", "text in single quotes"),
        ("a + INTERVAL '1 month'", "not an interval"),
        ("a * 1e99", "past the limit"),
    ],
)
def test_the_message_names_the_field_and_the_cause(expression, cause):
    with pytest.raises(UsageError, match=f'fields: "x": .*{cause}'):
        define(expression)


def test_calls_that_double_the_parsers_work_at_each_level_are_stopped(monkeypatch):
    monkeypatch.setattr("bootstream.schema.expressions.syntax._MAX_NODES", 1000)
    with pytest.raises(UsageError, match=r'fields: "x": it is not .*SQL'):
        define("date(" * 30 + "a" + ")" * 30)


def test_a_mistake_in_a_field_that_is_not_used_is_refused_too():
    with pytest.raises(UsageError, match=r'"spare": .*no function'):
        define("a", spare="NOPE(a)")


def test_a_circle_is_refused():
    with pytest.raises(UsageError, match="x → y → x"):
        define("y + 1", y="x + 1")


def test_each_limit_allows_its_size_and_refuses_more():
    def nested(levels):
        return "ABS(" * levels + "a" + ")" * levels

    def more(count):
        return {f"f{at}": "1" for at in range(count - 1)}

    for expression in (nested(MAX_NESTING), "a".ljust(MAX_LENGTH)):
        assert define(expression, **more(MAX_FIELDS)).inputs == ("a",)
    for expression in (nested(MAX_NESTING + 1), nested(700), "+".join("a" * 1500)):
        with pytest.raises(UsageError, match=f"limit of {MAX_NESTING} levels"):
            define(expression)
    with pytest.raises(UsageError, match=f"the limit is {MAX_LENGTH:,}"):
        define("a".ljust(MAX_LENGTH + 1))
    with pytest.raises(UsageError, match=str(MAX_FIELDS)):
        define("a", **more(MAX_FIELDS + 1))


def test_fields_that_each_use_the_last_twice_compile_to_a_small_program():
    chain = {f"f{at}": f"LEAST(f{at + 1}, f{at + 1})" for at in range(15)}
    assert sum(len(str(step)) for step in define("f0", **chain).program.steps) < 20_000


def test_only_the_meaning_of_the_fields_in_use_can_conflict_with_stored_sums():
    stored = define("least(a,5)")
    assert not stored.differences(define('LEAST( "a", 5 ) -- capped', spare="b"))
    assert stored.differences(define("LEAST(a, 6)"))


def test_an_expression_in_place_of_a_field_gets_a_hint():
    with pytest.raises(DataError, match="give it a name in `fields`"):
        Bootstrap(value="status >= 500").update({"status": [200]})
