"""The real `bootstream` command as a process, and the real HTTP server on a thread."""

import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import tomllib
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest

from tests.support.waiting import wait_for

EXECUTABLE = str(Path(sys.executable).with_name("bootstream"))


def _environment(extra):
    ours = {key: value for key, value in os.environ.items() if not key.startswith("BOOTSTREAM_")}
    return ours | (extra or {})


def http_client(url, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    # Uvicorn closes an idle connection after 5 s, which is also how long httpx reuses one by
    # default. A request sent at that moment fails, so the client gives its connections up sooner.
    limits = httpx.Limits(keepalive_expiry=1)
    return httpx.Client(base_url=url, headers=headers, timeout=90, limits=limits, trust_env=False)


def run_command(*arguments, cwd, env=None, input=""):
    """Run a command to its end. Returns a `CompletedProcess` with text."""
    command = [EXECUTABLE, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=_environment(env), input=input, capture_output=True, text=True
    )


class Process:
    """A running command, in a process group of its own as under a shell.

    Give `run`, `serve`, `consume` and `demo` the flag `--port 0`; `url` is then where it listens.
    """

    def __init__(self, *arguments, cwd, env=None, executable=EXECUTABLE):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.popen = subprocess.Popen(
            [executable, *map(str, arguments)],
            cwd=cwd,
            env=_environment(env),
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )
        self.pid = self.popen.pid
        self._client = None

    @property
    def output(self):
        """Standard output and error so far."""
        return os.pread(self._log.fileno(), 1 << 24, 0).decode(errors="replace")

    def wait_for_output(self, pattern):
        def found():
            ended = self.popen.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, f"it exited with {self.popen.returncode}:\n{self.output}"
            return match

        return wait_for(found, f"{pattern!r} in the output")

    @property
    def url(self):
        return self.wait_for_output(r"(?:are at|Dashboard) +(http://[^\s/\"]+)")[1]

    @property
    def http(self):
        """An httpx client for its address. Waits until it listens."""
        self._client = self._client or http_client(self.url)
        return self._client

    def stop(self, number=signal.SIGTERM):
        """Signal the whole group, as Ctrl-C does. Returns the exit code."""
        if self.popen.poll() is None:
            os.killpg(self.pid, number)
        return self.popen.wait(90)

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        print(self.output)  # pytest shows it if the test failed
        self._log.close()
        if self._client:
            self._client.close()


@pytest.fixture
def start(tmp_path):
    """`start("run", "--port", 0)` gives a `Process` in `tmp_path`, killed when the test ends."""
    with ExitStack() as stack:
        yield lambda *arguments, cwd=tmp_path, env=None: stack.enter_context(
            Process(*arguments, cwd=cwd, env=env)
        )


@contextmanager
def served(store, settings="", *, consume=False, port=0):
    """The service on threads of this process, with `settings` as TOML. Yields an httpx client.

    Its address is `client.base_url`. With `consume`, the settings' sources are consumed too.
    """
    from bootstream_service.alerts import watching
    from bootstream_service.api import create_app
    from bootstream_service.api.server import listen, serving, url_of
    from bootstream_service.config.settings import Settings
    from bootstream_service.runtime.consumers import consuming, register

    parsed = Settings.parse(tomllib.loads(settings))
    register(store, parsed)
    with ExitStack() as stack:
        listener = stack.enter_context(listen("127.0.0.1", port))
        health = tuple
        if consume:
            health = stack.enter_context(consuming(store, parsed, threading.Event()))
        stack.enter_context(watching(store, parsed.alerts, url_of(listener)))
        stack.enter_context(serving(create_app(store, parsed, health), listener))
        yield stack.enter_context(http_client(url_of(listener)))


@pytest.fixture
def serve(store):
    """`serve(settings="", consume=False)` is `served` on the `store` fixture, until the end."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(
            served(store, *arguments, **options)
        )


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Like `run_command` in `tmp_path`, but within this process, which saves loading numba."""
    from bootstream_service.cli import main

    def run(*arguments):
        on_terminate, handlers = signal.getsignal(signal.SIGTERM), logging.root.handlers[:]
        capfd.readouterr()
        try:
            with pytest.raises(SystemExit) as end:
                main([str(argument) for argument in arguments])
        finally:
            signal.signal(signal.SIGTERM, on_terminate)
            logging.root.handlers[:] = handlers
            logging.captureWarnings(False)
        return subprocess.CompletedProcess(arguments, end.value.code, *capfd.readouterr())

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BOOTSTREAM_CONFIG", raising=False)
    return run


def _processes():
    """The parent of each living process. A zombie is dead, though nobody has reaped it."""
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,stat="], text=True)
    rows = [line.split() for line in table.splitlines()]
    return {int(pid): int(parent) for pid, parent, state in rows if not state.startswith("Z")}


def is_running(pid):
    return pid in _processes()


def parent_of(pid):
    return _processes()[pid]


def descendants(pid):
    children = [child for child, parent in _processes().items() if parent == pid]
    return children + [further for child in children for further in descendants(child)]
