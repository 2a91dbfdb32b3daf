import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.events.factorize import factorize
from bootstream.kernel.keys import entity_keys
from bootstream.schema import as_text
from tests.support.events import groups, transformed


def keys(ids):
    return transformed({"id": ids}, entities=["id"])[0].keys[:, 0].tolist()


def hashed(texts):
    return entity_keys([text.encode() for text in texts], "id", 0).tolist()


@pytest.mark.parametrize("ids", [[42], [42.0], ["42"], ["42.00"], np.array([42], np.float32)])
def test_one_id_has_one_key_whatever_its_type(ids):
    assert keys(ids) == hashed(["42"])


def test_similar_ids_have_different_keys():
    ids = ["007", "7", "7.5", "7e0", "12e4567", " 7"]
    assert keys(ids) == hashed(ids)


@pytest.mark.parametrize("other", [1, 0.5, "a", None])
@pytest.mark.parametrize("large", [2**53 + 1, 2**64 + 1, 10**50 + 1])
def test_an_integer_id_of_any_size_stays_exact(large, other):
    assert keys([large, other])[0] == hashed([str(large)])[0]


def test_a_narrow_float_id_is_rejected_where_it_runs_out_of_integers():
    _, tally = transformed({"id": np.array([2**24 - 1, 2**24], np.float32)}, entities=["id"])
    assert (tally.counted, tally.rejects) == (1, {"inexact_entity": 1})


@pytest.mark.parametrize("levels", [10, 1000, 10**9])
def test_a_long_column_has_the_keys_of_its_ids(levels):
    texts = [str(id) for id in np.random.default_rng(0).integers(0, levels, 10_000)]
    assert keys([*texts, "5.0"]) == hashed([*texts, "5"])
    assert keys(list(map(int, texts))) == hashed(texts)


def test_all_spellings_of_a_boolean_are_one_group():
    events, _ = transformed({"g": [True, "True", "TRUE", "true", False, "FALSE"]}, group_by=["g"])
    assert events.groups == [("true",), ("false",)]


@given(
    st.lists(st.integers() | st.none())
    | st.lists(st.floats(-1e15, 1e15) | st.just(float("nan")))
    | st.lists(st.text("-.01a\n", max_size=5) | st.sampled_from(["True", "FALSE", "NA"]))
)
def test_a_column_is_formatted_like_each_of_its_values(given):
    assert groups(transformed({"g": given}, group_by=["g"])[0]) == [as_text(v) for v in given]


@pytest.mark.parametrize(("levels", "late"), [(3, 0), (3, 7), (60, 1), (5000, 0), (10**9, 0)])
def test_factorize_numbers_values_by_first_appearance(levels, late):
    given = [*np.random.default_rng(1).integers(0, levels, 50_000).tolist(), late]
    places = {}
    expected = [places.setdefault(value, len(places)) for value in given]
    firsts, index = factorize(pl.Series(given).cast(pl.String))
    assert index.tolist() == expected
    assert firsts.tolist() == np.unique(expected, return_index=True)[1].tolist()
