import pytest

from tests.compatibility.comparison import differences, includes

ROW = {"estimate": 2.5, "n": 1, "low": None}


@pytest.mark.parametrize(
    ("recorded", "today"),
    [
        ([ROW], [ROW | {"added": 1}]),
        (1e6, 1e6 + 1e-5),
        (0.0, 1e-15),
        (includes("ac"), includes("abcd")),
    ],
)
def test_additions_and_rounding_are_no_break(recorded, today):
    assert not list(differences(recorded, today))


@pytest.mark.parametrize(
    ("recorded", "today"),
    [
        (ROW, {"estimate": 2.5, "n": 1}),
        (ROW, ROW | {"estimate": 2.5000001}),
        (ROW, ROW | {"estimate": float("nan")}),
        (ROW, ROW | {"n": 1.0}),
        (ROW, ROW | {"n": True}),
        (ROW, ROW | {"low": 0.0}),
        ("mean", "sum"),
        ([ROW], [ROW, ROW]),
        ([ROW], []),
        (includes("ab"), includes("ba")),
        (includes("ab"), includes("a")),
    ],
)
def test_a_loss_a_change_or_another_number_of_rows_is_a_break(recorded, today):
    assert len(list(differences(recorded, today))) == 1


def test_a_break_says_where_it_is():
    found = differences({"results": [ROW]}, {"results": [ROW | {"n": 2}]})
    assert list(found) == ["record / results[0] / n: was 1, is 2"]
