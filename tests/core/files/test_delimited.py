import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootstream.errors import DataError
from tests.support.events import groups, rejects, values

KEYS = {"value": "y", "group_by": "g"}


@pytest.mark.parametrize(
    "text",
    [
        "y,g\n1,a\n2,b",
        "y|g\n1|a\n2|b\n",
        "sep=:\ny:g\n1:a\n2:b\n",
        '"y","g"\n"1","a"\n"2","b"\n',
        " Y , G \n 1 , a \n2,\u00a0b\n",
        'y, g\n1, "a"\n2, "b" \n',
        "Sales, by shop\nMade today\n\ny,g\n1,a\n2,b\n",
        "y,,\n,,\ny,g,note\n1,a,\n,,\n2,b,\n,,\n",
        "# made by a program\n# y,g\n1,a\n2,b\n",
        "\n\ny,g\n\n1,a\n  \n2,b\n\n\n",
        "y,g,\n1,a\n2,b\n",
        "y,g\n1,a,\n2,b,\n",
        ',y,g,"two\nlines"\n0,1,a,\n1,2,b,\n',
        'y,g,size\n1,a,5" disk\n2,b,3" disk\n',
        "y;g;price, net\n1;a;1,5\n2;b;2,5\n",
        'y,g\n1,="a"\n2,="b"\n',
        "y,g\n---,-----\n1,a\n2,b\n",
        "y,g\r\r\n1,a\r\r\n2,b\r\r\n\x1a",
    ],
)
def test_a_table_is_read_however_it_is_laid_out(read, text):
    events, tally = read(text, **KEYS)
    assert (values(events), groups(events), tally.read) == ([1, 2], ["a", "b"], 2)


def test_a_cell_equal_to_a_field_name_is_not_mistaken_for_the_header(read):
    with pytest.raises(DataError, match='line 1: there is no column "y"'):
        read("n,kind\n1,x\n2,y\n3,x\n", group_by="y")


def test_a_row_that_starts_like_compressed_data_is_text(read):
    assert groups(read("g,y\nx^2,1\n", **KEYS)[0]) == ["x^2"]


def test_flags_set_the_separator_and_the_header(read):
    text = "y g\ny g\n1 a\n"
    assert read(text, {"separator": "space", "header_line": 2}, **KEYS)[1].read == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("why,g\n1,a\n", 'line 1: there is no column "y"'),
        ("y,g,y\n1,a,2\n", '"y" could be column 1, "y", or column 3'),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not CSV, JSON"),
    ],
)
def test_a_file_without_exactly_one_column_for_a_field_is_rejected(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text, **KEYS)


@pytest.mark.parametrize("text", ["1,2\n3,4\n", "u1,2\nu2,4\n"])
def test_a_first_row_with_numbers_is_not_lost_as_a_header(read, text):
    with pytest.raises(DataError, match="line 1: the table has no header"):
        read(text)
    assert read(text, {"header_line": 1})[1].counted == 1


def test_joined_files_with_columns_in_another_order_are_rejected(read):
    with pytest.raises(DataError, match="line 3: the header is repeated"):
        read("g,y,n\na,10,1\ng,n,y\nb,1,30\n", **KEYS)


def test_unmatched_quotes_between_tabs_lose_no_rows(read):
    events, tally = read('g\ty\n"big\t1\nok\t2\n15"\t3\n"two\nlines"\t4\n"last\t5\n', **KEYS)
    assert groups(events) == ['"big', "ok", '15"', "two\nlines", '"last']
    assert tally.read == 5


def test_an_exact_name_is_preferred_to_one_in_another_case(read):
    assert values(read("Y,y\n1,2\n", value="y")[0]) == [2]


def test_rows_that_are_not_events_are_rejected_with_their_line_numbers(read):
    text = 'Title\ny,g\n1,"a\nb"\n\nnote\n3,c,d\ny,g\n4,"open\n5,e\noops,f\nTotal,6\n'
    events, tally = read(text, **KEYS)
    assert (values(events), groups(events)) == ([1, 5], ["a\nb", "e"])
    assert rejects(tally) == [
        ("line 6", "ragged_row"),
        ("line 7", "ragged_row"),
        ("line 8", "repeated_header"),
        ("line 9", "unclosed_quote"),
        ("line 11", "invalid_value"),
        ("line 12", "total_row"),
    ]


def test_a_short_and_a_long_row_do_not_cancel_out(read):
    _, tally = read("y,g,z\n1,a,0\n2,b\n3,5,c,0\n", **KEYS)
    assert (tally.counted, tally.rejects) == (2, {"ragged_row": 1})
    assert tally.flagged == {"short_rows": 1}


def test_missing_cells_at_the_end_of_a_row_are_empty(read):
    text = "day;spend;clicks;g\n1;200;70;a\n2;180;\n3;230\n4\n# 5;1\nExported today\n6;7;8;b\n"
    events, tally = read(text, value="spend", group_by="g")
    assert (values(events), groups(events)) == ([200, 180, 230, 7], ["a", None, None, "b"])
    assert (tally.rejects, tally.flagged) == (
        {"missing_value": 1, "ragged_row": 2},
        {"short_rows": 2},
    )


def test_a_sum_under_the_table_is_not_an_event_but_a_group_named_total_is(read):
    assert values(read("g,y\na,1\nb,2\nTotal,3\n", value="y")[0]) == [1, 2]
    assert values(read("g,y\ntotal,1\nb,2\ntotal,3\n", value="y")[0]) == [1, 2, 3]


@pytest.mark.parametrize(
    ("rest", "more"),
    [
        ("Total,60 Average,20", []),
        ("Rows,3 Total,60", []),
        ("Subtotal,60 Total,60", []),
        ("Total_(3_orders),60", []),
        ("DE_Total,60 d,5 FR_Total,5 Grand_Total,65", [5]),
        ("Total,60 g,y d,5 e,6 Total,11", [5, 6]),
        ("Total_Recall,70", [70]),
        ("Total,60 Total_Recall,70 d,5", [60, 70, 5]),
        ("Average,20", [20]),
        ("Max,5 Total,65", [5]),
        ("Total_Recall,60 d,5", [60, 5]),
    ],
)
def test_footers_and_subtotals_are_not_events(read, rest, more):
    text = f"g,y a,10 b,20 c,30 {rest}".replace(" ", "\n").replace("_", " ")
    events, tally = read(text, value="y")
    assert (values(events), tally.read) == ([10, 20, 30, *more], text.count("\n"))


@pytest.mark.parametrize(
    ("separator", "cells"),
    [(",", ["1.5", "2", "1000", "1003.5"]), (";", ["1,5 €", "2 €", "1.000,00 €", "1.003,50 €"])],
)
def test_an_unlabelled_sum_is_not_an_event_but_a_row_with_no_group_is(read, separator, cells):
    def table(cells):
        rows = zip(["g", "a", "b", "a", ""], ["y", *cells], strict=True)
        return "".join(f"{separator.join(row)}\n" for row in rows)

    events, tally = read(table(cells), value="y")
    assert (values(events), rejects(tally)) == ([1.5, 2, 1000], [("line 5", "total_row")])
    assert values(read(table([*cells[:3], cells[2]]), value="y")[0]) == [1.5, 2, 1000, 1000]


def test_a_last_row_is_no_total_because_an_unread_column_is_large_or_adds_up(read):
    for user in (9001, 10):
        text = f"coupon,user,y\nA,1,5\nB,2,6\nC,3,7\nD,4,3\n,{user},4\n"
        assert values(read(text, value="y")[0]) == [5, 6, 7, 3, 4]
    assert values(read("g,y\na,1\nb,2\nc,3\n,500\n", value="y")[0]) == [1, 2, 3, 500]


def test_a_row_named_total_that_adds_up_to_nothing_counts_and_is_flagged(read):
    events, tally = read("firm,y\nShell,5\nBP,6\nTotal,4\n", value="y")
    assert (values(events), tally.flagged) == ([5, 6, 4], {"possible_total": 1})


def test_a_total_is_found_under_rates_and_under_three_decimals(read):
    assert values(read("g,n,y\na,10,0.5\nb,30,0.1\nTotal,40,0.2\n", value="y")[0]) == [0.5, 0.1]
    assert values(read("g,y\na,1.125\nb,2.5\nTotal,3.625\n", value="y")[0]) == [1.125, 2.5]


@pytest.mark.parametrize("label", ["Total", ""])
@pytest.mark.parametrize("rows", range(700, 860, 17))
def test_a_total_in_a_long_file_is_the_sum_of_every_chunk(read, small_chunks, label, rows):
    table = "g,y\n" + "".join(f"a,{row}\n" for row in range(rows))
    whole = rows * (rows - 1) // 2
    assert sum(values(read(f"{table}{label},{whole}\n", value="y")[0])) == whole
    assert sum(values(read(f"{table}{label},{whole // 2}\n", value="y")[0])) == whole + whole // 2
    assert sum(values(read(f"{table * 2}{label},{whole}\n", value="y")[0])) == 2 * whole


def test_a_name_with_total_in_it_is_an_event_though_an_unread_column_adds_up(read):
    assert values(read("g,id,y\na,1,5\nb,2,6\nTotal Recall,3,7\n", value="y")[0]) == [5, 6, 7]


def test_a_quoted_empty_cell_in_a_single_column_is_a_missing_value(read):
    _, tally = read('y\n1\n""\n\n2\n', value="y")
    assert (tally.counted, rejects(tally)) == (2, [("line 3", "missing_value")])


def test_line_numbers_are_correct_across_chunks(read, small_chunks):
    lines = ["y,g"]
    for row in range(900):
        lines += ['1,"two', 'lines"'] if row % 7 == 0 else ["1,a"] * 2
        lines += ["1,a,ragged", ""] if row % 400 == 399 else []
    lines += ['1,"open', *["1,a"] * 600, "bad,a"]
    _, tally = read("\r\n".join(lines), **KEYS)
    bad = [at for at, line in enumerate(lines, 1) if line in ("1,a,ragged", '1,"open', "bad,a")]
    assert [position for position, _ in rejects(tally)] == [f"line {at}" for at in bad]
    assert tally.counted == sum(line in ("1,a", '1,"two') for line in lines)


def test_a_line_over_the_limit_is_rejected(read, small_chunks, monkeypatch):
    monkeypatch.setattr("bootstream.files.text.MAX_LINE_BYTES", 2000)
    with pytest.raises(DataError, match="line 3: the line is over the limit"):
        read(f"y,g\n1,a\n2,{'b' * 2001}\n", **KEYS)


@given(
    st.lists(st.text('ab,;"\n é', max_size=5).map(lambda text: f"<{text}>"), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_a_csv_writer_writes_is_read_back(read, cells, separator, quoting):
    written = io.StringIO()
    writer = csv.writer(written, delimiter=separator, quoting=quoting)
    writer.writerows([("g", "y"), *((cell, row) for row, cell in enumerate(cells))])
    events, _ = read(written.getvalue(), **KEYS)
    assert (groups(events), values(events)) == (cells, list(range(len(cells))))


@given(st.lists(st.binary(max_size=12) | st.text('1,"', max_size=6).map(str.encode), max_size=6))
def test_arbitrary_bytes_between_rows_lose_no_good_row(read, junk):
    good = b'"7","good"\n'
    content = b"y,g\n" + good + b"".join(noise + b"\n" + good for noise in junk)
    events, _ = read(content, {"encoding": "utf-8", "file_format": "csv", "decimal": "."}, **KEYS)
    assert groups(events).count("good") == len(junk) + 1


@pytest.mark.parametrize(
    ("rest", "flagged"),
    [
        ("Total,60, Generated,2026", {}),
        (",60,", {}),
        (",60", {}),
        (",20,6", {"possible_total": 1}),
    ],
)
def test_a_total_is_found_among_short_rows_and_one_of_an_unread_column_is_flagged(
    read, rest, flagged
):
    events, tally = read(f"g,y,n a,10,1 b,20,2 c,30,3 {rest} ".replace(" ", "\n"), value="y")
    assert (values(events), tally.flagged) == ([10, 20, 30] + [20] * len(flagged), flagged)


@pytest.mark.parametrize("label", ["", "Total"])
def test_a_total_of_durations_is_found(read, label):
    text = f"g,y\na,0:10:00\nb,0:20:00\nc,1:50:00\n{label},2:20:00\n"
    assert values(read(text, value="y")[0]) == [600, 1200, 6600]
