"""A commit as the keys and arguments that scripts/commit.lua takes."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from bootstream.cells import ALL_TIME, TIERS, Bucket, Delta, floor
from bootstream.kernel import Keys
from bootstream.operators.state import Packed, PackedChange, RecordChange
from bootstream.schema import HOUR, MAX_EXAMPLES, Definition, Group, Tally
from bootstream.store.counts import count_fields
from bootstream.store.layout import (
    FORMAT,
    NO_BUCKET,
    Layout,
    Place,
    bucket_name,
    group_text,
    kinds_in,
    new_id,
)
from bootstream.store.meta import hour_field
from bootstream.store.records import log_entries, pack_records
from bootstream.sums import Kind, Part, kinds_of
from bootstream.sums.rows import row_bytes

# A read is valid while its first commit is among these. It allows a minute at 16 commits a second.
RECENT_COMMITS = 1000
_FIXED_KEYS = {
    "positions": "hash",
    "counts": "hash",
    "notices": "hash",
    "rejects": "list",
    "snapshot": "hash",
    "erasing": "hash",
    "usage": "hash",
    "versions": "hash",
    "commits": "list",
    "groups": "set",
    "released": "set",
    "active": "zset",
    "overflow": "zset",
}


class Move(NamedTuple):
    """A partition's position before and after a commit. `start` is None if none is stored yet."""

    start: str | None
    end: str


class EncodedCommit:
    """One call of the commit script. The batch names a key or an argument by its number."""

    def __init__(
        self,
        layout: Layout,
        definition: Definition,
        revision: str,
        delta: Delta,
        tally: Tally,
        moves: Mapping[str, Move],
        notices: Mapping[str, str | None],
        now: int,
    ) -> None:
        self._layout = layout
        self.keys = layout.keys(" ".join(_FIXED_KEYS))
        self._types = dict(enumerate(["hash", *_FIXED_KEYS.values()], 1))
        """By the key's number. Any other key is a list."""
        identity = new_id()
        self.arguments: list[bytes] = [b"", bytes.fromhex(identity)]
        self._encoded: dict[Part, int] = {}
        self._buckets: list[dict[str, Any]] = []
        self.places: list[Place] = []
        """Those that get an entry, in the order in which the script returns their usage."""

        tables = [
            [self._key(layout.table(*table), "set")]
            + [self._argument(keys.astype("<u8").tobytes()) for keys in lookup]
            for update in delta.state
            for table, lookup in update.lookups.items()
        ]
        records = [
            self._records(table, change, now)
            for update in delta.state
            for table, change in update.records.items()
        ]
        self.record_pages = sum(len(each["entries"]) for each in records)
        joined = [self._joined(update.joined) for update in delta.state if update.joined]
        self._add_sums(definition, delta)

        counts = {"commits": int(bool(moves))} | count_fields(tally)
        hour = floor(int(time.time()), HOUR)
        batch = {
            "generation": layout.generation,
            "format": str(FORMAT),
            "revision": revision,
            "id": identity,
            "recent_commits": RECENT_COMMITS,
            "now": str(now),
            "types": self._types,
            "moves": [{"partition": p, "start": a, "finish": b} for p, (a, b) in moves.items()],
            "counts": {name: str(count) for name, count in counts.items()},
            "hour": hour,
            "hour_field": hour_field(hour),
            "rejects": [json.dumps(asdict(reject)) for reject in tally.reject_examples],
            "max_rejects": MAX_EXAMPLES,
            "notices": dict(notices),
            "times": delta.times,
            "horizons": delta.horizons,
            "tables": tables,
            "records": records,
            "joined": joined,
            "groups": _newest_buckets(delta),
            "buckets": self._buckets,
        }
        self.arguments[0] = json.dumps(batch, ensure_ascii=False).encode(errors="replace")

    def _records(self, table: str, change: RecordChange, now: int) -> dict[str, Any]:
        records, log = self._layout.records(table)
        return {
            "hash": self._key(records, "hash"),
            "log": self._key(log, "list"),
            "keys": self._argument(change.keys.astype("<u8").tobytes()),
            "found": self._argument(pack_records(change.found)),
            "entries": list(map(self._argument, log_entries(change.written, now))),
        }

    def _joined(self, change: PackedChange) -> dict[str, Any]:
        def arguments(keys: Keys, records: Packed) -> list[int]:
            arrays = keys.astype("<u8").tobytes(), records.lengths.astype("<u4").tobytes()
            return list(map(self._argument, (*arrays, records.data)))

        return {
            "hash": self._key(self._layout.joined, "hash"),
            "found": [
                [*arguments(keys, found), found.version.decode()] for keys, found in change.found
            ],
            "written": [arguments(*each) for each in change.written],
            "growth": str(change.growth),
        }

    def _add_sums(self, definition: Definition, delta: Delta) -> None:
        kinds, row_size = kinds_of(definition), row_bytes(definition)
        dense: dict[Bucket, dict[str, list[Part]]] = {}
        for (bucket, group), sums in delta.cells.items():
            dense.setdefault(bucket, {})[group_text(group)] = [sums[kind] for kind in kinds]
        for update in delta.state:
            for rollup, part in update.sums.items():
                bucket, field = Place.of_rollup(type(part), rollup)
                dense.setdefault(bucket, {})[field] = [part]
        for bucket, places in dense.items():
            payloads = [self._part(part) for parts in places.values() for part in parts]
            self._add(bucket, kinds_in(bucket, definition), list(places), payloads=payloads)
        for bucket, groups in delta.rows.items():
            self._add(
                bucket,
                kinds[:1],
                list(map(group_text, groups)),
                rows=self._argument(b"".join(groups.values())),
                counts=[len(rows) // row_size for rows in groups.values()],
                row_bytes=row_size,
            )

    def _add(
        self, bucket: Bucket, kinds: Sequence[Kind], fields: list[str], **entries: Any
    ) -> None:
        """Add the places of one bucket that get entries of one form."""
        index = self._layout.buckets(bucket.tier)
        described = {
            "name": bucket_name(bucket),
            "tier": bucket.tier,
            "start": str(bucket.start),
            "index": bucket.tier in TIERS and self._key(index, "zset"),
            "cells": self._key(self._layout.cells(bucket), "hash"),
            "fields": fields,
            "kinds": len(kinds),
            "lists": len(self.keys),
        }
        prefixes = self._layout.lists(kinds, Place(bucket, ""))
        self.keys += [prefix + field for field in fields for prefix in prefixes]
        self._buckets.append(described | entries)
        self.places += [Place(bucket, field) for field in fields]

    def _key(self, key: str, redis_type: str) -> int:
        self.keys.append(key)
        self._types[len(self.keys)] = redis_type
        return len(self.keys)

    def _argument(self, data: bytes) -> int:
        self.arguments.append(data)
        return len(self.arguments)

    def _part(self, part: Part) -> int:
        # A group's minute, hour, day and all-time cells usually share a part: send it once.
        if part not in self._encoded:
            self._encoded[part] = self._argument(part.to_bytes())
        return self._encoded[part]


def _newest_buckets(delta: Delta) -> list[str]:
    """For each group in turn, the start of its newest time bucket and then its name."""
    groups = {bucket: list(rows) for bucket, rows in delta.rows.items()}
    for bucket, group in delta.cells:
        groups.setdefault(bucket, []).append(group)
    newest: dict[Group, str] = {}
    for bucket in sorted(groups, key=lambda each: (each != ALL_TIME, each.start)):
        start = NO_BUCKET if bucket == ALL_TIME else bucket.start
        newest |= dict.fromkeys(groups[bucket], str(start))
    return [text for group, start in newest.items() for text in (start, group_text(group))]
