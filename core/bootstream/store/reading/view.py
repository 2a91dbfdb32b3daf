"""A metric as it was after one commit, for as many calls to Redis as a read takes.

Every entry has the number of its commit, so later ones can be left out. What cannot be undone in
that way raises `Conflict`: a compaction across that commit, retention, an erasure or a failover.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Self

from bootstream.cells import ALL_TIME, Bucket
from bootstream.errors import StoreError
from bootstream.schema import Group
from bootstream.store.client import Command, Server
from bootstream.store.entries import Usage
from bootstream.store.layout import Layout, bucket_name, new_id, parse_group
from bootstream.store.meta import Meta
from bootstream.store.paging import KEYS_PER_CALL, pages

_CELLS_PER_CALL = 10_000  # are listed in about 3 ms of Redis's time
_PIN_SECONDS = 30  # longer than the largest read takes; a killed reader delays compaction this long


class Conflict(Exception):
    """The view is no longer available. Take a new one."""


@dataclass(frozen=True)
class View:
    """Methods block, and may raise `Conflict` or `StoreError`."""

    server: Server
    meta: Meta
    commit_id: bytes | None
    counts: Mapping[bytes, bytes]
    notices: Mapping[bytes, bytes]
    rejects: Sequence[bytes]
    groups: Mapping[Group, str]
    """Every group that has sums, with its field in a bucket's hash."""
    versions: Mapping[Bucket, bytes | None]
    """The id of the last commit to each bucket that was named. In format 1 there are none."""
    allows_commits: bool = False
    """For format 1: commits are no conflict. The caller reads all entries in one call, and checks
    with `cell_counts` that it has missed no cell."""

    @classmethod
    def take(cls, server: Server, layout: Layout, buckets: Sequence[Bucket]) -> Self | None:
        """The view of these buckets now, or None if this generation of the metric is gone."""
        key = layout.key
        stored, commit_id, counts, notices, rejects, fields, old, *versions = server.transaction(
            [
                ("HGETALL", layout.meta),
                ("LINDEX", key("commits"), 0),
                ("HGETALL", key("counts")),
                ("HGETALL", key("notices")),
                ("LRANGE", key("rejects"), 0, -1),
                ("HKEYS", layout.cells(ALL_TIME)),
                ("ZRANGE", layout.old_index(ALL_TIME.tier), 0, -1),
                *_read_versions(layout, buckets),
            ]
        )
        meta = Meta.parse(layout.name, stored)
        if meta is None or meta.layout != layout:
            return None
        fields += [member.partition(b":")[2] for member in old]
        groups = {parse_group(field): field.decode() for field in fields}
        by_bucket = dict(zip(buckets, chain(*versions), strict=True))
        return cls(server, meta, commit_id, counts, notices, rejects, groups, by_bucket)

    @cached_property
    def commit(self) -> int:
        """The number of the last commit in the view."""
        return int(self.meta.fields.get("version", 0))

    def has(self, bucket: Bucket) -> bool:
        """Whether the bucket may have cells."""
        return self.versions[bucket] is not None or not self.meta.is_upgraded

    def run(
        self, buckets: Collection[Bucket], commands: Sequence[Command]
    ) -> tuple[list[Any], bool]:
        """Run reads of these buckets' keys. Also returns whether any may have later entries."""
        layout, buckets = self.meta.layout, list(buckets)
        checks = [
            ("HMGET", layout.meta, "generation", "version"),
            ("HGET", layout.key("counts"), "commits"),
            ("LPOS", layout.key("commits"), self.commit_id or ""),
            *_read_versions(layout, buckets),
        ]
        replies = self.server.transaction([*checks, *commands])
        (generation, version), commits, position, *found = replies[: len(checks)]
        versions = list(chain(*found))
        if self.meta.is_upgraded:
            is_valid = position is not None and None not in versions
        else:  # Format 1 does not number its entries, so nothing at all may have been added.
            is_unchanged = commits == self.counts.get(b"commits")
            is_valid = version is None and (self.allows_commits or is_unchanged)
        if generation != layout.generation.encode() or not is_valid:
            raise Conflict
        return replies[len(checks) :], versions != [self.versions[bucket] for bucket in buckets]

    def cell_counts(self, buckets: Sequence[Bucket]) -> list[int]:
        """How many cells each bucket has now, in format 1."""
        layout = self.meta.layout
        return self.run((), [("ZCOUNT", layout.old_index(t), at, at) for t, at in buckets])[0]

    def cells(
        self, buckets: Sequence[Bucket], groups: Collection[Group]
    ) -> Iterator[tuple[Bucket, dict[Group, Usage | None]]]:
        """Those of the groups that each bucket has, some perhaps from later commits only.

        The usage of a cell in format 1 is not known.
        """
        layout = self.meta.layout
        wanted = {self.groups[group].encode(): group for group in groups}
        by_name = 0 < len(wanted) <= min(KEYS_PER_CALL, len(self.groups) // 2)
        listed = len(wanted) if by_name and self.meta.is_upgraded else len(self.groups)
        per_call = min(max(_CELLS_PER_CALL // max(listed, 1), 1), KEYS_PER_CALL)
        for page in pages(buckets, per_call):
            commands: list[Command] = []
            for bucket in page:
                key, (tier, start) = layout.cells(bucket), bucket
                commands.append(("HMGET", key, *wanted) if by_name else ("HGETALL", key))
                if not self.meta.is_upgraded:
                    commands.append(("ZRANGEBYSCORE", layout.old_index(tier), start, start))
            replies = iter(self.run(page, commands)[0])
            for bucket in page:
                pairs = (
                    zip(wanted, next(replies), strict=True) if by_name else next(replies).items()
                )
                found: dict[Group, Usage | None] = {
                    wanted[field]: Usage.parse(usage)
                    for field, usage in pairs
                    if usage and field in wanted
                }
                if not self.meta.is_upgraded:
                    fields = (member.partition(b":")[2] for member in next(replies))
                    found |= {wanted[field]: None for field in fields if field in wanted}
                yield bucket, found


@contextmanager
def pinned(server: Server, layout: Layout) -> Iterator[None]:
    """Ask writers to postpone what would cause a `Conflict`. It is only a request, so a Redis user
    that may not write does without."""
    key, token = layout.key("readers"), new_id()
    with suppress(StoreError):
        server.transaction([("SADD", key, token), ("EXPIRE", key, _PIN_SECONDS)])
    try:
        yield
    finally:
        with suppress(StoreError):
            server.call("SREM", key, token)


def _read_versions(layout: Layout, buckets: Iterable[Bucket]) -> list[Command]:
    names = list(map(bucket_name, buckets))
    return [("HMGET", layout.key("versions"), *page) for page in pages(names)]
