"""Append-only files as a power cut leaves them."""

import os
import re
import signal
from contextlib import contextmanager, suppress

import pytest
import redis

from bootstream.errors import StoreError
from bootstream_service.embedded import embedded_server
from bootstream_service.embedded.supervisor.scan import scan
from bootstream_service.runtime.stores import open_store
from tests.support.redis import client_of
from tests.support.waiting import wait_for

VALUE = b"\0\0\r\n*1\r\n$4\r\nEXEC\r\n\0\0"
ZEROS = bytes(4096)


def command(*words):
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


PUSH = command(b"RPUSH", b"sums", VALUE)
COMMIT = command(b"MULTI") + command(b"INCR", b"position") + PUSH + command(b"EXEC")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / ".bootstream"


@pytest.fixture
def file(folder):
    """The empty incremental file of a server that has stopped."""
    with embedded_server(folder):
        (found,) = folder.glob("appendonlydir/*.incr.aof")
    return found


@contextmanager
def client_in(folder):
    with embedded_server(folder) as url, redis.Redis.from_url(url) as client:
        yield client


def commits_in(folder):
    with client_in(folder) as client:
        position = int(client.get("position"))
        assert client.lrange("sums", 0, -1) == [VALUE] * position
        return position


def failure_in(folder):
    with pytest.raises(StoreError) as error, embedded_server(folder):
        pass
    assert "valkey-check" not in str(error.value)
    return str(error.value)


def add_part(file, content):
    """Add an incremental file, as the server does when it begins a rewrite."""
    later = file.with_name("appendonly.aof.2.incr.aof")
    later.write_bytes(content)
    with file.with_name("appendonly.aof.manifest").open("a") as manifest:
        manifest.write(f"file {later.name} seq 2 type i\n")
    return later


@pytest.mark.parametrize("write", [COMMIT, PUSH], ids=["commit", "command"])
def test_wherever_the_zeros_begin_only_whole_writes_are_kept(tmp_path, write):
    path = tmp_path / "file"
    for kept in range(len(write)):
        for zeros in len(write) - kept, len(ZEROS):
            path.write_bytes(COMMIT + write[:kept] + bytes(zeros))
            found = scan(path)
            assert (found.intact, found.damaged) == (len(COMMIT), False)


@pytest.mark.parametrize(
    "tail",
    [ZEROS, COMMIT[:-30] + ZEROS, COMMIT[:-14], PUSH[:-10] + bytes(10)],
    ids=["zeros", "zeros in a commit", "no EXEC", "zeros to the end of a value"],
)
def test_an_incomplete_end_is_cut_and_the_original_is_kept(folder, file, tail, caplog):
    file.write_bytes(COMMIT * 2 + tail)
    assert commits_in(folder) == 2
    (copy,) = file.parent.glob("*.original-*")
    assert copy.read_bytes() == COMMIT * 2 + tail
    (warning,) = caplog.messages
    assert str(copy) in warning
    assert f"first {2 * len(COMMIT)} bytes were kept" in warning


def test_zeros_may_begin_in_an_earlier_part(folder, file):
    file.write_bytes(COMMIT + COMMIT[:40] + ZEROS)
    add_part(file, ZEROS)
    assert commits_in(folder) == 1
    assert len(list(file.parent.glob("*.original-*"))) == 2


def test_zeros_before_a_part_with_data_are_damage(folder, file):
    file.write_bytes(COMMIT + ZEROS)
    later = add_part(file, COMMIT)
    assert f"and empty {later.name}" in failure_in(folder)
    assert (file.read_bytes(), later.read_bytes()) == (COMMIT + ZEROS, COMMIT)


@pytest.mark.parametrize(
    "rest",
    [
        ZEROS + COMMIT,
        COMMIT[:50] + ZEROS + COMMIT + ZEROS,
        COMMIT.replace(b"$8", b"$8888") + COMMIT,
    ],
    ids=["zeros", "zeros in a commit and at the end", "a length past the end"],
)
def test_damage_before_good_data_is_not_cut_and_the_advice_works(folder, file, rest):
    file.write_bytes(COMMIT + rest)
    size = re.search(r"truncate the file to (\d+) bytes", failure_in(folder))[1]
    assert file.read_bytes() == COMMIT + rest
    os.truncate(file, int(size))
    assert commits_in(folder) == 1


@pytest.mark.parametrize("part", ["*.manifest", "*.base.rdb"])
def test_a_damaged_manifest_or_base_is_reported_with_a_fix(folder, file, part):
    (path,) = file.parent.glob(part)
    path.write_bytes(damaged := path.read_bytes()[:20] + ZEROS)
    assert f"restore {file.parent} from a backup" in failure_in(folder)
    assert path.read_bytes() == damaged


def crash(client, file, tail):
    server = client.info()["process_id"]
    with file.open("ab") as appended:
        appended.write(tail)
    os.kill(server, signal.SIGKILL)


def test_a_restart_recovers_the_file_and_a_running_command_logs_it(folder, file, caplog):
    with client_in(folder) as client:
        client.eval("redis.call('INCR', 'position') redis.call('RPUSH', 'sums', ARGV[1])", 0, VALUE)
        crash(client, file, COMMIT[:-30] + ZEROS)
        wait_for(lambda: "of zeros were cut off" in caplog.text)
        assert commits_in(folder) == 1


def test_a_restart_that_fails_is_explained_to_every_command_until_it_is_fixed(folder, file):
    def explained():
        try:
            store.names()
        except StoreError as error:
            return "is damaged after byte 0" in str(error)

    def works():
        with suppress(StoreError):
            return store.names() == []

    with open_store(folder.with_name("bootstream.toml")) as store:
        crash(client_of(store), file, ZEROS + COMMIT)
        wait_for(explained)
        assert "is damaged after byte 0" in failure_in(folder)
        os.truncate(file, 0)
        wait_for(works)
