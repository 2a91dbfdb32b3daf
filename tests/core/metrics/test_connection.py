"""What `connect` takes, and how long it holds the embedded server."""

import subprocess
import sys
from pathlib import Path

import pytest

import bootstream
from bootstream_service.embedded import FOLDER
from bootstream_service.runtime.stores import open_store
from tests.support.live_metrics import commit_events, orders


@pytest.mark.parametrize(
    ("url", "token", "message"),
    [
        ("localhost:6379", None, "redis URL is malformed.*http://HOST:PORT"),
        ("ann:s3cret@localhost", None, "redis URL is malformed"),
        ("valkey://:s3cret@localhost/a.toml", None, "redis URL is malformed"),
        ("s3cret" * 1000, None, "redis URL is malformed"),
        ("", None, "redis URL is malformed"),
        ("redis://localhost", "s3cret", "token is for an http"),
        ("missing.toml", None, 'no settings file "missing.toml"; give the path'),
        (Path("missing"), None, "no settings file"),
        (Path(), None, "cannot read the settings"),
        ("http://", None, "URL is malformed"),
        ("http:localhost", None, "URL is malformed"),
        ("http://localhost:99999", None, "URL is malformed"),
        ("http://ann:s3cret", None, "URL is malformed"),
        ("http://ann:12/s3cret@localhost", None, "URL is malformed"),
        ("http://localhost/?token=s3cret", None, "URL is malformed"),
        ("http://localhost", "s3cret\nX: y", "token is malformed"),
        ("http://localhost", b"s3cret", "token is malformed"),
        ("http://ann:s3cret@localhost", "s3cret", "give one"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_mistake_gets_its_fix_and_shows_no_secret(tmp_path, monkeypatch, url, token, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bootstream.UsageError, match=message) as caught:
        bootstream.connect(url, token=token)
    assert "s3cret" not in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def config(tmp_path):
    """Settings whose embedded server has a metric, and is stopped."""
    path = tmp_path / "shop.toml"
    path.write_text('[http]\nread_token = "${NOT_SET}"')
    with open_store(path) as store:
        commit_events(store, "revenue", orders({"A": 0}, users=5))
    return path


def is_serving(config):
    return (config.parent / FOLDER / "valkey.sock").exists()


def test_the_embedded_server_runs_until_the_last_connection_is_closed(config):
    with bootstream.connect(config) as outer:
        with bootstream.connect(str(config)) as inner:
            assert inner.metrics() == ["revenue"]
        assert outer.metric("revenue").status().counted == 20
    assert not is_serving(config)
    outer.close()
    with pytest.raises(bootstream.StoreError):
        outer.metrics()


def test_a_connection_that_is_never_closed_outlasts_a_fork_and_ends_with_a_clean_exit(config):
    program = """if True:
        import bootstream, gc, os, sys
        metric = bootstream.connect("shop.toml").metric("revenue")
        gc.collect()
        if os.fork() == 0:
            sys.exit()
        os.wait()
        print(metric.status().counted)
    """
    command = [sys.executable, "-Wignore::DeprecationWarning", "-c", program]
    done = subprocess.run(command, cwd=config.parent, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "20\n", "")
    assert not is_serving(config)
