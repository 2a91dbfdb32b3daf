"""A metric's Redis keys, and the encoding of list entries. docs/format.md describes both."""

import json
import os
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

from bootstream.cells import KEEP_ALL, TIERS, Bucket, Cell, Timeline
from bootstream.errors import DataError, quoted
from bootstream.schema import HOUR, Definition, Group, Rollup
from bootstream.sums import Kind, Part, Sums

FORMAT = 1
NAMES = "bootstream:metrics"
STORE_ID = "bootstream:store-id"
TIME_FIELDS = ("oldest", "newest", "last_commit", *(f"horizon:{tier}" for tier in TIERS))
HEAD_BYTES = 16
_MAGIC = b"BSUM" + FORMAT.to_bytes(4, "little")
# These trade memory for parsing. The second fits 16 metrics with the default `max_groups`.
_CACHED_DEFINITIONS, _CACHED_GROUPS = 256, 16_384
_COUNTED_HOURS = 48  # covers a window of a day with room to spare, in a few kilobytes


def metric_prefix(name: str) -> str:
    """The start of a metric's keys. The braces are a hash tag, which keeps them on one shard."""
    return f"bootstream:{{{name}}}:"


def as_texts(stored: Mapping[bytes, bytes]) -> dict[str, str]:
    return {field.decode(): value.decode() for field, value in stored.items()}


def hour_field(start: int) -> str:
    """The field of `meta` for the counts as they were when this hour began. Fields are reused."""
    return f"counts:{start // HOUR % _COUNTED_HOURS}"


def meta_key(name: str) -> str:
    return metric_prefix(name) + "meta"


@dataclass(frozen=True)
class Layout:
    """The keys of one generation of a metric. A recreated metric has a new generation."""

    name: str
    generation: str

    @classmethod
    def new(cls, name: str) -> Self:
        """The layout of a new, random generation."""
        return cls(name, os.urandom(4).hex())

    @cached_property
    def prefix(self) -> str:
        return f"{metric_prefix(self.name)}{self.generation}:"

    @property
    def meta(self) -> str:
        return meta_key(self.name)

    def key(self, subject: str) -> str:
        return self.prefix + subject

    def index(self, tier: str) -> str:
        return self.key(f"index:{tier}")

    def cell(self, kind: Kind, cell: Cell) -> str:
        (tier, start), group = cell
        return f"{self.prefix}{kind.kind}:{tier}:{start}:{group_text(group)}"

    def rollup(self, subject: str, rollup: Rollup) -> str:
        """The key of a rollup's entity table or list of sums. `subject` is the table or kind."""
        return self.key(f"{subject}:{json.dumps(dict(rollup), separators=(',', ':'))}")


@dataclass(frozen=True)
class Meta:
    """A metric's `meta` hash."""

    layout: Layout
    fields: Mapping[str, str]

    @classmethod
    def parse(cls, name: str, stored: Mapping[bytes, bytes]) -> Self | None:
        """Returns None if there is no such metric. Raises `DataError` for a newer format."""
        fields = as_texts(stored)
        if "generation" not in fields:
            return None
        if int(fields["format"]) > FORMAT:
            raise DataError(
                f"metric {quoted(name)} is stored in format {fields['format']}, and this version "
                f"reads up to format {FORMAT}; upgrade Bootstream"
            )
        return cls(Layout(name, fields["generation"]), fields)

    @property
    def definition(self) -> Definition:
        return parse_definition(self.fields["definition"], f"metric {quoted(self.layout.name)}")

    @property
    def times(self) -> dict[str, int]:
        return {field: int(self.fields[field]) for field in TIME_FIELDS if field in self.fields}

    def counts_before(self, since: int) -> tuple[int, dict[str, str]] | None:
        """The earliest saved hour that ends after `since`, with the counts at its start."""
        saved = [
            (int(start), counts)
            for field, text in self.fields.items()
            if field.startswith("counts:")
            for start, _, counts in [text.partition(" ")]
            if int(start) + HOUR > since
        ]
        if not saved:
            return None
        start, counts = min(saved)
        flat = list(json.loads(counts))  # Lua writes an empty list as {}
        return start, dict(zip(flat[::2], flat[1::2], strict=True))

    def timeline(self, now: int) -> Timeline:
        times = self.times
        horizons = {tier: times.get(f"horizon:{tier}", KEEP_ALL[tier]) for tier in TIERS}
        return Timeline(now, times.get("oldest"), times.get("newest"), horizons)


@lru_cache(maxsize=_CACHED_DEFINITIONS)
def parse_definition(stored: str, owner: str) -> Definition:
    """Parse a stored definition. Raises `DataError`, with `owner` as the message's subject."""
    try:
        return Definition.parse(json.loads(stored))
    except ValueError as error:
        raise DataError(
            f"{owner} has a definition that this version cannot read ({error}); upgrade Bootstream"
        ) from None


@lru_cache(maxsize=_CACHED_GROUPS)
def group_text(group: Group) -> str:
    return json.dumps(group, separators=(",", ":"))


@lru_cache(maxsize=_CACHED_GROUPS)
def parse_group(text: bytes) -> Group:
    return tuple(json.loads(text))


def parse_member(tier: str, member: bytes) -> Cell:
    """The cell that a member of a tier's index names."""
    start, _, group = member.partition(b":")
    return Cell(Bucket(tier, int(start)), parse_group(group))


def encode_entry(payload: bytes) -> bytes:
    """A list entry for a part's bytes. Its head has a random id, by which compaction knows it."""
    return _MAGIC + os.urandom(HEAD_BYTES - len(_MAGIC)) + payload


def decode_entry(kind: Kind, entry: bytes, definition: Definition) -> Part:
    """The part in a list entry. Raises `DataError` if it is damaged or of a newer format."""
    try:
        if entry.startswith(_MAGIC):
            return kind.from_bytes(memoryview(entry)[HEAD_BYTES:], definition)
    except (ValueError, KeyError, struct.error):
        pass
    raise DataError(
        f"a stored {kind.kind} entry is damaged or of a newer format; upgrade Bootstream, or "
        "import the metric from an export"
    )


def add_entries(kind: Kind, entries: Iterable[bytes], definition: Definition) -> bytes:
    """The total of a list's entries, as a part's bytes; empty if there are none."""
    total = Sums.of(decode_entry(kind, entry, definition) for entry in entries)
    return total[kind].to_bytes() if total else b""
