"""`load`, `drop`, `export` and `import`, with `status` and `check` to see what they did."""

import io
import json
import subprocess
import sys

import polars as pl
import pytest

from bootstream.schema import Definition
from bootstream_consumers.settings import HttpSource
from bootstream_consumers.sources.http.inbox import Inbox
from tests.support.service import EXECUTABLE
from tests.support.shop import ORDERS, SETTINGS
from tests.support.waiting import free_port

LOAD = ("load", "orders.csv", "--metric", "revenue")


@pytest.fixture(autouse=True)
def config(tmp_path, redis_url):
    pl.DataFrame([*ORDERS, ORDERS[0] | {"user": None}]).write_csv(tmp_path / "orders.csv")
    path = tmp_path / "bootstream.toml"
    path.write_text(f'redis = "{redis_url}"\n{SETTINGS}')
    return path


def test_a_file_loaded_twice_counts_once_and_its_rejects_are_shown(cli):
    first, second = cli(*LOAD), cli(*LOAD)
    assert "nothing was added" in second.stdout
    for shown in (first.stdout, cli("status", "revenue").stdout):
        assert "601 read = 600 counted + 0 filtered + 1 rejected" in shown
        assert "line 602" in shown
    assert cli("status").stdout.splitlines()[1].split()[:4] == ["revenue", "600", "0", "1"]
    assert json.loads(cli("status", "--json").stdout)["metrics"][0]["counted"] == 600


def test_the_summary_names_a_partition_with_no_leader(cli, store):
    writer = store.writer("live", Definition(source="shop", value="amount"))
    writer.move_positions({}, {"offline_partitions": "no broker leads orders:1"})
    writer.heartbeat("one", "consuming", "", None, 0.0)
    assert "consuming, but no broker leads orders:1" in cli("status").stdout


def test_load_suggests_the_closest_metric_name(cli):
    done = cli("load", "orders.csv", "--metric", "revenu")
    assert done.returncode == 2
    assert 'did you mean "revenue"?' in done.stderr


def test_the_embedded_store_is_beside_the_settings_and_found_from_that_folder(
    cli, tmp_path, monkeypatch
):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "live.toml").write_text(SETTINGS)
    cli(*LOAD, "--config", "shop/live.toml")
    assert "600 counted" in cli("status", "revenue", "--config", "shop/live.toml").stdout
    assert (tmp_path / "shop" / ".bootstream").is_dir()
    assert not (tmp_path / ".bootstream").exists()
    monkeypatch.chdir("shop")
    assert json.loads(cli("estimate", "revenue", "--json").stdout)["results"][0]["n"] == 600


def test_drop_deletes_only_once_it_is_confirmed(cli, store, monkeypatch):
    cli(*LOAD)
    assert cli("drop", "revenue").returncode == 2
    assert cli("drop", "revenu", "--yes").returncode == 1
    monkeypatch.setattr(sys, "stdin", io.StringIO("n\n"))
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    assert cli("drop", "revenue").returncode == 1
    assert sys.stdin.read() == ""
    assert store.names() == ["revenue"]
    assert cli("drop", "revenue", "--yes").returncode == 0
    assert store.names() == []


def test_an_exported_metric_can_be_imported_under_another_name(cli):
    cli(*LOAD)
    assert cli("export", "revenue", "saved").returncode == 0
    assert cli("import", "saved", "--name", "copy").returncode == 0
    original, copy = (cli("replicates", name, "--json").stdout for name in ("revenue", "copy"))
    (copy,), (original,) = (json.loads(text)["results"] for text in (copy, original))
    assert copy["replicates"] == pytest.approx(original["replicates"], rel=1e-14)


def test_check_passes_and_stores_nothing(cli, store):
    done = cli("check")
    assert done.returncode == 0
    assert "FAIL" not in done.stdout
    assert "at 10 events a second" in done.stdout
    assert store.names() == []


def test_check_fails_on_a_definition_that_conflicts_with_the_stored_one(cli, config):
    cli(*LOAD)
    config.write_text(config.read_text() + "seed = 7")
    done = cli("check")
    assert done.returncode == 1
    assert "seed" in done.stdout


def test_check_names_a_forgotten_metric_that_fills_an_inbox(cli, config, store):
    store.writer("forgotten", Definition(source="web"))
    config.write_text(config.read_text() + '[sources.web]\nkind = "http"\nmax_backlog_bytes = 2000')
    done = cli("check")
    assert done.returncode == 0
    assert "bootstream drop forgotten" in done.stdout
    Inbox(store, "web", HttpSource()).accept(b"{}\n" * 1000)
    done = cli("check")
    assert done.returncode == 1
    assert '"forgotten" is furthest behind' in done.stdout


def test_check_continues_when_the_store_is_down(cli, config):
    config.write_text(f'redis = "redis://:hunter2@127.0.0.1:{free_port()}"\n{SETTINGS}')
    done = cli("check")
    assert done.returncode == 1
    assert "FAIL" in done.stdout
    assert "at 10 events a second" in done.stdout
    assert "hunter2" not in done.stdout + done.stderr


def test_an_export_goes_through_a_pipe_into_an_embedded_store(cli, tmp_path):
    cli(*LOAD)
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "bootstream.toml").write_text(SETTINGS)
    other = ("--config", "other/bootstream.toml")
    saved = subprocess.check_output([EXECUTABLE, "export", "revenue", "-"])
    assert subprocess.check_output([EXECUTABLE, "import", "-", *other], input=saved)
    assert "nothing was added" in cli(*LOAD, *other).stdout
    assert "600 counted" in cli("status", "revenue", *other).stdout


def test_export_and_import_say_what_is_wrong(cli, tmp_path, store):
    cli(*LOAD)
    cli("export", "revenue", "saved")
    (tmp_path / "cut").write_bytes((tmp_path / "saved").read_bytes()[:-100])
    for arguments, code, cause in [
        (("export", "revenu", "saved"), 1, 'did you mean "revenue"?'),
        (("export", "revenue", "orders.csv"), 2, "is not an export"),
        (("import", "saved"), 2, "already"),
        (("import", "saved", "--name", "a b"), 2, "cannot be a name"),
        (("import", "cut", "--name", "copy"), 1, "cut short"),
        (("import", "orders.csv"), 1, "bootstream load"),
    ]:
        done = cli(*arguments)
        assert (done.returncode, cause in done.stderr) == (code, True), done.stderr
    assert store.names() == ["revenue"]


def test_check_names_the_events_that_a_renamed_source_leaves_behind(cli, config, store):
    cli(*LOAD)
    Inbox(store, "shop", HttpSource()).accept(b"{}")
    assert "may not have been counted" not in cli("check").stdout
    config.write_text(config.read_text().replace("shop", "web"))
    assert 'source "shop" is not in these settings' in cli("check").stdout


def test_a_live_metric_asked_as_a_file_is_named_as_live(cli):
    done = cli("estimate", "revenue", "--value", "amount")
    assert done.returncode == 2
    assert '"revenue" is a live metric' in done.stderr


def test_erase_says_what_it_would_remove_and_waits_for_yes(cli):
    cli(*LOAD)
    arm = ORDERS[0]["variant"]
    count = sum(order["variant"] == arm for order in ORDERS)
    asked = cli("erase", "revenue", "--where", f"variant:{arm}")
    assert (asked.returncode, f"erase {count} events" in asked.stderr) == (2, True)
    assert (
        f"erased {count} events"
        in cli("erase", "revenue", "--where", f"variant:{arm}", "--yes").stdout
    )
    assert json.loads(cli("estimate", "revenue", "--json").stdout)["results"][0]["n"] == 600 - count
    assert f"{count} of those counted" in cli("status", "revenue").stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "say what to erase"),
        (("--where", "varient:A"), 'did you mean "variant"'),
        (("--where", "variant:nobody"), "nothing was erased"),
        (("--since", "yesterday"), "--since"),
        (("--since", "2026-02-01", "--until", "2026-01-01"), "before"),
    ],
)
def test_a_mistake_in_erase_changes_nothing(cli, store, flags, cause):
    cli(*LOAD)
    done = cli("erase", "revenue", *flags, "--yes")
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr
    assert store.status("revenue").erased == 0


def test_check_warns_when_the_stated_rate_will_not_fit(cli, valkey_backend):
    cli(*LOAD)
    with valkey_backend.set_up_with("maxmemory", 50_000_000):
        small, large = (cli("check", "--rate", rate, "--groups", 20) for rate in (0.01, 1000))
    assert "will not fit" not in small.stdout
    assert "warning: at 1,000 events a second these metrics will not fit" in large.stdout
    assert (large.returncode, large.stdout.count("\ntotal ")) == (0, 1)
