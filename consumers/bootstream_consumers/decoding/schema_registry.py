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
from bootstream_consumers.decoding.json import Blocks, message_blocks
from bootstream_consumers.settings import Registry

TIMEOUT_SECONDS = 5.0  # reading stops during a request, so a slow registry counts as down
MAX_SCHEMAS = 10_000  # bounds the memory of each cache
# A registry's replica may learn of a new schema a moment after the producer has used it.
UNKNOWN_RETRY_SECONDS = 2.0
UNKNOWN_CACHE_SECONDS = 60.0  # bad bytes that look framed cause one such wait in this time
_NO_SUCH_SCHEMA = 40403

Decode = Callable[[bytes], Blocks]


class RegistryDown(BootstreamError):
    """The registry gave no usable answer. The messages are retried, not rejected."""


class RegistryClient:
    """Reads each message with the schema that it was written with, so schemas may evolve freely."""

    def __init__(self, registry: Registry) -> None:
        try:
            url = httpx.URL(registry.url)
        except httpx.InvalidURL:
            raise UsageError('the registry url is invalid; write "https://host:port"') from None
        try:
            trusted = registry.ca_file and ssl.create_default_context(cafile=registry.ca_file)
        except OSError as error:
            raise UsageError(
                f"the registry ca_file {quoted(registry.ca_file)} cannot be read: {error}"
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
        self._decoders: dict[bytes, Decode] = {}
        self._unknown: set[bytes] = set()
        self._unknown_until = 0.0

    def blocks(self, message: bytes) -> Blocks:
        """The events of a framed message. Blocks on a new schema id. Raises `RegistryDown`."""
        decode = self._decoders.get(message[1:5]) or self._load(message[1:5])
        return decode(message[5:])

    def check(self) -> str:
        """Make one request, and return a line for `bootstream check`. Raises `RegistryDown`."""
        self._get("schemas/types")
        return f"the registry at {self._url} answers"

    def close(self) -> None:
        self._http.close()

    def _load(self, key: bytes) -> Decode:
        schema_id = int.from_bytes(key)
        if time.monotonic() > self._unknown_until or len(self._unknown) >= MAX_SCHEMAS:
            self._unknown.clear()
        found = None if key in self._unknown else self._get(f"schemas/ids/{schema_id}")
        if found is None and not self._unknown:
            time.sleep(UNKNOWN_RETRY_SECONDS)
            self._unknown_until = time.monotonic() + UNKNOWN_CACHE_SECONDS
            found = self._get(f"schemas/ids/{schema_id}")
        if found is None:
            self._unknown.add(key)
            return _rejecting("unknown_schema", f"the registry has no schema {schema_id}")
        if len(self._decoders) >= MAX_SCHEMAS:
            self._decoders.clear()
        self._decoders[key] = self._decoder(schema_id, found)
        return self._decoders[key]

    def _decoder(self, schema_id: int, found: Any) -> Decode:
        if not isinstance(found, dict) or not isinstance(found.get("schema"), str):
            raise self._down(f"its answer for schema {schema_id} has no schema")
        kind = found.get("schemaType") or "AVRO"
        if kind == "JSON":
            return message_blocks
        if kind != "AVRO":
            detail = f"schema {schema_id} is {quoted(kind)}; use Avro or JSON Schema"
            return _rejecting("unsupported_schema", detail)
        texts = list(self._with_references(found, set()))
        named: dict[str, Any] = {}
        try:
            for text in texts:
                schema = fastavro.parse_schema(json.loads(text), named, _ignore_default_error=True)
        except Exception as error:  # fastavro has no single exception type for a bad schema
            return _rejecting("unsupported_schema", f"schema {schema_id}: {quoted(error)}")
        return partial(_avro_blocks, schema, Unreadable("invalid_avro", f"by schema {schema_id}"))

    def _with_references(self, found: dict[str, Any], seen: set[str]) -> Iterator[str]:
        """The text of a schema and of all that it refers to, each after those that it needs."""
        for reference in found.get("references") or ():
            path = f"subjects/{quote(reference['subject'], '')}/versions/{reference['version']}"
            if path not in seen:
                seen.add(path)
                inner = self._get(f"{path}?deleted=true")
                if not isinstance(inner, dict) or "schema" not in inner:
                    raise self._down(f"its answer for {quoted(path)} has no schema")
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


def _rejecting(reason: str, detail: str) -> Decode:
    fault = Unreadable(reason, detail)
    return lambda _: [[fault]]


def _avro_blocks(schema: Any, invalid: Unreadable, body: bytes) -> Blocks:
    stream = io.BytesIO(body)
    try:
        value = fastavro.schemaless_reader(stream, schema)
    except Exception:  # on invalid bytes fastavro may raise nearly any type
        return [[invalid]]
    if stream.tell() != len(body):
        return [[invalid]]
    items = value if isinstance(value, list) else [value]
    return [[item if isinstance(item, dict) else Unreadable("not_an_object") for item in items]]
