"""The exported file: a run of checksummed records. docs/export.md describes it."""

import struct
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Annotated, BinaryIO, Literal

import msgspec
from xxhash import xxh3_64

from bootstream.errors import DataError
from bootstream.schema import Group, Rollup
from bootstream.store.layout import FORMAT

# As in PNG, a transfer that alters line ends or high bits spoils these first.
MAGIC = b"\x89BOOTSTREAM\n"
_LENGTHS = struct.Struct("<II")
_MOST_BYTES = 2**29

Count = Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]


class _Head(msgspec.Struct, frozen=True, tag_field="record", forbid_unknown_fields=True):
    """A record's JSON. Some have bytes after it."""


class MetricHead(_Head, tag="metric", frozen=True):
    name: str
    definition: msgspec.Raw
    times: dict[str, int]
    positions: dict[str, str]
    counts: dict[str, Count]
    notices: dict[str, str]
    rejects: list[msgspec.Raw]
    groups: list[Group]


class CellSums(_Head, tag="cell", frozen=True):
    tier: Literal["all", "day", "hour", "minute"]
    start: int
    group: Group
    kinds: dict[str, Count]
    """How many of the bytes each kind of sums takes, in their order."""


class DistinctCounts(_Head, tag="distinct", frozen=True):
    rollup: Rollup


class Entities(_Head, tag="entities", frozen=True):
    rollup: Rollup
    set: Literal["seen", "converted"]


class _End(_Head, tag="end", frozen=True):
    """Without it, a file cut between two records would pass for whole."""


Record = tuple[MetricHead | CellSums | DistinctCounts | Entities, bytes]

_DECODER = msgspec.json.Decoder(MetricHead | CellSums | DistinctCounts | Entities | _End)


def write_records(file: BinaryIO, records: Iterable[Record]) -> None:
    so_far = xxh3_64()

    def put(data: bytes) -> None:
        so_far.update(data)
        file.write(data)

    put(MAGIC + FORMAT.to_bytes(4, "little"))
    for head, body in chain(records, [(_End(), b"")]):
        text = msgspec.json.encode(head)
        put(_LENGTHS.pack(len(text), len(body)) + text)
        put(body)
        put(so_far.intdigest().to_bytes(8, "little"))


def read_records(file: BinaryIO, label: str) -> Iterator[Record]:
    """Yields a record once its checksum has passed. The file is whole only if this ends."""
    if file.read(len(MAGIC)) != MAGIC:
        raise DataError(
            f"{label} is not a file that `bootstream export` wrote; unpack it if it is compressed, "
            "and use `bootstream load` for a file of events"
        )
    so_far = xxh3_64(MAGIC)

    def take(size: int) -> bytes:
        if size > _MOST_BYTES:
            raise damaged(label, "a record is too long")
        if len(data := file.read(size)) < size:
            raise damaged(label, "it is cut short")
        so_far.update(data)
        return data

    if (stated := int.from_bytes(take(4), "little")) > FORMAT:
        raise DataError(
            f"{label} is in format {stated}, and this version reads up to format {FORMAT}; "
            "upgrade Bootstream"
        )
    while True:
        text, body = map(take, _LENGTHS.unpack(take(_LENGTHS.size)))
        if so_far.intdigest() != int.from_bytes(take(8), "little"):
            raise damaged(label, "a checksum fails")
        try:
            head = _DECODER.decode(text)
        except (ValueError, RecursionError):
            raise damaged(label, "a record is of no known form") from None
        if isinstance(head, _End):
            break
        yield head, body
    if file.read(1):
        raise damaged(label, "more follows its end")


def damaged(label: str, sign: str) -> DataError:
    return DataError(
        f"{label} is damaged: {sign}. Nothing was imported; copy the file again, or export anew"
    )
