import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import os
import sys
import threading

import numpy as np
import polars as pl
import pytest
import zstandard

from bootstream import Bootstrap
from bootstream.errors import DataError, UsageError
from bootstream.files.options import ReadOptions
from bootstream.files.reader import Files
from bootstream.metrics.file import FileMetric
from bootstream.schema import Definition
from tests.support.events import groups, read_files, rejects, transformed, values

KEYS = {"value": "amount", "entities": ["user", "sku"], "group_by": ["city", "new"], "time": "at"}


def orders(size=300):
    random = np.random.default_rng(5)
    start = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
    return pl.DataFrame(
        {
            "amount": random.lognormal(6, 1.5, size).round(2),
            "user": random.integers(1, 60, size),
            "sku": [f"{sku:03}" for sku in random.integers(0, 20, size)],
            "city": random.choice(["Zürich", "NA", "a, b; c"], size).tolist(),
            "new": random.random(size) < 0.5,
            "at": [start + dt.timedelta(hours=3 * row) for row in range(size)],
        }
    ).with_columns(pl.col("at").dt.replace_time_zone(None))


ORDERS = orders()
CSV = ORDERS.write_csv()
RECORDS = json.loads(ORDERS.write_json())


def written(write):
    saved = io.BytesIO()
    write(saved)
    return saved.getvalue()


def formatted(amount, at, **options):
    amounts = pl.Series("amount", [amount(value) for value in ORDERS["amount"]])
    return ORDERS.with_columns(amounts, pl.col("at").dt.to_string(at)).write_csv(**options)


def in_two_frames(compress, data):
    return compress(data[:1000]) + compress(data[1000:])


FORMATS = {
    "CSV": lambda: CSV,
    "TSV": lambda: ORDERS.write_csv(separator="\t"),
    "CSV from pandas, float ids": lambda: ORDERS.to_pandas().astype({"user": float}).to_csv(),
    "CSV from Windows": lambda: ("Orders\n\n" + CSV).replace("\n", "\r\n").encode("utf-8-sig"),
    "CSV with lone carriage returns": lambda: CSV.replace("\n", "\r"),
    "UTF-16": lambda: CSV.encode("utf-16"),
    "UTF-16 with no mark": lambda: CSV.encode("utf-16-be"),
    "UTF-32": lambda: CSV.encode("utf-32"),
    "Windows-1252": lambda: CSV.encode("cp1252"),
    "German": lambda: formatted(
        lambda value: f"{value:,.2f} €".translate(str.maketrans(",.", ".,")),
        "%d.%m.%Y %H:%M",
        separator=";",
    ),
    "American": lambda: formatted(lambda value: f"${value:,.2f}", "%-m/%-d/%Y %-I:%M %p"),
    "JSON Lines": ORDERS.write_ndjson,
    "JSON array": lambda: json.dumps(RECORDS),
    "JSON in an object, UTF-16": lambda: json.dumps({"orders": RECORDS}, indent=2).encode("utf-16"),
    "Parquet": lambda: written(lambda to: ORDERS.write_parquet(to, row_group_size=70)),
    "Parquet in gzip": lambda: gzip.compress(written(ORDERS.write_parquet)),
    "xlsx": lambda: written(ORDERS.write_excel),
    "gzip": lambda: in_two_frames(gzip.compress, CSV.encode()),
    "zstd": lambda: in_two_frames(zstandard.compress, ORDERS.write_ndjson().encode()),
    "bzip2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
}


@pytest.fixture
def saved(tmp_path):
    def save(form):
        content = FORMATS[form]()
        path = tmp_path / form
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def assert_same(events, expected):
    assert groups(events) == groups(expected)
    for part in ("keys", "numbers", "times"):
        np.testing.assert_array_equal(getattr(events, part), getattr(expected, part))


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_events_of_the_data_frame(saved, form, monkeypatch):
    monkeypatch.setattr("bootstream.files.content.BLOCK_BYTES", 4093)
    monkeypatch.setattr("bootstream.files.chunks.CHUNK_ROWS", 50)
    options = {"encoding": "windows-1252"} if form == "Windows-1252" else {}
    events, tally = read_files([saved(form)], options, **KEYS)
    assert tally.read == len(ORDERS)
    assert_same(events, transformed(ORDERS, **KEYS)[0])
    assert_same(read_files([saved(form)])[0], transformed(ORDERS)[0])


@pytest.mark.parametrize("entities", [["user", "sku"], []])
def test_every_format_gives_the_replicates_of_the_data_frame(saved, entities):
    keys = {"value": "amount", "entities": entities, "replicates": 50}
    frame = Bootstrap(**keys)
    frame.update(ORDERS)
    expected = frame.replicates().results[0].replicates
    for form in FORMATS:
        with Files([saved(form)]) as files:
            found = FileMetric(files, keys).replicates().results[0].replicates
        assert found == pytest.approx(expected, rel=1e-9), form


def test_several_files_of_different_formats_read_as_one(tmp_path):
    ORDERS[:100].write_csv(tmp_path / "a")
    ORDERS[100:200].select(reversed(ORDERS.columns)).write_parquet(tmp_path / "b[1]")
    (tmp_path / "c").write_text(ORDERS[200:].write_ndjson() + "broken\n")
    events, tally = read_files([tmp_path / name for name in ("a", "b[1]", "c")], value="amount")
    assert_same(events, transformed(ORDERS, value="amount")[0])
    assert rejects(tally) == [(f"{tmp_path / 'c'} line 101", "invalid_json")]


@pytest.mark.parametrize("form", ["German", "zstd", "Parquet"])
def test_standard_input_can_be_read_twice(saved, form, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(saved(form).read_bytes())))
    shares = []
    with Files(["-"], progress=shares.append) as files:
        for _ in range(2):
            [(events, _)] = files.events(Definition(value="amount"))
            assert values(events) == ORDERS["amount"].to_list()
    assert (files.name, shares[-1]) == ("standard input", 1)


def test_a_named_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=("y\n1\n",), daemon=True).start()
    assert values(read_files([pipe], value="y")[0]) == [1]


def test_progress_rises_to_one(saved, small_chunks):
    shares = []
    with Files([saved("CSV"), saved("Parquet")], progress=shares.append) as files:
        list(files.events(Definition()))
    assert shares == sorted(shares)
    assert 0 < shares[0] < 0.5 < shares[-3] < shares[-1] == 1


@pytest.mark.parametrize("form", ["gzip", "zstd", "bzip2", "xz", "Parquet", "xlsx"])
def test_a_truncated_file_is_rejected(saved, read, form):
    with pytest.raises(DataError, match=r"is truncated|cannot be read as (Parquet|a workbook)"):
        read(saved(form).read_bytes()[:-40], value="amount")


@pytest.mark.parametrize("text", ["y,g\n1,a\n2,café\n", '[\n{"y": 1},\n{"y": 2, "g": "café"}]'])
def test_a_code_page_is_guessed_only_where_it_matters(read, text):
    content = text.encode("cp1252")
    events, tally = read(content, value="y")
    assert (values(events), tally.flagged) == ([1, 2], {})
    events, tally = read(content, group_by="g")
    assert (groups(events)[1], tally.flagged) == ("café", {"guessed_encoding": 1})
    assert groups(read(content, {"encoding": "cp1251"}, group_by="g")[0])[1] == "cafй"
    tally = read(content, {"encoding": "utf-8"}, group_by="g")[1]
    assert rejects(tally) == [("line 3", "invalid_encoding")]


def test_a_header_in_a_code_page_is_not_called_a_missing_column(read):
    assert values(read("größe\n1 €\n".encode("cp1252"), value="größe")[0]) == [1]
    with pytest.raises(DataError, match="--encoding"):
        read("цена\n1\n".encode("cp1251"), value="цена")


@pytest.mark.parametrize(("city", "encoding"), [("Москва", "cp1251"), ("東京都", "shift-jis")])
def test_another_script_is_not_guessed_to_be_western(read, city, encoding):
    content = f"y,g\n1,{city}\n".encode(encoding)
    with pytest.raises(DataError, match=r"line 2: .*--encoding"):
        read(content, group_by="g")
    assert groups(read(content, {"encoding": encoding}, group_by="g")[0]) == [city]


def test_vectors_keep_one_length_through_a_file(read, small_chunks):
    events, tally = read("v,n\n" + '"[1, 2]",0\n' * 200 + '"[1, 2, 3]",0\n' * 300, vector="v")
    assert (events.vectors.shape, tally.rejects) == ((200, 2), {"mismatched_vector": 300})


def test_nested_and_list_columns_of_parquet_are_reached(read):
    frame = pl.DataFrame({"Order": [{"y": 1.5}], "v": [[1.0, 2.0]]})
    events, _ = read(written(frame.write_parquet), value="order.y", vector="v")
    assert (values(events), events.vectors.tolist()) == ([1.5], [[1, 2]])


def test_a_name_that_is_not_utf_8_can_be_shown():
    assert Files([os.fsdecode(b"caf\xe9.csv")]).name == "caf\ufffd.csv"


def test_a_wrong_path_is_explained(tmp_path):
    (tmp_path / "orders.csv").write_text("y\n1\n")
    with pytest.raises(DataError, match=r'no such file; did you mean "orders\.csv"'):
        read_files([tmp_path / "order.csv"])
    with pytest.raises(DataError, match="it is a folder"):
        read_files([tmp_path])
    with pytest.raises(UsageError, match="would count twice"):
        Files([tmp_path / "orders.csv", f"{tmp_path}/./orders.csv"])


@pytest.mark.parametrize(
    "options", [{"encoding": "klingon"}, {"encoding": "hex"}, {"separator": "ab"}]
)
def test_an_invalid_option_is_rejected(options):
    with pytest.raises(UsageError, match=next(iter(options))):
        ReadOptions.parse(options)
