"""Running the installed `bootstream` command: in this process, or as a service of its own."""

import contextlib
import gc
import io
import json
import logging
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

from tests.support.service import http_client
from tests.support.waiting import wait_for


@dataclass(frozen=True)
class Finished:
    status: int
    output: bytes
    errors: str

    @property
    def text(self):
        assert self.status == 0, f"the command exited with {self.status}: {self.errors}"
        return self.output.decode()

    @property
    def json(self):
        return json.loads(self.text)


class _InterruptingOutput(io.BytesIO):
    """Presses Ctrl-C at the end of the first line."""

    def write(self, content):
        is_first = b"\n" in content and b"\n" not in self.getvalue()
        written = super().write(content)
        if is_first:
            signal.raise_signal(signal.SIGINT)
        return written


class SignallingInput(io.BytesIO):
    """Standard input that sends a signal when it is read."""

    def __init__(self, number):
        super().__init__()
        self._number = number

    def read(self, *_):
        signal.raise_signal(self._number)
        return b""

    read1 = readinto = read


def command(line, *, stdin=None, **environment):
    """Run it in this process, which saves a start. `--watch` is stopped after its first answer."""
    (script,) = entry_points(group="console_scripts", name="bootstream")
    words = shlex.split(line)
    output, errors = _InterruptingOutput() if "--watch" in words else io.BytesIO(), io.StringIO()
    streams = {
        "stdin": io.TextIOWrapper(stdin or io.BytesIO()),
        "stdout": io.TextIOWrapper(output, encoding="utf-8", write_through=True),
        "stderr": errors,
    }
    status = 0
    with (
        _process_restored(),
        mock.patch.dict(os.environ, environment),
        mock.patch.multiple(sys, argv=["bootstream", *words], **streams),
    ):
        try:
            status = script.load()() or 0
        except SystemExit as end:
            status = end.code or 0
    return Finished(status, output.getvalue(), errors.getvalue())


@contextlib.contextmanager
def _process_restored():
    """A command takes the signals, the logs and the garbage collector to be its own."""
    handlers = {one: signal.getsignal(one) for one in (signal.SIGTERM, signal.SIGHUP)}
    # A shell's background job starts with Ctrl-C ignored.
    handlers[signal.SIGINT] = signal.signal(signal.SIGINT, signal.default_int_handler)
    logs, thresholds = logging.root.handlers[:], gc.get_threshold()
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        logging.root.handlers[:] = logs
        logging.captureWarnings(False)
        gc.set_threshold(*thresholds)
        gc.unfreeze()


class Service:
    """A command that listens until it is stopped. It is asked at the address that it prints."""

    def __init__(self, line, **environment):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._client = None
        self._process = subprocess.Popen(
            [Path(sys.executable).with_name("bootstream"), *shlex.split(line)],
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )

    @property
    def log(self):
        return os.pread(self._log.fileno(), 1 << 24, 0).decode(errors="replace")

    def _address(self):
        assert self._process.poll() is None, f"it exited:\n{self.log}"
        return re.search(r"http://127\.0\.0\.1:\d+(?=\D)", self.log)

    @property
    def http(self):
        if self._client is None:
            address = wait_for(self._address, "the service's address")[0]
            self._client = http_client(address)
        return self._client

    def first_log_entry(self):
        """With JSON logs: the type of each field."""
        entry = json.loads(next(line for line in self.log.splitlines() if "http://" in line))
        return {name: type(value).__name__ for name, value in entry.items()}

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status."""
        self._process.send_signal(number)
        return self._process.wait(90)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure:
            print(self.log)
        if self._process.poll() is None:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        if self._client:
            self._client.close()
        self._log.close()
