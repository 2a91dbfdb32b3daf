"""Listening on a port, and serving an application there from a thread."""

import errno
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from bootstream.errors import BootstreamError, quoted
from bootstream_service.api.lingering_close import LingeringClose

_PORTS_TO_TRY = 100  # A choice: enough for many `consume` processes on one machine.
_BACKLOG = 2048  # Uvicorn's default for connections that wait to be accepted.
_SHUTDOWN_SECONDS = 10  # For open requests. The last commit must also fit in deploy/'s 60 s.


def listen(host: str, port: int, *, or_next: bool = False) -> socket.socket:
    """Raises `BootstreamError` on failure. With `or_next`, tries later ports if one is busy."""
    host = host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    last = min(port + _PORTS_TO_TRY, 65535) if or_next else port
    while True:
        try:
            listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
        except (OSError, TypeError) as error:  # TypeError: a name that IDNA cannot encode
            busy = getattr(error, "errno", None) == errno.EADDRINUSE
            if busy and port < last:
                port += 1
                continue
            cause = "another program has that port" if busy else str(error).partition(" (while")[0]
            raise BootstreamError(
                f"cannot listen on {quoted(host)}, port {port}: {cause}; "
                f"choose another with {'--port' if busy else '--host or --port'}"
            ) from None
        # Connections inherit this. Without it, each reply on a keep-alive connection waits 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener


def url_of(listener: socket.socket) -> str:
    """The base URL, with the port that was really bound."""
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    """Serve while the block runs. On exit, open requests have `_SHUTDOWN_SECONDS` to finish."""
    app.state.stopping = threading.Event()  # Live streams end when it is set.
    config = uvicorn.Config(
        LingeringClose(app),
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise BootstreamError("the HTTP server did not start; see the log above")
            time.sleep(0.01)
        yield
    finally:
        app.state.stopping.set()
        server.should_exit = True
        thread.join()
