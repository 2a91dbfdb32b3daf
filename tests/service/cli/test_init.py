"""`init` writes settings that count the events which it has seen."""

import shlex
import tomllib
from pathlib import Path

import polars as pl
import pytest

from bootstream_service.config.file import read_settings
from tests.support.consuming import orders

EXAMPLES = Path(__file__).parents[3] / "examples"


def written(path="bootstream.toml"):
    (metric,) = tomllib.loads(Path(path).read_text())["metrics"].values()
    return metric


def rows_of(output):
    return {line.split()[0]: line.split()[1:] for line in output.splitlines() if line}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("segment", ["batch", "properties.total", ["anonymousId"], "timestamp"]),
        ("ga4", [None, "ecommerce.purchase_revenue", ["user_pseudo_id"], "event_timestamp"]),
        ("nginx", [None, "request_time", ["remote_addr"], "time_local"]),
        ("opentelemetry", [None, "duration_ms", ["trace_id"], "time"]),
    ],
)
def test_the_guess_for_each_example_counts_its_events_and_rejects_none(cli, name, expected):
    (events,) = (EXAMPLES / name).glob("events.*")
    done = cli("init", events)
    assert [written().get(key) for key in ("unnest", "value", "entities", "time")] == expected
    assert ('kind = "otlp"' in Path("bootstream.toml").read_text()) == (name == "opentelemetry")
    checked = cli(*shlex.split(done.stdout.splitlines()[-3])[1:])
    assert checked.returncode == 0
    assert "ok    sample for" in checked.stdout
    assert "+ 0 rejected" in checked.stdout


TABLE = pl.DataFrame(
    {
        "Order ID": range(100),
        "Customer ID": [at % 30 for at in range(100)],
        "Date": [f"{at % 28 + 1:02}.03.2026" for at in range(100)],
        "Country": ["DE", "FR", None, "NA"] * 25,
        "Amount": [f"1.{at:03},50 €" for at in range(100)],
        "Gift": [True, False] * 50,
    }
)


@pytest.mark.parametrize("form", ["csv", "excel"])
def test_it_shows_types_and_counts_and_reads_local_formats(cli, tmp_path, form):
    table = TABLE.rename(lambda name: name.replace(" ", "_"))
    with (tmp_path / "orders").open("wb") as file:
        getattr(table, f"write_{form}")(file)
    shown = rows_of(cli("init", "orders").stdout)
    assert {name: shown[name] for name in table.columns} == {
        "Order_ID": ["number", "100", "100"],
        "Customer_ID": ["number", "100", "30"],
        "Date": ["time", "100", "28"],
        "Country": ["text", "75", "3"],
        "Amount": ["number", "100", "100"],
        "Gift": ["boolean", "100", "2"],
    }
    roles = {"value": "Amount", "entities": ["Customer_ID"], "time": "Date"}
    assert roles.items() <= written().items()


def test_any_name_stays_text_in_the_settings_and_the_terminal(cli, tmp_path):
    names = ['a"\n[http]\x7f${HOME} amount', "\x1b[2J\\ country", "😀\u2028\n# ts"]
    pl.DataFrame({names[0]: [1.5, None] * 9, names[1]: ["x", "y"] * 9}).with_columns(
        pl.datetime(2026, 3, 2).alias(names[2]), pl.col(names[1]).alias(names[2] + "\nb")
    ).write_parquet(tmp_path / "odd")
    assert "\x1b" not in cli("init", "odd").stdout
    (metric,) = read_settings(tmp_path / "bootstream.toml").metrics.values()
    assert [metric.value, metric.group_by[0], metric.time] == names
    assert list(metric.filter) == names[:1]


def test_it_replaces_no_file_unasked_and_writes_none_for_no_events(cli, tmp_path):
    (tmp_path / "a.jsonl").write_text('{"n": 1}\n{"n": 2}\n')
    (tmp_path / "none.json").write_text("[]")
    assert "no event" in cli("init", "none.json").stderr
    assert not (tmp_path / "bootstream.toml").exists()
    (tmp_path / "bootstream.toml").write_text("# mine")
    assert "--force" in cli("init", "a.jsonl").stderr
    assert (tmp_path / "bootstream.toml").read_text() == "# mine"
    assert cli("init", "a.jsonl", "--force").returncode == 0
    assert written()["value"] == "n"
    assert cli("init").returncode == cli("init", "a.jsonl", "--topic", "t").returncode == 2


def test_it_samples_the_end_of_each_partition_of_a_topic(cli, broker, topic, monkeypatch):
    monkeypatch.setattr("bootstream_service.cli.init.SAMPLE_EVENTS", 100)
    # Tansu misreports the end of a batch of several messages.
    events, singly = [{"old": 1}] * 8 + orders(96) + [b"broken"] * 4, {"batch.num.messages": 1}
    broker.produce(topic, events, options=singly)
    done = cli("init", "--servers", broker.address, "--topic", topic)
    assert "4 of 100 messages cannot be read" in done.stdout
    assert "old" not in rows_of(done.stdout)
    expected = {"source": "events", "value": "amount", "entities": ["user"], "group_by": ["arm"]}
    assert written() == expected
    before = Path("bootstream.toml").read_text()
    assert before.endswith(cli("init", "--source", "events").stdout.rpartition("\n\n")[2])
    assert read_settings(Path("bootstream.toml")).sources["events"].topic == (topic,)


def test_it_samples_protobuf_and_finds_the_descriptors_from_the_settings(
    cli, broker, topic, protos, tmp_path
):
    broker.produce(topic, [protos.encode(**event) for event in orders(50)])
    flags = ["--servers", broker.address, "--topic", topic, "--config", "etc/my.toml"]
    (tmp_path / "etc").mkdir()
    assert "--descriptor-set" in cli("init", *flags).stderr
    (tmp_path / "all.pb").write_bytes(protos.path.read_bytes())
    assert not cli("init", *flags, "--descriptor-set", "all.pb", "--message", "shop.Order").stderr
    assert written("etc/my.toml")["value"] == "amount"
    assert "50 read = 50 counted" in cli("check", "--config", "etc/my.toml").stdout
