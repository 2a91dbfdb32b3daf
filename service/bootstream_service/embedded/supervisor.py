"""Runs the embedded server for as long as any command uses it, however those commands end.

A script for a bare interpreter, run in the data folder:
`supervisor.py USERS_LOCK SERVER_LOCK_DESCRIPTOR COMMAND…`.
"""

import fcntl
import os
import signal
import subprocess
import sys
import threading
import time


def keep(users_lock: str, server_lock: int, command: list[str]) -> None:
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
        # A server that was killed starts again from its file. One that gave up would do so again.
        if server.returncode != -signal.SIGKILL:
            return
        unused.wait(started + 1 - time.monotonic())


def _stop(server: "subprocess.Popen[bytes]") -> None:
    server.terminate()
    try:
        server.wait(60)
    except subprocess.TimeoutExpired:  # It refuses to stop while its disk is full.
        server.kill()
        server.wait()


if __name__ == "__main__":
    keep(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
