"""The upgrade from format 1, which lists a tier's cells in one sorted set and not their sizes.

The sums stay where they are. Each step moves some cells from that index to their buckets' hashes,
atomically, and readers look in both. So it can stop at any point, and the next writer goes on.
"""

import json
from collections.abc import Sequence
from typing import Any

from bootstream.cells import ALL_TIME, TIERS
from bootstream.operators import TABLES, operators_of
from bootstream.schema import OTHER, rollups_of
from bootstream.store.client import Server
from bootstream.store.entries import Usage
from bootstream.store.layout import (
    FORMAT,
    NO_BUCKET,
    Place,
    bucket_name,
    kinds_in,
    new_id,
    parse_group,
    parse_member,
)
from bootstream.store.meta import Meta
from bootstream.store.paging import BYTES_PER_CALL, KEYS_PER_CALL

_TIERS = (ALL_TIME.tier, *TIERS)


def upgrade(server: Server, meta: Meta) -> None:
    """Run the steps that remain, unless the metric changes meanwhile. Blocks."""
    layout, definition = meta.layout, meta.definition
    for tier in _TIERS:
        # Nothing says how large the cells are, so each step is sized by the one before it.
        count = 1
        while members := server.call("ZRANGE", layout.old_index(tier), 0, count - 1):
            if (size := _move(server, meta, [parse_member(tier, m) for m in members])) is None:
                return
            count = max(1, min(2 * count, KEYS_PER_CALL, count * BYTES_PER_CALL // max(size, 1)))

    entities = 0
    if kinds := operators_of(definition):
        groups = map(parse_group, server.call("HKEYS", layout.cells(ALL_TIME)))
        for rollup in rollups_of(definition.group_by, groups):
            sets = [("SCARD", layout.table(name, rollup)) for name in TABLES]
            entities += sum(server.transaction(sets))
            if _move(server, meta, [Place.of_rollup(kind, rollup) for kind in kinds]) is None:
                return
    step = _Step(meta)
    indexes = [step.key(layout.old_index(tier)) for tier in _TIERS]
    step.run(server, [], entities=str(entities), old_indexes=indexes)


def _move(server: Server, meta: Meta, places: Sequence[Place]) -> int | None:
    """Returns the bytes of the places, or None if the upgrade is over."""
    layout, definition, step = meta.layout, meta.definition, _Step(meta)
    keys = [layout.lists(kinds_in(place.bucket, definition), place) for place in places]
    replies = iter(server.transaction([("LRANGE", key, 0, -1) for each in keys for key in each]))
    usages = [Usage.of([next(replies) for _ in each], definition) for each in keys]
    described = []
    for (bucket, field), usage in zip(places, usages, strict=True):
        is_cell, has_time = bucket.tier in _TIERS, bucket.tier in TIERS
        place = {
            "bucket": bucket_name(bucket),
            "start": str(bucket.start),
            "field": field,
            "usage": usage.text,
            "cells": step.key(layout.cells(bucket)),
            "buckets": has_time and step.key(layout.buckets(bucket.tier)),
            "old_index": is_cell and step.key(layout.old_index(bucket.tier)),
            "overflows": is_cell and OTHER in parse_group(field),
            "newest": str(bucket.start if has_time else NO_BUCKET),
        }
        described.append(place)
    return sum(usage.size for usage in usages) if step.run(server, described) else None


class _Step:
    def __init__(self, meta: Meta) -> None:
        self._layout = meta.layout
        self._keys = meta.layout.keys("usage versions commits active overflow groups released")

    def key(self, key: str) -> int:
        self._keys.append(key)
        return len(self._keys)

    def run(self, server: Server, places: list[Any], **more: Any) -> bool:
        step = {"generation": self._layout.generation, "format": str(FORMAT), "id": new_id()}
        return bool(
            server.run("upgrade", self._keys, [json.dumps({**step, "places": places, **more})])
        )
