"""A TCP server on loopback, for the relays that tests put in front of real servers."""

import contextlib
import socket
import threading


class Listener:
    """While it is entered, each connection gets a thread that runs the subclass's `serve`."""

    def __init__(self):
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        hang_up(self._socket)
        self._socket.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._socket.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), _prompt(client):
            self.serve(client)


def connect(port):
    return _prompt(socket.create_connection(("127.0.0.1", port)))


def hang_up(*connections):
    """Unlike closing, this wakes a thread that waits on the connection."""
    for connection in connections:
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)


def _prompt(connection):
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
