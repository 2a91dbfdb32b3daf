"""The memory cap, and the errors when memory or the disk is full."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from bootstream.errors import StoreError
from bootstream_service.embedded.memory import default_max_memory
from bootstream_service.runtime.stores import open_store
from tests.support.redis import client_of
from tests.support.waiting import wait_for

PHYSICAL = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
needs_prlimit = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
WITH_NO_ROOM = """
import pathlib, resource, sys
from bootstream.errors import StoreError
from bootstream_service.embedded import embedded_server
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
try:
    with embedded_server(pathlib.Path(sys.argv[1])):
        pass
except StoreError as error:
    print(error)
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "shop.toml").write_text("embedded.max_memory_bytes = 5_000_000")
    return tmp_path / "shop.toml"


def once_it_works(attempt):
    def outcome():
        with suppress(StoreError):
            return attempt()

    return wait_for(outcome)


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        (None, {}, PHYSICAL // 2),
        ("0::/a/b", {"a/b/memory.max": "max"}, PHYSICAL // 2),
        ("0::/a/b", {"a/b/memory.max": "9000", "a/memory.max": "6000"}, 3000),
        ("0::/", {"memory.max": "4000"}, 2000),
        ("4:memory:/docker/1\n0::/", {"memory/memory.limit_in_bytes": "8000"}, 4000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, PHYSICAL // 2),
    ],
)
def test_the_default_cap_is_half_of_the_lowest_limit(tmp_path, groups, limits, expected):
    contents = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (contents | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert default_max_memory(tmp_path) == expected


def test_a_changed_cap_reaches_a_running_server_and_survives_its_restart(config):
    with open_store(config) as store:
        assert store.memory_limit() == 5_000_000
        config.write_text("embedded.max_memory_bytes = 7_000_000")
        with open_store(config), open_store(config.with_name("bootstream.toml")):
            assert store.memory_limit() == 7_000_000
        os.kill(client_of(store).info()["process_id"], signal.SIGKILL)
        assert once_it_works(store.memory_limit) == 7_000_000
        config.write_text("")
        with open_store(config):
            assert store.memory_limit() == default_max_memory()


def test_a_full_server_names_the_setting_and_starts_again_with_all_its_data(config):
    with open_store(config) as store:
        for key in range(20):
            client_of(store).set(key, bytes(100_000))
    config.write_text("embedded.max_memory_bytes = 2_000_000")
    with open_store(config) as store:
        assert client_of(store).dbsize() == 20
        with pytest.raises(StoreError, match=r"is full; raise max_memory_bytes .*\[embedded\]"):
            store.identity()


def fill_the_disk(store):
    """Returns the server's process id. It takes a short write to mean that the disk is full."""
    client = client_of(store)
    server = client.info()["process_id"]
    resource.prlimit(server, resource.RLIMIT_FSIZE, (10_000, resource.RLIM_INFINITY))
    client.set("large", bytes(20_000))
    wait_for(lambda: client.info()["aof_last_write_status"] == "err")
    return server


@needs_prlimit
def test_a_full_disk_is_named_and_commands_can_still_read(config, caplog):
    with open_store(config) as store:
        server = fill_the_disk(store)
        with pytest.raises(
            StoreError, match=f"disk that holds {config.parent}/.bootstream is full"
        ):
            store.identity()
        with open_store(config) as other:
            assert other.names() == []
        assert "latest writes only in memory" in caplog.text
        resource.prlimit(server, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert once_it_works(store.identity)


@needs_prlimit
def test_the_last_command_fails_if_the_server_stops_with_writes_unsaved(config):
    with (
        pytest.raises(StoreError, match="before it could save its latest writes"),
        open_store(config) as store,
    ):
        fill_the_disk(store)


def test_a_server_that_cannot_write_even_its_log_is_explained(tmp_path):
    command = [sys.executable, "-c", WITH_NO_ROOM, tmp_path / ".bootstream"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert f"cannot write to {tmp_path}/.bootstream: File too large" in printed
