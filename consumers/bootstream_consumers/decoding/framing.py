"""Confluent's framing: a magic byte, the id or the GUID of a schema, and then the message."""

from collections.abc import Collection, Sequence
from uuid import UUID

import numpy as np

from bootstream.kernel import Integers
from bootstream.schema import Unreadable
from bootstream_consumers.decoding.payloads import Payloads

SchemaId = int | UUID
"""An id names a schema within one context of a registry. A GUID names it in all of them."""

# By magic byte: 0 comes before an id, and 1 before a GUID.
PREFIX_BYTES = {b"\0": 1 + 4, b"\1": 1 + 16}

HEADER = "__value_schema_id"
BAD_HEADER = Unreadable("unknown_schema", f"the header {HEADER} holds no id or GUID")


def prefix_size(message: bytes) -> int:
    """The length of the magic byte and the id or GUID, or 0 if the message is not framed."""
    size = PREFIX_BYTES.get(message[:1], 0)
    return size if len(message) >= size else 0


def prefix_sizes(payloads: Payloads, prefixes: Collection[bytes]) -> Integers:
    """For each message, the length of the one of `prefixes` that it begins with, or 0."""
    found = np.zeros(len(payloads), np.int64)
    for size in set(map(len, prefixes)):
        rows = np.flatnonzero(np.diff(payloads.bounds) >= size)
        heads = payloads.data[payloads.bounds[rows, None] + np.arange(size)].view(f"S{size}")
        known = np.array([each for each in prefixes if len(each) == size], heads.dtype)
        found[rows[np.isin(heads[:, 0], known)]] = size
    return found


def schema_id(prefix: bytes) -> SchemaId:
    """What a prefix names. An id is a signed 32-bit integer, as in the registry."""
    return UUID(bytes=prefix[1:]) if prefix[0] else int.from_bytes(prefix[1:], signed=True)


def framed_by_header(
    value: bytes | None, headers: Sequence[tuple[str, bytes | None]] | None
) -> bytes | Unreadable | None:
    """A Kafka message's value, behind the prefix that its producer put in a header, if it did.

    For Protobuf, the header also has the indexes of the message's type.
    """
    prefix = dict(headers or ()).get(HEADER)  # the last of several, as in Confluent's Java
    if prefix is None or value is None:
        return value
    return prefix + value if prefix_size(prefix) else BAD_HEADER
