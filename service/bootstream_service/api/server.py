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

_PORTS_TO_TRY = 100


def listen(host: str, port: int, *, or_next: bool = False) -> socket.socket:
    """With `or_next`, a busy port gives way to the next free one."""
    host = host.strip("[]")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    last = min(port + _PORTS_TO_TRY, 65535) if or_next else port
    while True:
        try:
            listener = socket.create_server((host, port), family=family, backlog=2048)
        except (OSError, TypeError) as error:  # TypeError: a name that DNS cannot spell
            busy = getattr(error, "errno", None) == errno.EADDRINUSE
            if busy and port < last:
                port += 1
                continue
            cause = "another program has that port" if busy else str(error).partition(" (while")[0]
            raise BootstreamError(
                f"cannot listen on {quoted(host)}, port {port}: {cause}; "
                f"choose another with {'--port' if busy else '--host or --port'}"
            ) from None
        # Connections inherit this. Without it, each reply on a kept connection waits 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    """Serve while the block runs. Requests under way when it ends are answered."""
    app.state.stopping = threading.Event()  # Live streams end when it is set.
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=10,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise BootstreamError("the HTTP server did not start; the log above says why")
            time.sleep(0.01)
        yield
    finally:
        app.state.stopping.set()
        server.should_exit = True
        thread.join()
