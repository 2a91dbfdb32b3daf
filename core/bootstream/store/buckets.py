"""Finding a metric's time buckets in the index of each tier."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bootstream.cells import TIERS, Bucket
from bootstream.store.client import Command, Server
from bootstream.store.layout import Layout, parse_member


def stored_buckets(server: Server, layout: Layout) -> list[Bucket]:
    """Every time bucket of an upgraded metric that has a cell."""
    return [
        Bucket(tier, int(start))
        for tier in TIERS
        for start in server.call("ZRANGE", layout.buckets(tier), 0, -1)
    ]


def first_buckets(
    transaction: Callable[[Sequence[Command]], list[Any]],
    layout: Layout,
    since: Mapping[str, int | str],
) -> dict[str, int]:
    """The start of each tier's first bucket from `since` on, if it has one, in either format."""
    reads = [
        (tier, ("ZRANGEBYSCORE", key, start, "+inf", "LIMIT", 0, 1))
        for tier, start in since.items()
        for key in (layout.buckets(tier), layout.old_index(tier))
    ]
    firsts: dict[str, int] = {}
    for (tier, _), found in zip(reads, transaction([read for _, read in reads]), strict=True):
        for start in (parse_member(tier, member).bucket.start for member in found):
            firsts[tier] = min(start, firsts.get(tier, start))
    return firsts
