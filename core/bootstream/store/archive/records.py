"""The exported file: a sequence of checksummed records. docs/export.md describes it."""

import struct
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Annotated, BinaryIO, Literal

import msgspec
from xxhash import xxh3_64

from bootstream.errors import DataError
from bootstream.schema import Group, Rollup
from bootstream.store.layout import FORMAT

# As in PNG, a transfer that alters line ends or high bits damages these bytes first.
MAGIC = b"\x89BOOTSTREAM\n"
_LENGTHS = struct.Struct("<II")
_MAX_BYTES = 2**29  # the longest value that Redis takes; a damaged length must not exhaust memory

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]


class _Head(msgspec.Struct, frozen=True, tag_field="record", forbid_unknown_fields=True):
    """A record's JSON head. In some records, a body of bytes follows it."""


class MetricHead(_Head, tag="metric", frozen=True):
    """The first record: all of the metric but its sums and entities."""

    name: str
    definition: msgspec.Raw
    times: dict[str, int]
    positions: dict[str, str]
    counts: dict[str, Count]
    notices: dict[str, str]
    rejects: list[msgspec.Raw]
    groups: list[Group]


class CellSums(_Head, tag="cell", frozen=True):
    """One cell. The body is its sums."""

    tier: Literal["all", "day", "hour", "minute"]
    start: int
    group: Group
    kinds: dict[str, Count]
    """The length in bytes of each kind of sums, in the body's order."""
    form: Literal["sums", "rounded", "rows"] = "sums"
    """Rows stand alone, in the place of the first kind."""


class DistinctCounts(_Head, tag="distinct", frozen=True):
    """The body is a rollup's weighted counts of entities."""

    rollup: Rollup


class Entities(_Head, tag="entities", frozen=True):
    """The body is some of the 8-byte keys in one entity table."""

    rollup: Rollup
    set: Literal["seen", "converted"]


class LoggedRecords(_Head, tag="records", frozen=True):
    """The body is one entry of the log of a table of records. They come in the log's order."""

    table: str


class JoinedRecords(_Head, tag="joined", frozen=True):
    """The body is some of an outcome's records: each one's key, its length and its bytes."""


class _End(_Head, tag="end", frozen=True):
    """The last record. Without it, a file truncated between two records would look complete."""


Head = MetricHead | CellSums | DistinctCounts | Entities | LoggedRecords | JoinedRecords
Record = tuple[Head, bytes]

_DECODER = msgspec.json.Decoder(Head | _End)


def write_records(file: BinaryIO, records: Iterable[Record]) -> None:
    """Write a complete file: its header, the records and the end record."""
    checksum = xxh3_64()

    def put(data: bytes) -> None:
        checksum.update(data)
        file.write(data)

    put(MAGIC + FORMAT.to_bytes(4, "little"))
    for head, body in chain(records, [(_End(), b"")]):
        text = msgspec.json.encode(head)
        put(_LENGTHS.pack(len(text), len(body)) + text)
        put(body)
        put(checksum.intdigest().to_bytes(8, "little"))


def read_records(file: BinaryIO, label: str) -> Iterator[Record]:
    """Yield each record once it is verified. Raises `DataError`, even after the last record."""
    if file.read(len(MAGIC)) != MAGIC:
        raise DataError(
            f"{label} is not a file that `bootstream export` wrote; unpack it if it is compressed, "
            "and use `bootstream load` for a file of events"
        )
    checksum = xxh3_64(MAGIC)

    def take(size: int) -> bytes:
        if size > _MAX_BYTES:
            raise damaged(label, "a record is too long")
        if len(data := file.read(size)) < size:
            raise damaged(label, "it is cut short")
        checksum.update(data)
        return data

    if (stated := int.from_bytes(take(4), "little")) > FORMAT:
        raise DataError(
            f"{label} is in format {stated}, and this version reads up to format {FORMAT}; "
            "upgrade Bootstream"
        )
    while True:
        text, body = map(take, _LENGTHS.unpack(take(_LENGTHS.size)))
        if checksum.intdigest() != int.from_bytes(take(8), "little"):
            raise damaged(label, "a checksum does not match")
        try:
            head = _DECODER.decode(text)
        except (ValueError, RecursionError):
            raise damaged(label, "a record has an unknown form") from None
        if isinstance(head, _End):
            break
        yield head, body
    if file.read(1):
        raise damaged(label, "there is data after its end")


def damaged(label: str, cause: str) -> DataError:
    """The error for a damaged export. `label` names the file."""
    return DataError(
        f"{label} is damaged: {cause}. Nothing was imported; copy or export the file again"
    )
