"""Consumers in several processes, for `consume --workers`.

A worker is this module, run as a program. It writes its consumers' health to standard output as
lines of JSON, and commits and ends when standard input closes, as it does if the parent is killed.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from bootstream.errors import BootstreamError
from bootstream_consumers.health import GetHealth, Health
from bootstream_service.config.file import FOR_CONSUMERS, read_settings
from bootstream_service.runtime.consumers import consuming
from bootstream_service.runtime.garbage_collection import reduce_garbage_collection
from bootstream_service.runtime.logs import configure_logs, log_format, report
from bootstream_service.runtime.signals import stop_service_on_signals
from bootstream_service.runtime.stores import open_store

_REPORT_SECONDS = 0.25  # A choice: the probes' view of a worker is at most this old.


class _Worker:
    def __init__(self, config: Path, stop: threading.Event) -> None:
        # -P keeps a user's own `kafka.py` or `redis/` in this folder from being imported.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(config), log_format()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self.health: list[Health] = []
        threading.Thread(target=self._read, args=(stop,), daemon=True).start()

    def _read(self, stop: threading.Event) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                with suppress(msgspec.DecodeError):  # The worker died in the middle of a line.
                    self.health = msgspec.json.decode(line, type=list[Health])
        stop.set()


@contextmanager
def working(config: Path, count: int, stop: threading.Event) -> Iterator[GetHealth]:
    """Run workers while the block runs. If one fails, sets `stop` and raises `BootstreamError`."""
    workers: list[_Worker] = []
    try:
        workers.extend(_Worker(config, stop) for _ in range(count))
        while not all(worker.health for worker in workers) and not stop.wait(0.05):
            pass
        yield lambda: _by_source([one for worker in workers for one in worker.health])
    finally:
        for worker in workers:
            assert worker.process.stdin
            worker.process.stdin.close()
        for worker in workers:
            worker.process.wait()
    for worker in workers:
        if code := worker.process.returncode:
            how = f"was killed by signal {-code}" if code < 0 else "failed (see the log above)"
            raise BootstreamError(f"worker {worker.process.pid} {how}; the others have stopped")


def _by_source(healths: list[Health]) -> list[Health]:
    """One `Health` for each source: the totals, with the state of the least healthy worker."""
    merged = []
    for source in dict.fromkeys(health.source for health in healths):
        parts = [health for health in healths if health.source == source]
        worst = min(parts, key=lambda part: (part.ready, part.state == "standby"))
        lags = [part.lag for part in parts if part.lag is not None]
        lag = sum(lags) if lags else None
        read, commits = sum(part.events_read for part in parts), sum(part.commits for part in parts)
        merged.append(replace(worst, lag=lag, events_read=read, commits=commits))
    return merged


def _work(config: Path, stop: threading.Event) -> None:
    def stop_with_the_parent() -> None:
        os.read(0, 1)
        stop.set()

    threading.Thread(target=stop_with_the_parent, daemon=True).start()
    settings = read_settings(config, FOR_CONSUMERS)
    with (
        open_store(config, settings) as store,
        consuming(store, settings, stop) as health,
        suppress(BrokenPipeError),
    ):
        while not stop.wait(_REPORT_SECONDS):
            os.write(1, msgspec.json.encode(health()) + b"\n")


if __name__ == "__main__":
    configure_logs("json" if sys.argv[2] == "json" else "text")
    reduce_garbage_collection()
    try:
        with stop_service_on_signals() as asked_to_stop:
            _work(Path(sys.argv[1]), asked_to_stop)
    except BootstreamError as error:
        report(error)
        sys.exit(1)
