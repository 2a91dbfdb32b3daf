"""Turning Ctrl-C and SIGTERM into a request to stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Wrappers such as `make` and `timeout` forward a signal that this process has already received.
# A repeat within this time is ignored: a forwarded one comes at once, a person's comes later.
_DUPLICATE_SECONDS = 1


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """The first signal sets the event. A later one raises `KeyboardInterrupt`, to force an exit."""
    stop = threading.Event()
    first: float | None = None

    def handle(*_: object) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            # This may have interrupted the main thread while it holds the event's lock.
            threading.Thread(target=stop.set).start()
        elif time.monotonic() - first > _DUPLICATE_SECONDS:
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    # Windows has no SIGHUP, and under nohup it must stay ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        if first is None:
            for number, handler in before.items():
                signal.signal(number, handler)


@contextmanager
def stop_service_on_signals() -> Iterator[threading.Event]:
    """`stop_on_signals`, for a process that may be in the middle of a Polars query."""
    with stop_on_signals() as stop:
        # The import adds a hook, with which Ctrl-C raises from a running query in any thread.
        import polars  # noqa: F401

        signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))  # removes that hook
        yield stop


def wait(stop: threading.Event) -> None:
    """Block until `stop` is set. Polls, to handle a signal that another thread received."""
    while not stop.wait(0.2):
        pass
