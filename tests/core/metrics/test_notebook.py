"""What someone sees of answers, rejects and mistakes in a notebook."""

from pathlib import Path

import pytest

from bootstream import Bootstrap, DataError, UsageError


def orders():
    """A common fault fills the first batch, and a rarer one comes last."""
    first = [{"user": None, "amount": 1}] * 60 + [{"user": n, "amount": n} for n in range(100)]
    second = [{"user": None, "amount": 1}] * 30 + [{"user": 1, "amount": "$1,200.50"}] * 5
    return Bootstrap(value="amount", entities="user").update(first).update(second)


def test_a_rarer_reason_for_rejects_has_its_example_its_value_and_its_remedy():
    metric = orders()
    reasons = [each.reason for each in metric.tally.reject_examples]
    assert reasons == ["missing_entity"] * 19 + ["invalid_value"]
    (warning,) = metric.estimate().warnings
    assert '"$1,200.50"' in warning.message
    assert "plain number" in warning.message


def test_a_tally_shows_its_counts_in_a_few_lines():
    shown = repr(orders().tally)
    assert "'missing_entity': 90" in shown
    assert len(shown) < 200


def test_a_long_table_is_cut_and_says_how_much_is_left_out():
    shown = orders().replicates()._repr_html_()
    assert shown.count("<tr>") == 1 + 100
    assert "900 more rows" in shown


def test_a_mistake_shows_the_callers_line_and_the_message_alone():
    with pytest.raises(UsageError) as raised:
        orders().estimate("median")
    where, what = raised.value._render_traceback_()
    assert 'orders().estimate("median")' in where
    assert what == f"UsageError: {raised.value}"


@pytest.mark.parametrize("path", ["orders.csv", Path("orders.csv")])
def test_a_path_in_place_of_a_table_is_told_how_to_read_it(path):
    with pytest.raises(DataError, match="read_csv"):
        Bootstrap(value="amount").update(path)
