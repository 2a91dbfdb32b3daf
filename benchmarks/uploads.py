"""Peak resident memory of the service under large, stalled and compressed uploads. Linux only.

    python -m benchmarks.uploads [--command serve] [--command run] [--case stalled ...]

Each case gets a new process and an empty store. `serve` only takes the events; `run` also reads
them back and counts them. The case `ordinary` also gives the speed of posts of 1,000 events.
"""

import argparse
import gzip
import json
import re
import select
import socket
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import httpx

from tests.support.service import Process
from tests.support.shop import ORDERS, SETTINGS, events_read
from tests.support.waiting import wait_for

EVENTS = "/v1/sources/shop/events"
JSON = {"Content-Type": "application/json"}
LIMIT = 32 * 2**20
ORDER = json.dumps(ORDERS[0]).encode()
STALL_WAIT_SECONDS = 20  # longer than the service waits for a stalled upload


class Sender:
    """Posts to one process, and keeps the statuses and the number of events accepted."""

    def __init__(self, http: httpx.Client) -> None:
        self.http, self.statuses, self.events, self.note = http, [], [], ""

    def post(self, body: bytes) -> None:
        encoding = {"Content-Encoding": "gzip"} if body.startswith(b"\x1f\x8b") else {}
        reply = self.http.post(EVENTS, content=body, headers=JSON | encoding)
        self.statuses.append(reply.status_code)
        self.events.append(reply.json().get("events", 0))

    def stall(self, stack: ExitStack, stated: int, sent: int) -> socket.socket:
        url = self.http.base_url
        connection = stack.enter_context(socket.create_connection((url.host, url.port)))
        head = f"POST {EVENTS} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {stated}\r\n"
        connection.sendall(f"{head}Content-Type: application/json\r\n\r\n".encode() + bytes(sent))
        return connection


def filled(before: bytes, item: bytes, after: bytes, size: int = LIMIT) -> bytes:
    return before + item * ((size - len(before) - len(after)) // len(item)) + after


def zipped(*parts: bytes, size: int = LIMIT, times: int = 1) -> Callable[[Sender], None]:
    def case(sender: Sender) -> None:
        with ThreadPoolExecutor(min(times, 40)) as pool:
            list(pool.map(sender.post, [gzip.compress(filled(*parts, size))] * times))

    return case


def plain(sender: Sender, times: int = 1) -> None:
    with ThreadPoolExecutor(times) as pool:
        list(pool.map(sender.post, [filled(b"[", ORDER + b",", ORDER + b"]")] * times))


def stalled(sender: Sender) -> None:
    with ExitStack() as stack:
        connections = [sender.stall(stack, LIMIT, LIMIT - 1) for _ in range(40)]
        sender.post(ORDER)
        deadline = time.monotonic() + STALL_WAIT_SECONDS
        for connection in connections:
            ready, _, _ = select.select([connection], [], [], max(deadline - time.monotonic(), 0))
            sender.statuses.append(int(connection.recv(12)[9:]) if ready else "no answer")


def everything(sender: Sender) -> None:
    """Stalled uploads fill the budget, and then the most costly body arrives."""
    with ExitStack() as stack:
        for size in [18 * 2**20] * 2 + [2**20] * 20:
            sender.stall(stack, size, size - 1)
        zipped(b"[", ORDER + b",", b"NaN]")(sender)


def ordinary(sender: Sender) -> None:
    body, seconds = json.dumps((2 * ORDERS)[:1000]).encode(), []
    for _ in range(1000):
        began = time.perf_counter()
        sender.post(body)
        seconds.append(time.perf_counter() - began)
    sender.note = (
        f"; median {1000 * sorted(seconds)[500]:.2f} ms, {1000 / sum(seconds):.0f} a second"
    )


CASES = {
    "ordinary": ordinary,
    "stalled": stalled,
    "orders": plain,
    "orders-40-at-once": partial(plain, times=40),
    "empty-objects": zipped(b"[", b"{},", b"{}]"),
    "empty-objects-40-at-once": zipped(b"[", b"{},", b"{}]", times=40),
    "empty-objects-small": zipped(b"[", b"{},", b"{}]", size=2**20, times=40),
    "empty-lines": zipped(b"", b"{}\n", b""),
    "number-lines": zipped(b"{}\n", b"1\n", b""),
    "nan": zipped(b"[", b"{},", b"NaN]"),
    "one-long-text": zipped(b'{"user": 1, "amount": 2, "note": "', b"x", b'"}'),
    "one-wide-event": zipped(b'{"user": 1, "amount": NaN, "items": [', b"{},", b"{}]}"),
    "everything": everything,
}


def megabytes(pid: int, field: str) -> float:
    return (
        int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024e-6
    )


def measure(command: str, case: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bootstream.toml").write_text(SETTINGS)
        process = Process(command, "--port", 0, cwd=folder)
        try:
            sender = Sender(process.http)

            def wait_until_read() -> None:
                if command == "run":
                    wait_for(lambda: events_read(sender.http) == sum(sender.events), timeout=600)

            sender.post(ORDER)
            wait_until_read()
            sender.statuses.clear()
            Path(f"/proc/{process.pid}/clear_refs").write_text("5")  # resets the peak
            idle, began = megabytes(process.pid, "VmRSS"), time.perf_counter()
            CASES[case](sender)
            wait_until_read()
            seconds = time.perf_counter() - began
            peak, after = (megabytes(process.pid, field) - idle for field in ("VmHWM", "VmRSS"))
        finally:
            process.stop()
    statuses = ", ".join(f"{n} × {status}" for status, n in Counter(sender.statuses).items())
    figures = f"{idle:.0f} | {peak:.0f} | {after:.0f} | {seconds:.1f}"
    return f"| {case} | {command} | {figures} | {statuses}{sender.note} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--command", action="append", choices=("serve", "run"))
    parser.add_argument("--case", action="append", choices=CASES)
    given = parser.parse_args()
    print("| case | command | MB, idle | MB more, peak | MB more, after | seconds | answers |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for command in given.command or ("serve", "run"):
        for case in given.case or CASES:
            print(measure(command, case), flush=True)


if __name__ == "__main__":
    main()
