"""A mock schema registry, on loopback, with the routes that a reader uses."""

import io
import json
from urllib.parse import parse_qs, quote, unquote

import pytest

from tests.support.http_server import Handler, LoopbackServer

NO_ROUTE = 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


class MockRegistry(LoopbackServer):
    def __init__(self):
        super().__init__(_Handler)
        self.url = self.origin
        self.answers = {"/schemas/types": ["AVRO", "JSON"]}
        self.requests = []
        self.failure = None
        """A status and a body to answer everything with."""
        self.authorization = None
        self.failures = {}
        """The same, for the paths that begin with each key."""
        self.contexts = {}
        """The schemas outside the default context, by context and id."""

    def register(self, number, schema, **more):
        self.answers[f"/schemas/ids/{number}"] = {"schema": json.dumps(schema), **more}

    def register_in(self, context, number, schema, under="other-value", **more):
        answer = {"schema": json.dumps(schema), **more}
        self.contexts.setdefault(context, {})[number] = under, answer

    def register_guid(self, guid, schema, contexts=(".",), **more):
        self.answers[f"/schemas/guids/{guid}"] = {"schema": json.dumps(schema), **more}
        self.answers[f"/schemas/guids/{guid}/ids"] = [{"context": c, "id": 1} for c in contexts]

    def register_subject(self, subject, schema, version=1, **more):
        """Returns a reference to it."""
        path = f"/subjects/{quote(subject, '')}/versions/{version}"
        self.answers[path] = {"schema": json.dumps(schema), **more}
        return {"name": subject, "subject": subject, "version": version}

    def answer(self, path, subject):
        """The status and the body, by the rules of Confluent's registry."""
        for start, failure in self.failures.items():
            if path.startswith(start):
                return failure
        parts, context = path.split("/")[1:], "."
        if parts == ["contexts"]:
            return 200, [".", *self.contexts]
        if parts[0] == "contexts":
            context, parts = unquote(parts[1]), parts[2:]
            if parts[0] == "subjects" and not unquote(parts[1]).startswith(":."):
                parts[1] = quote(f":{context}:", "") + parts[1]
        found = self.answers.get("/" + "/".join(parts))
        if parts[:2] == ["schemas", "ids"]:
            number = int(parts[2])
            if number >= 2**31:
                return NO_ROUTE
            held = {name: ids[number] for name, ids in self.contexts.items() if number in ids}
            if context != ".":
                found = held[context][1] if context in held else None
            else:
                found = next((body for under, body in held.values() if under == subject), found)
        if found is not None:
            return 200, found
        return 404, {"error_code": 40401 if parts[0] == "subjects" else 40403}


class _Handler(Handler):
    def do_GET(self):
        registry, (path, _, query) = self.server, self.path.partition("?")
        registry.requests.append(path)
        if registry.failure:
            status, body = registry.failure
        elif self.headers.get("Authorization") != registry.authorization:
            status, body = 401, {"error_code": 401}
        else:
            status, body = registry.answer(path, parse_qs(query).get("subject", [None])[0])
            if "format=serialized" in query:
                status, body = _compiled(body)
        self.reply(status, body if isinstance(body, bytes) else json.dumps(body).encode())


def _compiled(body):
    """An answer's `serialized` is its schema in that format, or the status of a failure."""
    schema = body.get("serialized", body["schema"])
    return (schema, {}) if isinstance(schema, int) else (200, body | {"schema": schema})


def framed(number, body):
    """`number` is an id, or a GUID as a `UUID`."""
    return (b"\0" + number.to_bytes(4) if isinstance(number, int) else b"\1" + number.bytes) + body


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
    with MockRegistry().serving() as server:
        yield server
