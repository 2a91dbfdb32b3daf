import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest

from bootstream import Bootstrap

AWKWARD = ["<script>alert(1)</script>", "=1+1", 'a"b\\', "[red]", "a:b,c", "\x1b[2Jx", "-3"]


@pytest.fixture(scope="module")
def sample():
    data = {"y": np.random.default_rng(0).normal(5, size=350), "n": AWKWARD * 50}
    return Bootstrap(value="y", group_by="n", replicates=100).update(data)


def test_a_spreadsheet_gets_no_formula_and_every_digit(sample):
    answer = sample.estimate(by="n")
    rows = list(csv.DictReader(io.StringIO(answer.to_csv())))
    shown = {"=1+1": "'=1+1", "\x1b[2Jx": "\\x1b[2Jx"}
    assert {row["group.n"] for row in rows} == {shown.get(name, name) for name in AWKWARD}
    assert [float(row["low"]) for row in rows] == [row.low for row in answer]
    assert {row["n"] for row in rows} == {"50"}


def test_a_terminal_gets_no_control_character(sample):
    text = str(sample.compare(baseline="\x1b[2Jx", effect="relative"))
    assert "\x1b" not in text
    assert all(name in text for name in AWKWARD if name.isprintable())


def test_a_notebook_gets_names_as_text(sample):
    tags, texts, parser = set(), set(), HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.add
    parser.feed(sample.estimate(by="n")._repr_html_())
    assert "script" not in tags
    assert AWKWARD[0] in texts


def test_data_frames_hold_the_names_and_numbers_unchanged(sample):
    answer = sample.estimate(by="n")
    for frame in (answer.to_polars(), answer.to_pandas()):
        assert sorted(frame["group.n"]) == sorted(AWKWARD)
        assert list(frame["high"]) == [row.high for row in answer]


def test_replicates_become_a_row_each(sample):
    answer = sample.replicates()
    assert answer.to_polars()["value"].to_list() == answer[0].replicates


def test_a_table_shows_why_an_interval_is_missing():
    assert "warning: The data show no variation" in str(
        Bootstrap(value="y").update({"y": [1] * 40}).estimate()
    )


def test_a_data_frame_carries_the_warnings_of_the_whole_answer():
    answer = Bootstrap(value="y").update({"y": [*range(100), None]}).estimate()
    assert answer.to_pandas()["warnings"].tolist() == ["rejected_rows"]


def test_a_printed_table_leaves_out_a_baseline_column_that_repeats_the_group_s():
    events = [{"y": n, "arm": "AB"[n % 2], "shop": "xyz"[n % 3]} for n in range(300)]
    metric = Bootstrap(value="y", group_by=["arm", "shop"]).update(events)
    answer = metric.compare(by=["arm", "shop"], baseline="A")
    assert str(answer).splitlines()[1].split()[:3] == ["arm", "shop", "estimate"]
    assert answer.to_polars()["baseline.shop"].to_list() == ["x", "y", "z"]
