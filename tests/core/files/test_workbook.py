import datetime as dt
import io
import zipfile

import pytest
import xlsxwriter

from bootstream.errors import DataError
from tests.support.events import groups, rejects, values


def workbook(**sheets):
    saved = io.BytesIO()
    options = {"default_date_format": "dd/mm/yyyy", "remove_timezone": True}
    with xlsxwriter.Workbook(saved, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 1, row)
    return saved.getvalue()


def test_cells_keep_their_exact_values_under_a_title(read):
    day = dt.datetime(2024, 2, 1, 12, tzinfo=dt.UTC)
    rows = [[], ["Report"], ["Y", "g", "t"], [1 / 3, "007", day], [], [1e-12, 7, day]]
    rows += [["oops", "NA", day], [True, "NA", "13/02/2024"], ["Total", None, None]]
    events, tally = read(workbook(data=rows), value="y", group_by="g", time="t")
    assert (values(events), groups(events)) == ([1 / 3, 1e-12, 1], ["007", "7", "NA"])
    assert events.times[0] == day.timestamp()
    assert rejects(tally) == [("row 7", "invalid_value"), ("row 9", "total_row")]


def test_a_numeric_cell_keeps_its_value_among_text_with_decimal_commas(read):
    rows = [["y"], [1.234], ["1.234"], ["2,5"]]
    assert values(read(workbook(data=rows), value="y")[0]) == [1.234, 1234, 2.5]


def test_an_id_that_the_spreadsheet_has_rounded_is_rejected(read):
    rows = [["id"], [999_999_999_999_999], [1_234_567_890_123_456], ["1234567890123456"]]
    assert rejects(read(workbook(data=rows), entities="id")[1]) == [("row 3", "inexact_entity")]


def test_the_sheet_with_the_fields_is_found(read):
    book = workbook(empty=[], notes=[["About"], ["this"]], data=[["y"], [1]])
    assert values(read(book, value="y")[0]) == [1]


def test_two_sheets_with_the_fields_need_a_flag(read):
    book = workbook(May=[["y"], [1]], June=[["y"], [2]])
    with pytest.raises(DataError, match='"May" or in "June"; name one with --sheet'):
        read(book, value="y")
    with pytest.raises(DataError, match='did you mean "June"'):
        read(book, {"sheet": "Jun"}, value="y")
    assert values(read(book, {"sheet": "june"}, value="y")[0]) == [2]


def test_a_zip_archive_is_not_a_workbook(read):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("data.csv", "y\n1\n")
    with pytest.raises(DataError, match="unpack it"):
        read(saved.getvalue(), value="y")


def test_a_cell_that_is_formatted_as_a_duration_is_its_seconds(read):
    durations = [dt.timedelta(seconds=106.5), dt.timedelta(hours=36), dt.date(2024, 2, 1)]
    events, tally = read(workbook(calls=[["y"], *([each] for each in durations)]), value="y")
    assert (values(events), tally.rejects) == ([106.5, 129_600], {"invalid_value": 1})


def test_small_numbers_with_a_date_format_are_not_taken_for_durations(read):
    rows = [["y"], [dt.date(1900, 1, 5)], [dt.date(1900, 1, 12)]]
    assert read(workbook(data=rows), value="y")[1].rejects == {"invalid_value": 2}


def test_date_cells_count_beside_text_that_has_a_time_format(read):
    rows = [["t"], [dt.date(1970, 1, 3)], ["02/01/1970"]]
    events, _ = read(workbook(data=rows), time="t", time_format="%d/%m/%Y")
    assert events.times.tolist() == [2 * 86_400, 86_400]
