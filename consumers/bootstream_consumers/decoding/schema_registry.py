"""Messages in Confluent framing: a zero byte, a schema's id, and then Avro or JSON."""

import io
import json
import ssl
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from urllib.parse import quote

import fastavro
import httpx

from bootstream.errors import BootstreamError, UsageError, quoted
from bootstream.schema import Unreadable
from bootstream_consumers.decoding.json import Event, message_events
from bootstream_consumers.settings import Registry

TIMEOUT_SECONDS = 5.0
MAX_SCHEMAS = 10_000
# A registry's replica may learn of a new schema a moment after the producer has used it.
UNKNOWN_GRACE_SECONDS = 2.0
UNKNOWN_SECONDS = 60.0
_NO_SUCH_SCHEMA = 40403

Read = Callable[[bytes], list[Event]]


class RegistryDown(BootstreamError):
    """The registry gave no usable answer. The messages wait; none is rejected for it."""


class Schemas:
    """Reads each message with the schema that it was written with, so schemas may evolve freely."""

    def __init__(self, registry: Registry) -> None:
        try:
            url = httpx.URL(registry.url)
        except httpx.InvalidURL:
            raise UsageError(
                'the registry\'s url is malformed; write "https://host:port"'
            ) from None
        try:
            trusted = registry.ca_file and ssl.create_default_context(cafile=registry.ca_file)
        except OSError as error:
            raise UsageError(
                f"the registry's ca_file {quoted(registry.ca_file)} cannot be read: {error}"
            ) from None
        password = registry.password.get_secret_value() if registry.password else url.password
        username = registry.username or url.username
        self._url = url.copy_with(userinfo=b"", query=None)
        self._http = httpx.Client(
            base_url=self._url,
            auth=(username, password) if username else None,
            verify=trusted or True,
            timeout=TIMEOUT_SECONDS,
        )
        self._reads: dict[bytes, Read] = {}
        self._unknown: set[bytes] = set()
        self._unknown_until = 0.0

    def events(self, message: bytes) -> list[Event]:
        """The events of a framed message. Raises only `RegistryDown`."""
        read = self._reads.get(message[1:5]) or self._learn(message[1:5])
        return read(message[5:])

    def check(self) -> str:
        """Raises `RegistryDown` unless it answers as a registry."""
        self._get("schemas/types")
        return f"the registry at {self._url} answers"

    def close(self) -> None:
        self._http.close()

    def _learn(self, key: bytes) -> Read:
        number = int.from_bytes(key)
        if time.monotonic() > self._unknown_until or len(self._unknown) >= MAX_SCHEMAS:
            self._unknown.clear()
        found = None if key in self._unknown else self._get(f"schemas/ids/{number}")
        if found is None and not self._unknown:
            # Once a minute at most, or stray bytes that look framed could stall the source.
            time.sleep(UNKNOWN_GRACE_SECONDS)
            self._unknown_until = time.monotonic() + UNKNOWN_SECONDS
            found = self._get(f"schemas/ids/{number}")
        if found is None:
            self._unknown.add(key)
            return _refusing("unknown_schema", f"the registry has no schema {number}")
        if len(self._reads) >= MAX_SCHEMAS:
            self._reads.clear()
        self._reads[key] = self._reader(number, found)
        return self._reads[key]

    def _reader(self, number: int, found: Any) -> Read:
        if not isinstance(found, dict) or not isinstance(found.get("schema"), str):
            raise self._down(f"its answer for schema {number} holds no schema")
        kind = found.get("schemaType") or "AVRO"
        if kind == "JSON":
            return message_events
        if kind != "AVRO":
            detail = f"schema {number} is {quoted(kind)}; Avro and JSON Schema are read"
            return _refusing("unsupported_schema", detail)
        texts = list(self._with_references(found, set()))
        named: dict[str, Any] = {}
        try:
            for text in texts:
                schema = fastavro.parse_schema(json.loads(text), named, _ignore_default_error=True)
        except Exception as error:  # fastavro has no one type for a bad schema
            return _refusing("unsupported_schema", f"schema {number}: {quoted(error)}")
        return partial(_avro_events, schema, Unreadable("invalid_avro", f"by schema {number}"))

    def _with_references(self, found: dict[str, Any], seen: set[str]) -> Iterator[str]:
        """The text of a schema and of all that it refers to, each after those that it needs."""
        for reference in found.get("references") or ():
            path = f"subjects/{quote(reference['subject'], '')}/versions/{reference['version']}"
            if path not in seen:
                seen.add(path)
                inner = self._get(f"{path}?deleted=true")
                if not isinstance(inner, dict) or "schema" not in inner:
                    raise self._down(f"its answer for {quoted(path)} holds no schema")
                yield from self._with_references(inner, seen)
        yield found["schema"]

    def _get(self, path: str) -> Any:
        """The answer, or None if the registry itself says that there is no such schema."""
        try:
            response = self._http.get(path)
        except httpx.HTTPError as error:
            raise self._down(str(error) or type(error).__name__) from None
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if response.is_success and answer is not None:
            return answer
        if isinstance(answer, dict) and answer.get("error_code") == _NO_SUCH_SCHEMA:
            return None
        fix = "username and password" if response.status_code in (401, 403) else "url"
        raise self._down(f"it answered {response.status_code} and no schema; check its {fix}")

    def _down(self, cause: str) -> RegistryDown:
        return RegistryDown(f"the schema registry at {self._url} cannot be used: {cause}")


def _refusing(reason: str, detail: str) -> Read:
    fault = Unreadable(reason, detail)
    return lambda _: [fault]


def _avro_events(schema: Any, invalid: Unreadable, body: bytes) -> list[Event]:
    stream = io.BytesIO(body)
    try:
        value = fastavro.schemaless_reader(stream, schema)
    except Exception:  # stray bytes make fastavro raise nearly anything
        return [invalid]
    if stream.tell() != len(body):
        return [invalid]
    items = value if isinstance(value, list) else [value]
    return [item if isinstance(item, dict) else Unreadable("not_an_object") for item in items]
