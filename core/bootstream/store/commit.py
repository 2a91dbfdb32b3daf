"""A commit as the keys and arguments that scripts/commit.lua takes."""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict
from typing import NamedTuple

from bootstream.cells import ALL_TIME, TIERS, Delta, floor
from bootstream.schema import HOUR, MAX_EXAMPLES, Tally
from bootstream.store.layout import FORMAT, Layout, encode_entry, group_text, hour_field

_FIXED_KEYS = {
    "positions": "hash",
    "counts": "hash",
    "notices": "hash",
    "rejects": "list",
    "groups": "set",
    "snapshot": "hash",
    **{f"index:{tier}": "zset" for tier in (ALL_TIME.tier, *TIERS)},
}
# The script checks that the Redis user may run these. Each 0 is a placeholder for an argument.
_COMMANDS = [
    command.split()
    for command in (
        *("HGET 0", "HGETALL", "HINCRBY 0 0", "HDEL 0", "HEXISTS 0", "EXISTS", "SADD 0"),
        *("LPUSH 0", "RPUSH 0", "LTRIM 0 0", "LRANGE 0 0", "ZADD 0 0"),
    )
]


class Move(NamedTuple):
    """A partition's position before and after a commit. `start` is None if none is stored yet."""

    start: str | None
    end: str


class EncodedCommit:
    """One call of the commit script."""

    def __init__(
        self,
        layout: Layout,
        delta: Delta,
        tally: Tally,
        moves: Mapping[str, Move],
        notices: Mapping[str, str | None],
    ) -> None:
        lookups = [pair for update in delta.state for pair in update.lookups.items()]
        parts = [
            (layout.cell(kind, cell), part)
            for cell, sums in delta.cells.items()
            for kind, part in sums.parts.items()
        ]
        for update in delta.state:
            parts += [(layout.rollup(p.kind, rollup), p) for rollup, p in update.sums.items()]
        self.lists = [(key, type(part)) for key, part in parts]
        """The lists that get an entry, in the order in which the script returns their lengths."""
        types = {layout.meta: "hash"} | {layout.key(k): held for k, held in _FIXED_KEYS.items()}
        types |= {layout.rollup(*table): "set" for table, _ in lookups}
        types |= {key: "list" for key, _ in parts}
        self.keys = list(types)

        counts = {"commits": int(bool(moves)), "counted": tally.counted, "filtered": tally.filtered}
        counts |= {f"rejected:{reason}": count for reason, count in tally.rejects.items()}
        counts |= {f"flagged:{flag}": count for flag, count in tally.flagged.items()}
        hour = floor(int(time.time()), HOUR)
        batch = {
            "generation": layout.generation,
            "format": str(FORMAT),
            "commands": _COMMANDS,
            "types": list(types.values()),
            "moves": [{"partition": p, "start": a, "finish": b} for p, (a, b) in moves.items()],
            "counts": {name: str(count) for name, count in counts.items()},
            "hour": hour,
            "hour_field": hour_field(hour),
            "rejects": [json.dumps(asdict(reject)) for reject in tally.reject_examples],
            "max_rejects": MAX_EXAMPLES,
            "notices": dict(notices),
            "times": delta.times,
            "horizons": delta.horizons,
            "tables": len(lookups),
            "cells": [
                [tier, str(start), group_text(group), len(sums.parts)]
                for ((tier, start), group), sums in delta.cells.items()
            ],
        }
        # A group's minute, hour, day and all-time cells usually share a part: encode it once.
        entries = {part: encode_entry(part.to_bytes()) for part in {part for _, part in parts}}
        self.arguments = [json.dumps(batch, ensure_ascii=False).encode(errors="replace")]
        self.arguments += [keys.astype("<u8").tobytes() for _, both in lookups for keys in both]
        self.arguments += [entries[part] for _, part in parts]
