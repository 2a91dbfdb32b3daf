"""Starting the server, restarting it whenever it ends, and stopping it after the last command."""

import fcntl
import os
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

from . import files
from .exits import describe_exit, describe_failed_start
from .recovery import RecoveryError, has_incomplete_end, recover

_STOP_SECONDS = 60  # Time to flush a large file to a slow disk before it is killed.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # Seconds between starts. They double, as a consumer's do.
_STABLE_SECONDS = 30  # A crash after this long is not part of a crash loop.
_POLL_SECONDS = 0.02


def main(server_lock: str, default_max_memory: str, *command: str) -> None:
    """Supervise `command` in the current folder. `server_lock` is a descriptor that it inherits."""
    _Supervisor(Path.cwd(), int(server_lock), int(default_max_memory), command).run()


class _Supervisor:
    def __init__(
        self, folder: Path, server_lock: int, default_max_memory: int, command: tuple[str, ...]
    ) -> None:
        self._folder, self._server_lock, self._command = folder, server_lock, command
        self._default_max_memory = default_max_memory
        self._unused = threading.Event()
        self._users = os.open(files.USERS_LOCK, os.O_RDWR)
        self._users_probe = os.open(files.USERS_LOCK, os.O_RDWR)

    def run(self) -> None:
        threading.Thread(target=self._wait_for_the_last_user, daemon=True).start()
        pause, failure = _FIRST_PAUSE, None
        while not self._is_unused():
            started, failed_before = time.monotonic(), failure is not None
            try:
                # The server checks the file faster, so it is parsed here only if it may be damaged.
                if failed_before or has_incomplete_end(self._folder):
                    for warning in recover(self._folder):
                        self._warn(warning)
                failure = self._run_server()
            except RecoveryError as error:
                failure = str(error)
            except OSError as error:
                failure = f"{error.filename or self._folder}: {error.strerror}"
            # One failure is not reported: recovery may fix it, or the server was killed by chance.
            reported = failure is not None and failed_before
            if failure is not None and reported:
                files.write_failure(self._folder, failure)
            if failure is None and time.monotonic() - started > _STABLE_SECONDS:
                pause = _FIRST_PAUSE
            self._wait(pause, or_until_asked=reported)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _run_server(self) -> str | None:
        """Block until the server ends. Returns the cause if it never became ready."""
        limit = files.read_max_memory(self._folder) or self._default_max_memory
        logged_before = os.fstat(1).st_size
        server = subprocess.Popen(
            [*self._command, "--maxmemory", str(limit)],
            pass_fds=[self._server_lock],
            restore_signals=False,  # A limit on file size is then a write error, and no crash.
        )
        ready = False
        while server.poll() is None:
            if not ready and (ready := _is_ready()):
                files.clear_failure(self._folder)
            if self._unused.wait(_POLL_SECONDS):
                _stop(server)
        if self._is_unused():
            return None
        if ready:
            how, log = describe_exit(server.returncode), self._folder / files.LOG
            self._warn(f"the embedded server {how}, and is restarted; its log is {log}")
            return None
        return describe_failed_start(self._folder, server.returncode, _log_from(logged_before))

    def _wait(self, seconds: float, *, or_until_asked: bool) -> None:
        deadline = time.monotonic() + seconds
        # If the failure could not be written, its absence is no request to try again.
        or_until_asked = or_until_asked and files.read_failure(self._folder) is not None
        while time.monotonic() < deadline and not self._is_unused():
            if or_until_asked and files.read_failure(self._folder) is None:
                return
            time.sleep(_POLL_SECONDS)

    def _warn(self, message: str) -> None:
        with suppress(OSError):
            os.write(1, os.fsencode(f"bootstream # WARNING {message}\n"))
        files.add_warning(self._folder, message)

    def _wait_for_the_last_user(self) -> None:
        # Held until this process ends, so that no command joins a server that is stopping.
        fcntl.flock(self._users, fcntl.LOCK_EX)
        self._unused.set()

    def _is_unused(self) -> bool:
        """Whether this process, or the last command as it ends, holds the lock exclusively."""
        try:
            fcntl.flock(self._users_probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        fcntl.flock(self._users_probe, fcntl.LOCK_UN)
        return False


def _is_ready() -> bool:
    """Whether the server has loaded its data."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(1)
        connection.connect(files.SOCKET)
        connection.sendall(b"PING\r\n")
        return connection.recv(64).startswith((b"+PONG", b"-MISCONF"))
    return False


def _log_from(offset: int) -> str:
    with suppress(OSError), Path(files.LOG).open("rb") as log:
        log.seek(offset)
        return log.read().decode(errors="replace")
    return ""


def _stop(server: "subprocess.Popen[bytes]") -> None:
    server.terminate()
    try:
        server.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:  # It may refuse to stop while its disk is full.
        server.kill()
        server.wait()
