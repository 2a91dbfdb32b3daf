import datetime as dt

import pytest

from bootstream.errors import DataError
from bootstream.kernel.keys import entity_keys
from tests.support.events import groups, rejects, values


def column(cells, separator=","):
    return f"c{separator}other\n" + "".join(f'"{cell}"{separator}x\n' for cell in cells)


def seconds(*moments):
    return [dt.datetime.fromisoformat(f"{moment}+00:00").timestamp() for moment in moments]


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234", "1.234", "7"], [1234.5, 1234, 1.234, 7]),
        (["1.234,5", "1,234", "1.234", "7"], [1234.5, 1.234, 1234, 7]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "12,34,567"], [1234, 1234567]),
        (["0,123", "1,234", "1,5E-03"], [0.123, 1.234, 0.0015]),
        (["0.123", "1.234"], [0.123, 1.234]),
        (["1 234,5", "1\u202f234", "1'234"], [1234.5, 1234, 1234]),
        (["$1.5", "-$2", "$-3", "($4.50)", "$(5)", "6 USD"], [1.5, -2, -3, -4.5, -5, 6]),
        (["1,5 €", "−2 €", "3-"], [1.5, -2, -3]),
        (["12.5%", "7 %"], [0.125, 0.07]),
        (["yes", "No", "TRUE", "f"], [1, 0, 1, 0]),
        (["1.5", "2,5"], [1.5, 2.5]),
        (["１２．５", "－３"], [12.5, -3]),
        (["0.5", "1,234E+05"], [0.5, 123400]),
    ],
)
def test_the_decimal_mark_is_inferred_from_the_column(read, cells, expected, separator):
    assert values(read(column(cells, separator), value="c")[0]) == expected


@pytest.mark.parametrize(
    ("cells", "separator", "point", "comma"),
    [
        (["7", "1,234"], ",", [7, 1234], [7, 1.234]),
        (["7", "1.234"], ";", [7, 1.234], [7, 1234]),
        (["7", "$1,234"], "\t", [7, 1234], [7, 1.234]),
        (["1.5", "1.234", "2,5"], ",", [1.5, 1.234], [1234, 2.5]),
    ],
)
def test_an_ambiguous_number_needs_a_flag(read, cells, separator, point, comma):
    text = column(cells, separator)
    with pytest.raises(DataError, match=r'1.234" \(line 3\).*--decimal point or --decimal comma'):
        read(text, value="c")
    assert values(read(text, {"decimal": "point"}, value="c")[0]) == point
    assert values(read(text, {"decimal": "comma"}, value="c")[0]) == comma


def test_a_point_is_decimal_in_a_comma_separated_file(read):
    assert values(read("c\n7\n1.234\n", value="c")[0]) == [7, 1.234]


@pytest.mark.parametrize("cell", ["1,23,4", "1.2.3", "12 34", "(5", "--5", "5 kg", "1-2"])
def test_text_that_is_almost_a_number_is_rejected_as_it_was_written(read, cell):
    _, tally = read(column(["1.5", cell]), value="c")
    assert [(r.reason, r.detail) for r in tally.reject_examples] == [("invalid_value", f'"{cell}"')]


def test_two_currencies_are_not_added_up(read):
    with pytest.raises(DataError, match=r'"\$1" \(line 2\) and "€2" \(line 3\)'):
        read(column(["$1", "€2"]), value="c")


@pytest.mark.parametrize("order", [1, -1])
def test_percentages_with_and_without_their_sign_are_not_mixed(read, small_chunks, order):
    assert values(read(column(["12.5%", "0.25", "0"]), value="c")[0]) == [0.125, 0.25, 0]
    with pytest.raises(DataError, match=r'"12.5%" .* is a percentage, and "30" '):
        read(column(["12.5%", *["0"] * 500, "30"][::order]), value="c")


def test_a_vector_of_columns_reads_decimal_commas(read):
    events, _ = read("a;b\n1,5;2\n3;4,25\n", vector=["a", "b"])
    assert events.vectors.tolist() == [[1.5, 2], [3, 4.25]]


def test_the_last_row_can_resolve_an_ambiguous_first_row(read, small_chunks):
    assert values(read(column(["1.234"] * 500 + ["1,5"], ";"), value="c")[0])[0] == 1234
    events, _ = read(column(["01/02/2024"] * 500 + ["01/13/2024"]), time="c")
    assert [events.times[0]] == seconds("2024-01-02T00:00")


def test_a_column_may_change_its_format_in_a_later_chunk(read, small_chunks):
    cells = [*["1"] * 500, *["2.5"] * 500, "$1,000.25", "NA"]
    events, tally = read(column(cells), value="c")
    assert values(events) == [*[1] * 500, *[2.5] * 500, 1000.25]
    assert rejects(tally) == [("line 1003", "missing_value")]


def test_a_late_decimal_comma_makes_earlier_points_ambiguous(read, small_chunks):
    with pytest.raises(DataError, match=r'"1.234" \(line 2\).*"2,5" \(line 502\)'):
        read(column(["1.234"] * 500 + ["2,5"]), value="c")


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("31/01/2024", "2024-01-31T00:00"),
        ("1/31/2024 2:05 PM", "2024-01-31T14:05"),
        ("1/31/2024 12:05:09 a.m.", "2024-01-31T00:05:09"),
        ("31.01.2024 14:05", "2024-01-31T14:05"),
        ("02-02-2024", "2024-02-02T00:00"),
        ("2024/1/2 3:04:05", "2024-01-02T03:04:05"),
        ("2024-01-02 3:04 PM", "2024-01-02T15:04"),
        ("2024-02", "2024-02-01T00:00"),
        ("Jan 2, 2024", "2024-01-02T00:00"),
        ("September 2nd, 2024 at 5 pm", "2024-09-02T17:00"),
        ("2-Jan-24", "2024-01-02T00:00"),
        ("Tue, 02 Jan 2024 10:00:00 GMT", "2024-01-02T10:00"),
        ("02/Jan/2024:10:00:00 +0100", "2024-01-02T09:00"),
        ("Tue Jan  2 10:00:00 UTC 2024", "2024-01-02T10:00"),
        ("Tue Jan 02 2024 10:00:00 GMT-0500 (Eastern Standard Time)", "2024-01-02T15:00"),
        ("2024年1月2日", "2024-01-02T00:00"),
    ],
)
def test_an_unambiguous_date_needs_no_flag(read, cell, moment):
    assert read(column([cell]), time="c")[0].times.tolist() == seconds(moment)


@pytest.mark.parametrize(
    ("cells", "dates", "moment"),
    [
        (["01/02/2024"], "day-first", "2024-02-01T00:00"),
        (["01/02/2024", "13/01/2024", "01/13/2024"], "month-first", "2024-01-02T00:00"),
        (["24/01/02"], "year-first", "2024-01-02T00:00"),
        (["24/01/02"], "day-first", "2002-01-24T00:00"),
        (["20522.75"], "spreadsheet", "1956-03-08T18:00"),
        (["20522"], "epoch", "1970-01-01T05:42:02"),
        (["2024"], "year-first", "2024-01-01T00:00"),
    ],
)
def test_an_ambiguous_date_needs_a_flag(read, cells, dates, moment):
    with pytest.raises(DataError, match=rf'"{cells[0]}" \(line 2\).*--dates {dates}'):
        read(column(cells), time="c")
    assert [read(column(cells), {"dates": dates}, time="c")[0].times[0]] == seconds(moment)


@pytest.mark.parametrize("cell", ["30/02/2024", "1/13/2024", "Foo 2, 2024", "2/1/2024 9:00 EST"])
def test_a_date_that_does_not_fit_is_rejected_as_it_was_written(read, cell):
    _, tally = read(column([cell]), {"dates": "day-first"}, time="c")
    assert [(r.reason, r.detail) for r in tally.reject_examples] == [("invalid_time", f'"{cell}"')]


def test_a_group_named_na_is_kept_and_null_is_the_missing_group(read):
    text = column(["NA", "None", "NULL", "", "007", "-"])
    assert groups(read(text, group_by="c")[0]) == ["NA", "None", None, None, "007", "-"]
    found = groups(read(text, {"missing": ["NA", "-"]}, group_by="c")[0])
    assert found == [None, "None", "NULL", None, "007", None]


def test_invisible_characters_do_not_make_a_separate_group(read):
    cells = ["New York", "New\u00a0York", "New York\0\0", "\u200bNew York\u3000"]
    assert read(column(cells), group_by="c")[0].groups == [("New York",)]


def test_na_is_a_missing_id_except_among_country_codes(read):
    events, tally = read(column(["007", "NA", "7"]), entities="c")
    assert events.keys[:, 0].tolist() == entity_keys([b"007", b"7"], "c", 0).tolist()
    assert tally.rejects == {"missing_entity": 1}
    assert read(column(["DE", "NA"]), entities="c")[1].counted == 2


@pytest.mark.parametrize("text", ["c\n1\n-999\n", '[{"c": 1}, {"c": -999}]'])
def test_a_flag_can_make_a_number_a_missing_value(read, text):
    assert read(text, {"missing": "-999"}, value="c")[1].rejects == {"missing_value": 1}


def test_recent_spreadsheet_days_are_guessed_and_flagged(read):
    events, tally = read("t\n45293.75\n45294\n", time="t")
    assert events.times.astype("datetime64[s]").astype(str)[0] == "2024-01-02T18:00:00"
    assert tally.flagged == {"guessed_dates": 2}
    assert not read("t\n45293.75\n", {"dates": "spreadsheet"}, time="t")[1].flagged
    assert read("t\n45293\n", {"dates": "epoch"}, time="t")[0].times.tolist() == [45293]
    assert read("t\n2099031012\n", {"dates": "epoch"}, time="t")[0].times.tolist() == [2099031012]


def test_time_format_resolves_what_a_file_leaves_ambiguous(read):
    assert read("t\n20522\n", time="t", time_format="days")[0].times[0] == 20522 * 86_400
    assert read("t\n02/01/1970\n", time="t", time_format="%d/%m/%Y")[0].times[0] == 86_400
