"""Confluent's framing: a magic byte, the id or the GUID of a schema, and then the message."""

from collections.abc import Sequence
from uuid import UUID

from bootstream.schema import Unreadable

SchemaId = int | UUID
"""An id names a schema within one context of a registry. A GUID names it in all of them."""

# By magic byte: 0 comes before an id, and 1 before a GUID.
_PREFIX_BYTES = {b"\0": 1 + 4, b"\1": 1 + 16}

_HEADER = "__value_schema_id"
_BAD_HEADER = Unreadable("unknown_schema", f"the header {_HEADER} holds no id or GUID")


def prefix_size(message: bytes) -> int:
    """The length of the magic byte and the id or GUID, or 0 if the message is not framed."""
    size = _PREFIX_BYTES.get(message[:1], 0)
    return size if len(message) >= size else 0


def schema_id(prefix: bytes) -> SchemaId:
    """What a prefix names. An id is a signed 32-bit integer, as in the registry."""
    return UUID(bytes=prefix[1:]) if prefix[0] else int.from_bytes(prefix[1:], signed=True)


def framed_by_header(
    value: bytes | None, headers: Sequence[tuple[str, bytes | None]] | None
) -> bytes | Unreadable | None:
    """A Kafka message's value, behind the prefix that its producer put in a header, if it did."""
    prefix = dict(headers or ()).get(_HEADER)  # the last of several, as in Confluent's Java
    if prefix is None or value is None:
        return value
    return prefix[:size] + value if (size := prefix_size(prefix)) else _BAD_HEADER
