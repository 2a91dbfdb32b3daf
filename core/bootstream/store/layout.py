"""A metric's Redis keys. docs/format.md describes them."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

from bootstream.cells import KEEP_ALL, Bucket, Cell
from bootstream.operators import operators_of
from bootstream.schema import Definition, Group, Rollup
from bootstream.sums import Kind, kinds_of

FORMAT = 2
NAMES = "bootstream:metrics"
STORE_ID = "bootstream:store-id"
NO_BUCKET = min(KEEP_ALL.values())
"""The score in `active` or `overflow` of a group that has no time bucket. It is before any."""
_CACHED_GROUPS = 16_384  # trades memory for parsing; fits 16 metrics with the default `max_groups`
_OUTCOME = "outcome/"  # no partition of a source or a file begins with this


def metric_prefix(name: str) -> str:
    """The start of a metric's keys. The braces are a hash tag, which keeps them on one shard."""
    return f"bootstream:{{{name}}}:"


def as_texts(stored: Mapping[bytes, bytes]) -> dict[str, str]:
    return {field.decode(): value.decode() for field, value in stored.items()}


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


def new_id() -> str:
    """Eight random bytes, in hexadecimal, that name one change to a metric or a lock's owner."""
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


@lru_cache(maxsize=_CACHED_GROUPS)
def group_text(group: Group) -> str:
    return json.dumps(group, separators=(",", ":"))


@lru_cache(maxsize=_CACHED_GROUPS)
def parse_group(text: bytes | str) -> Group:
    return tuple(json.loads(text))


def rollup_text(rollup: Rollup) -> str:
    return json.dumps(dict(rollup), separators=(",", ":"))


def parse_member(tier: str, member: bytes) -> Place:
    """The cell that a member of format 1's index names. One of format 2's has no group."""
    start, _, group = member.partition(b":")
    return Place(Bucket(tier, int(start)), group.decode())
