"""A metric's Redis keys. docs/format.md describes them."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self, TypeVar

from bootstream.cells import KEEP_ALL, TIERS, Bucket, Cell, Timeline
from bootstream.errors import DataError, quoted
from bootstream.operators import operators_of
from bootstream.schema import HOUR, Definition, Group, OutcomeDefinition, Rollup
from bootstream.sums import Kind, kinds_of

T = TypeVar("T")

FORMAT = 2
NAMES = "bootstream:metrics"
STORE_ID = "bootstream:store-id"
TIME_FIELDS = ("oldest", "newest", "last_commit", *(f"horizon:{tier}" for tier in TIERS))
# For bulk work. Larger calls save round trips, but block other clients for longer.
BYTES_PER_CALL, KEYS_PER_CALL = 2**21, 500
# These trade memory for parsing. The second fits 16 metrics with the default `max_groups`.
_CACHED_DEFINITIONS, _CACHED_GROUPS = 256, 16_384
_OUTCOME = "outcome/"  # no partition of a source or a file begins with this
_COUNTED_HOURS = 48  # covers a window of a day with room to spare, in a few kilobytes


def metric_prefix(name: str) -> str:
    """The start of a metric's keys. The braces are a hash tag, which keeps them on one shard."""
    return f"bootstream:{{{name}}}:"


def as_texts(stored: Mapping[bytes, bytes]) -> dict[str, str]:
    return {field.decode(): value.decode() for field, value in stored.items()}


def hour_field(start: int) -> str:
    """The field of `meta` for the counts as they were when this hour began. Fields are reused."""
    return f"counts:{start // HOUR % _COUNTED_HOURS}"


def partition_prefix(definition: Definition, source: str | None) -> str:
    """Before a source's partitions in `positions`. An outcome's two may have equal names."""
    join = definition.join
    return _OUTCOME if join and join.has_two_sources and source == join.outcome.source else ""


def positions_of(stored: Mapping[bytes, bytes], prefix: str) -> dict[str, str]:
    """The positions of the source with this prefix, by the names that it gives its partitions."""
    return {
        partition.removeprefix(prefix): position
        for partition, position in as_texts(stored).items()
        if partition.startswith(_OUTCOME) == bool(prefix)
    }


def meta_key(name: str) -> str:
    return metric_prefix(name) + "meta"


def in_lots(sizes: Mapping[T, int], max_bytes: int = BYTES_PER_CALL) -> Iterator[list[T]]:
    """Things of these sizes in bytes, as many at a time as fit one call."""
    lot, total = list[T](), 0
    for item, size in sizes.items():
        if lot and (total + size > max_bytes or len(lot) >= KEYS_PER_CALL):
            yield lot
            lot, total = [], 0
        lot.append(item)
        total += size
    if lot:
        yield lot


def new_id() -> str:
    """Eight random bytes, in hexadecimal, that name one change to a metric."""
    return os.urandom(8).hex()


class Place(NamedTuple):
    """Where some sums are stored: those of a cell, or those of a rollup.

    The rollups of one kind of sums count as a bucket, whose tier is that kind's name.
    """

    bucket: Bucket
    field: str
    """The group or the rollup, as JSON."""

    @classmethod
    def of_cell(cls, cell: Cell) -> Self:
        return cls(cell.bucket, group_text(cell.group))

    @classmethod
    def of_rollup(cls, kind: Kind, rollup: Rollup) -> Self:
        return cls(Bucket(kind.kind, 0), rollup_text(rollup))


def kinds_in(bucket: Bucket, definition: Definition) -> tuple[Kind, ...]:
    """The kinds of sums at each place of a bucket. The list of the first also holds any rows."""
    rollups = tuple(kind for kind in operators_of(definition) if kind.kind == bucket.tier)
    return rollups or kinds_of(definition)


def bucket_name(bucket: Bucket) -> str:
    """A bucket's field in the `versions` hash."""
    return f"{bucket.tier}:{bucket.start}"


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

    def keys(self, subjects: str) -> list[str]:
        """The `meta` key, and then the key of each subject. Spaces separate them."""
        return [self.meta, *map(self.key, subjects.split())]

    def buckets(self, tier: str) -> str:
        return self.key(f"buckets:{tier}")

    def cells(self, bucket: Bucket) -> str:
        """The hash that has the `Usage` of each place in a bucket."""
        return self.key(f"cells:{bucket_name(bucket)}")

    def old_index(self, tier: str) -> str:
        """Where format 1 lists a tier's cells. The upgrade empties it."""
        return self.key(f"index:{tier}")

    def lists(self, kinds: Sequence[Kind], place: Place) -> list[str]:
        """The list that holds each kind of sums of a place."""
        (tier, start), field = place
        if tier == kinds[0].kind:
            return [f"{self.prefix}{tier}:{field}"]
        return [f"{self.prefix}{kind.kind}:{tier}:{start}:{field}" for kind in kinds]

    def table(self, name: str, rollup: Rollup) -> str:
        """The key of a rollup's entity table."""
        return self.key(f"{name}:{rollup_text(rollup)}")

    @property
    def joined(self) -> str:
        """The hash with an outcome's record of each entity."""
        return self.key("joined")

    def records(self, table: str) -> tuple[str, str]:
        """The hash of a table of records, and its log."""
        return self.key(f"records:{table}"), self.key(f"log:{table}")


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

    @cached_property
    def definition(self) -> Definition:
        return parse_definition(self.fields["definition"], f"metric {quoted(self.layout.name)}")

    @cached_property
    def is_upgraded(self) -> bool:
        """Whether all its keys are in the current format, as they must be for any write."""
        return "version" in self.fields

    @property
    def is_upgrading(self) -> bool:
        """Whether older versions are shut out, but some keys are still in their format."""
        return int(self.fields["format"]) == FORMAT and not self.is_upgraded

    @property
    def revision(self) -> str:
        """It changes with the metric's filter."""
        return self.fields.get("revision", "")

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
        oldest, newest = times.get("oldest"), times.get("newest")
        return Timeline(now, oldest, newest, horizons, zone=self.definition.zone, is_live=True)


@lru_cache(maxsize=_CACHED_DEFINITIONS)
def parse_definition(stored: str, owner: str) -> Definition:
    """Parse a stored definition. Raises `DataError`, with `owner` as the message's subject."""
    try:
        keys = json.loads(stored)
        is_outcome = isinstance(keys, dict) and "experiment" in keys
        return (OutcomeDefinition if is_outcome else Definition).parse(keys)
    except ValueError as error:
        raise DataError(
            f"{owner} has a definition that this version cannot read ({error}); upgrade Bootstream"
        ) from None


@lru_cache(maxsize=_CACHED_GROUPS)
def group_text(group: Group) -> str:
    return json.dumps(group, separators=(",", ":"))


@lru_cache(maxsize=_CACHED_GROUPS)
def parse_group(text: bytes | str) -> Group:
    return tuple(json.loads(text))


def rollup_text(rollup: Rollup) -> str:
    return json.dumps(dict(rollup), separators=(",", ":"))


def parse_member(tier: str, member: bytes) -> Place:
    """The cell that a member of format 1's index names."""
    start, _, group = member.partition(b":")
    return Place(Bucket(tier, int(start)), group.decode())
