"""Runs the embedded server for as long as any command uses it, however those commands end.

A script that uses only the standard library. It is run in the data folder as
`supervisor.py USERS_LOCK SERVER_LOCK_DESCRIPTOR COMMAND…`.
"""

import fcntl
import os
import signal
import subprocess
import sys
import threading
import time

_STOP_SECONDS = 60  # A choice: time to flush a large file to a slow disk before it is killed.


def supervise(users_lock: str, server_lock: int, command: list[str]) -> None:
    """Run `command` until `users_lock` is free. Restarts it at most once a second."""
    unused = threading.Event()
    users = os.open(users_lock, os.O_RDWR)

    def wait_for_the_last_user() -> None:
        # Held until this process ends, so that no command joins a server that is stopping.
        fcntl.flock(users, fcntl.LOCK_EX)
        unused.set()

    threading.Thread(target=wait_for_the_last_user, daemon=True).start()
    while not unused.is_set():
        server = subprocess.Popen(command, pass_fds=[server_lock])
        started = time.monotonic()
        while server.poll() is None:
            if unused.wait(0.02):
                _stop(server)
        # A killed server restarts from its file. One that exited by itself would fail again.
        if server.returncode != -signal.SIGKILL:
            return
        unused.wait(started + 1 - time.monotonic())


def _stop(server: "subprocess.Popen[bytes]") -> None:
    server.terminate()
    try:
        server.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:  # It refuses to stop while its disk is full.
        server.kill()
        server.wait()


if __name__ == "__main__":
    supervise(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
