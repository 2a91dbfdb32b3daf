"""Framed messages, each decoded with its schema from a registry."""

import time
from collections.abc import Callable, Sequence

from bootstream.errors import quoted
from bootstream.schema import Unreadable
from bootstream_consumers.decoding.avro.messages import AvroDecoder
from bootstream_consumers.decoding.avro.schema import InvalidSchema
from bootstream_consumers.decoding.blocks import Blocks
from bootstream_consumers.decoding.framing import SchemaId, prefix_size, schema_id
from bootstream_consumers.decoding.json import message_blocks
from bootstream_consumers.decoding.registry.http import RegistryHttp
from bootstream_consumers.decoding.registry.lookup import Found, SchemaLookup, UnknownSchema
from bootstream_consumers.decoding.schemas import Schemas
from bootstream_consumers.settings import Registry

MAX_SCHEMAS = 10_000  # bounds the memory of each cache
# A registry's replica may learn of a new schema a moment after the producer has used it.
UNKNOWN_RETRY_SECONDS = 2.0
UNKNOWN_CACHE_SECONDS = 60.0  # bad bytes that look framed cause one such wait in this time

Decode = Callable[[bytes], Blocks]


class RegistryClient(Schemas):
    """Reads each message with the schema that it was written with, so schemas may evolve freely.

    If the settings name no context, `topics` are used to find the context of an id. One thread may
    use a client.
    """

    def __init__(self, registry: Registry, topics: Sequence[str] = ()) -> None:
        self._http = RegistryHttp(registry)
        self._lookup = SchemaLookup(self._http, topics)
        self._decoders: dict[bytes, Decode] = {}
        self._unknown: dict[bytes, Decode] = {}
        self._unknown_until = 0.0

    def blocks(self, message: bytes) -> Blocks:
        """The events of a framed message. Blocks on a new schema id. Raises `RegistryDown`."""
        size = prefix_size(message)
        decode = self._decoders.get(message[:size]) or self._load(message[:size])
        return decode(message[size:])

    def json_prefixes(self) -> list[bytes]:
        return [prefix for prefix, decode in self._decoders.items() if decode is message_blocks]

    def check(self) -> str:
        self._lookup.check()
        return f"the registry at {self._http.url} answers"

    def close(self) -> None:
        self._http.close()

    def _load(self, prefix: bytes) -> Decode:
        if time.monotonic() > self._unknown_until or len(self._unknown) >= MAX_SCHEMAS:
            self._unknown.clear()
        if prefix in self._unknown:
            return self._unknown[prefix]
        wanted = schema_id(prefix)
        try:
            found = self._find(wanted)
        except UnknownSchema as error:
            self._unknown[prefix] = _rejecting("unknown_schema", str(error))
            return self._unknown[prefix]
        if len(self._decoders) >= MAX_SCHEMAS:
            self._decoders.clear()
        self._decoders[prefix] = _decoder(wanted, found)
        return self._decoders[prefix]

    def _find(self, wanted: SchemaId) -> Found:
        try:
            return self._lookup.find(wanted)
        except UnknownSchema:
            if self._unknown:
                raise
        time.sleep(UNKNOWN_RETRY_SECONDS)
        self._unknown_until = time.monotonic() + UNKNOWN_CACHE_SECONDS
        return self._lookup.find(wanted)


def _decoder(wanted: SchemaId, found: Found) -> Decode:
    if found.kind == "JSON":
        return message_blocks
    if found.kind == "PROTOBUF":
        return _protobuf_decoder(wanted, found)
    if found.kind != "AVRO":
        detail = f"schema {wanted} is {quoted(found.kind)}; use Avro, Protobuf or JSON Schema"
        return _rejecting("unsupported_schema", detail)
    try:
        return AvroDecoder([text for _, text in found.parts], str(wanted)).blocks
    except InvalidSchema as error:
        return _rejecting("unsupported_schema", f"schema {wanted}: {error}")


def _protobuf_decoder(wanted: SchemaId, found: Found) -> Decode:
    # Late, so that only a source with Protobuf loads the library.
    from bootstream_consumers.decoding.protobuf import descriptors, messages

    try:
        types = descriptors.registry_types(found.parts)
    except descriptors.InvalidDescriptors as error:
        return _rejecting("unsupported_schema", f"schema {wanted}: {error}")
    return messages.ProtobufDecoder(types, f"schema {wanted}").indexed


def _rejecting(reason: str, detail: str) -> Decode:
    fault = Unreadable(reason, detail)
    return lambda _: [[fault]]
