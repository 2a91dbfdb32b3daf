"""A mock schema registry, on loopback, with the routes that a reader uses."""

import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


class MockRegistry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answers = {"/schemas/types": ["AVRO", "JSON"]}
        self.requests = []
        self.failure = None
        """A status and a body to answer everything with."""
        self.authorization = None

    def register(self, number, schema, **more):
        self.answers[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema), **more}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server, self.path.partition("?")[0]
        registry.requests.append(path)
        status, body = 404, {"error_code": 40403, "message": "Schema not found"}
        if registry.failure:
            status, body = registry.failure
        elif self.headers.get("Authorization") != registry.authorization:
            status, body = 401, {"error_code": 401}
        elif path in registry.answers:
            status, body = 200, registry.answers[path]
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass


def framed(number, body):
    return b"\0" + number.to_bytes(4) + body


def avro(number, schema, event):
    import fastavro

    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, event)
    return framed(number, body.getvalue())


def record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


@pytest.fixture
def registry():
    with MockRegistry() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
