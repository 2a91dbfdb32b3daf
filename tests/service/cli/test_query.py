import csv
import io
import json
import os
import pty
import signal
import subprocess

import numpy as np
import polars as pl
import pytest

from bootstream.questions.registry import QUESTIONS
from tests.support.service import EXECUTABLE, run_command
from tests.support.shop import AWKWARD_GROUPS, ORDERS, SETTINGS, fill

AMOUNTS = [order["amount"] for order in ORDERS]
FILE = ("orders.csv", "--value", "amount", "--entity", "user", "--replicates", 100)


@pytest.fixture(autouse=True)
def orders(tmp_path):
    pl.DataFrame(ORDERS).write_csv(tmp_path / "orders.csv")


@pytest.fixture
def http(tmp_path, redis_url, serve):
    (tmp_path / "bootstream.toml").write_text(f'redis = "{redis_url}"\n{SETTINGS}')
    http = serve(SETTINGS, consume=True)
    fill(http)
    return http


def rows_of(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["results"]


def test_a_file_is_asked_with_no_settings_and_no_server(cli, tmp_path):
    (row,) = rows_of(cli("estimate", *FILE, "--stat", "std", "--json"))
    assert row["estimate"] == pytest.approx(np.std(AMOUNTS, ddof=1))
    assert [path.name for path in tmp_path.iterdir()] == ["orders.csv"]


def test_a_command_prints_the_document_of_its_route(cli, http):
    done = cli("compare", "revenue", "--by=variant", "--baseline=A", "--level=0.9", "--json")
    reply = http.get("/v1/metrics/revenue/compare?by=variant&baseline=A&level=0.9")
    assert json.loads(done.stdout) == reply.json()


def test_rows_can_be_counted_with_no_value(cli):
    rows = rows_of(cli("estimate", "orders.csv", "--count", "--by", "variant", "--json"))
    assert [(row["stat"], row["estimate"]) for row in rows] == [("count", 300)] * 2


def test_max_groups_bounds_the_groups_of_a_file(cli):
    rows = rows_of(cli("estimate", *FILE, "--by", "user", "--max-groups", 5, "--json"))
    assert len(rows) == 6
    assert rows[-1]["group"] == {"user": "(other)"}


def test_groups_stay_text_in_a_table_and_in_json(cli):
    table = cli("estimate", *FILE, "--by", "tag").stdout
    document = cli("estimate", *FILE, "--by", "tag", "--json")
    for tag in AWKWARD_GROUPS[:-1]:
        assert tag in table
    assert not {"\x1b", "\x9b"} & set(table + document.stdout)
    assert {row["group"]["tag"] for row in rows_of(document)} == set(AWKWARD_GROUPS)


def test_csv_goes_to_standard_output_and_skipped_rows_to_standard_error(cli, tmp_path):
    with (tmp_path / "orders.csv").open("a") as file:
        file.write("u1,A,x,\n")
    done = cli("estimate", *FILE, "--csv")
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert float(row["estimate"]) == pytest.approx(np.mean(AMOUNTS))
    assert f"line {len(ORDERS) + 2}" in done.stderr


def test_plot_writes_a_page_beside_the_table(cli, tmp_path):
    done = cli("estimate", *FILE, "--by", "variant", "--plot", "chart.html")
    assert "variant" in done.stdout
    assert "Plotly" in (tmp_path / "chart.html").read_text()


def test_a_pipe_is_read_with_a_progress_bar_on_the_terminal_only(tmp_path):
    screen, terminal = pty.openpty()
    done = subprocess.run(
        [EXECUTABLE, "estimate", "-", "--value", "amount", "--json"],
        input=(tmp_path / "orders.csv").read_bytes(),
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    with open(screen, "rb", buffering=0) as drawn:  # noqa: PTH123
        assert "━" in drawn.read(1 << 16).decode(errors="replace")
    assert rows_of(done)[0]["estimate"] == pytest.approx(np.mean(AMOUNTS))


def test_watch_prints_each_new_answer_until_it_is_stopped(http, start):
    watcher = start("estimate", "revenue", "--watch", "--json")
    watcher.wait_for_output(f'"n":{len(ORDERS)},')
    http.post("/v1/sources/shop/events", json=ORDERS[0])
    watcher.wait_for_output(f'"n":{len(ORDERS) + 1},')
    assert watcher.stop(signal.SIGINT) == 0


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["orders.csv"], 2, "name the column to measure with --value"),
        (["revenue"], 2, 'no settings file "bootstream.toml"'),
        (["revenue", "--entity", "user"], 2, "--entity is for files"),
        (["revenue", "--by", "variant", "tag"], 2, "repeat a flag for each of its values"),
        ([*FILE, "--level", "95"], 2, "--level: should be less than 1"),
        ([*FILE, "--replicates", "many"], 2, "--replicates: should be a valid integer"),
        ([*FILE, "--stat", "[red]"], 2, '--stat: no statistic "[red]"'),
        ([*FILE, "--json", "--csv"], 2, "not both"),
        ([*FILE, "--count"], 2, "not both"),
        ([*FILE, "--watch"], 2, "--watch is for live metrics"),
        ([*FILE, "--url", "http://127.0.0.1:1"], 2, "--url is for live metrics"),
        (["revenue", "--url", "127.0.0.1:1"], 2, "as http://HOST:PORT"),
        ([*FILE, "--time", "ts", "--timezone", "Berlin"], 2, "--timezone: "),
        ([*FILE, "--plot", "orders.csv"], 2, "in .html"),
        ([*FILE, "--valeu", "x"], 2, "--value"),
        (["orders.csv", "--value", "ammount"], 1, 'did you mean "amount"?'),
        (["nothing\x1b.csv", "--value", "amount"], 1, "nothing"),
    ],
)
def test_a_mistake_gets_its_fix_and_its_exit_code(cli, words, code, message):
    done = cli("estimate", *words)
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr
    assert "\x1b" not in done.stderr


@pytest.mark.parametrize("question", QUESTIONS)
def test_each_question_is_a_command_with_a_flag_for_each_parameter(cli, monkeypatch, question):
    monkeypatch.setenv("COLUMNS", "200")
    assert question in cli("--help").stdout
    page = cli(question, "--help").stdout
    for name in QUESTIONS[question].query.model_fields:
        assert f"--{name.replace('_', '-')} " in page


def modules_loaded(*arguments, cwd):
    done = run_command(*arguments, cwd=cwd, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0, done.stderr
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_loads_no_heavy_library(tmp_path):
    loaded = modules_loaded("--help", cwd=tmp_path)
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "polars", "scipy", "redis", "fastapi", "rich"}


def test_a_question_about_a_file_loads_no_network_library(tmp_path):
    loaded = modules_loaded("estimate", *FILE, cwd=tmp_path)
    assert "polars" in loaded
    assert not loaded & {"redis", "kafka", "fastapi"}


def test_a_flag_that_is_given_twice_says_which_value_is_used(cli):
    flags = "--stat sum --stat=mean --missing=a --missing=b --json"
    done = cli("estimate", *FILE, *flags.split())
    assert done.stderr == 'warning: --stat is given 2 times; the last is used: "mean"\n'
    assert rows_of(done)[0]["estimate"] == pytest.approx(np.mean(AMOUNTS))


def test_a_url_that_is_given_twice_is_not_shown(cli):
    done = cli("estimate", "revenue", "--url=a", "--url=redis://:s3cret@localhost/x")
    assert "--url is given 2 times" in done.stderr
    assert "s3cret" not in done.stderr


def test_timezone_says_where_the_days_of_a_file_begin(cli, tmp_path):
    (tmp_path / "late.csv").write_text("ts\n2026-03-01T18:00Z\n2026-03-01T19:00Z\n")
    flags = "late.csv --count --time ts --step 1d --timezone Asia/Kolkata --json"
    assert [row["n"] for row in rows_of(cli("series", *flags.split()))] == [1, 1]


@pytest.mark.parametrize(
    ("flags", "named"),
    [("--method exact", "exact"), ("--stat p95", "p95"), ("--stat conversion", "--entity")],
)
def test_an_error_names_what_was_typed_and_no_key_that_it_implies(cli, flags, named):
    done = cli("estimate", "orders.csv", "--count", *flags.split())
    assert (done.returncode, named in done.stderr) == (2, True)
    assert not any(key in done.stderr for key in ("binary", "quantiles"))


def test_only_a_terminal_gets_the_hint_about_a_wide_interval(cli, tmp_path):
    random = np.random.default_rng(0)
    ids = {field: random.integers(300, size=2000) for field in ("user", "item")}
    pl.DataFrame(ids | {"y": random.normal(size=2000)}).write_csv(tmp_path / "crossed.csv")
    command = ["estimate", "crossed.csv", "--value=y", "--entity=user", "--entity=item"]

    def on_terminal(*more):
        screen, terminal = pty.openpty()
        subprocess.run([EXECUTABLE, *command, *more], cwd=tmp_path, stdout=terminal, check=True)
        os.close(terminal)
        with open(screen, "rb", buffering=0) as drawn:  # noqa: PTH123
            return drawn.read(1 << 16).decode()

    assert "Add --method calibrated" in on_terminal()
    assert "hint" not in on_terminal("--method=calibrated")
    assert "calibrated" not in cli(*command).stdout + cli(*command, "--json").stdout
