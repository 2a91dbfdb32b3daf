"""Which metrics a store holds: finding, registering and dropping them."""

import secrets
from itertools import islice

from bootstream.errors import (
    DefinitionConflictError,
    UnknownMetricError,
    UsageError,
    quoted,
    suggestion,
)
from bootstream.schema import Definition, check_name, is_name
from bootstream.store.client import Server
from bootstream.store.layout import FORMAT, NAMES, Layout, Meta, meta_key, metric_prefix


def names(server: Server) -> list[str]:
    """The names of the stored metrics, sorted."""
    listed = sorted(name.decode() for name in server.call("SMEMBERS", NAMES))
    # The list lies on another shard than its metrics, so it may name one that is gone.
    return [name for name in listed if server.call("HEXISTS", meta_key(name), "generation")]


def find(server: Server, name: str) -> Meta | None:
    """A metric's `meta` hash, or None if there is no such metric."""
    return Meta.parse(name, server.call("HGETALL", meta_key(name))) if is_name(name) else None


def require(server: Server, name: str) -> Meta:
    if (meta := find(server, name)) is None:
        fix = suggestion(name, names(server)) or "; the store holds none yet"
        raise UnknownMetricError(f"no metric {quoted(name)}{fix}")
    return meta


def register(server: Server, name: str, definition: Definition) -> Layout:
    """Make the metric, or check it against the stored one and update what may change freely."""
    check_name(name)
    definition.check_live(name)
    check_server(server)
    while True:
        stored = find(server, name)
        if stored:
            check_agreement(name, stored.definition, definition)
        seen = stored.layout.generation if stored else ""
        layout = stored.layout if stored else new_layout(name)
        arguments = [seen, layout.generation, FORMAT, definition.model_dump_json()]
        # Before, in case this process dies; and after, in case a drop has just taken it off.
        enlist(server, name)
        if server.run("register", [layout.meta], arguments):
            enlist(server, name)
            return layout


def check_agreement(name: str, stored: Definition, given: Definition) -> None:
    if differences := stored.differences(given):
        raise DefinitionConflictError(
            f"metric {quoted(name)}: the stored definition and this one differ in "
            f"{', '.join(differences)}, which changes what the sums mean; give it a new name, or "
            f"delete its sums with `bootstream drop {name}`. Either way it counts only what its "
            "source still holds: from HTTP, no event that was already read"
        )


def new_layout(name: str) -> Layout:
    return Layout(name, secrets.token_hex(4))


def enlist(server: Server, name: str) -> None:
    """Add a name to the set of metrics."""
    server.call("SADD", NAMES, name)


def drop(server: Server, name: str) -> None:
    """Delete a metric. Dropping it again finishes a drop that was interrupted."""
    key = meta_key(name)
    if not (is_name(name) and server.call("SISMEMBER", NAMES, name)):
        require(server, name)
    # The mark tells a running consumer that the metric was dropped, not lost in a failover.
    server.transaction([("DEL", key), ("HSET", key, "dropped", 1)])
    sweep(server, name)


def sweep(server: Server, name: str) -> None:
    """Delete the keys of every generation but the one that is in use or is being imported."""

    def in_use() -> tuple[bytes, ...]:
        marks = server.call("HMGET", meta_key(name), "generation", "importing")
        generations = [mark.decode().partition(":")[0] for mark in marks if mark]
        return tuple(Layout(name, generation).prefix.encode() for generation in generations)

    found = server.scan(f"{metric_prefix(name)}*:*")
    while keys := list(islice(found, 500)):
        # Asked after the scan, since a generation is marked before it has any key.
        kept = in_use()
        if old := [key for key in keys if not key.startswith(kept)]:
            server.call("UNLINK", *old)
    if not in_use():
        server.call("SREM", NAMES, name)
        if in_use():
            enlist(server, name)


def check_server(server: Server) -> str:
    """Refuse a server that could lose sums, and describe one that will do."""
    reports = server.reports()
    for report in reports:
        version = str(report["redis_version"])
        if tuple(map(int, version.split(".")[:2])) < (6, 2):
            raise UsageError(f"Redis at {server.address} is {version}; it must be 6.2 or later")
        mode = report.get("redis_mode") or report.get("server_mode")
        if mode == "sentinel" or (mode == "cluster" and not server.is_cluster):
            raise UsageError(
                f"Redis at {server.address} is a {mode}; start its URL with redis+{mode}://"
            )
        if (policy := str(report.get("maxmemory_policy"))).startswith("allkeys"):
            raise UsageError(
                f"Redis at {server.address} has maxmemory-policy {policy}, which could evict sums "
                "and keep their positions; set it to noeviction"
            )
    first = reports[0]
    product = "Valkey" if "valkey_version" in first else "Redis"
    shards = f", {len(reports)} shards" if len(reports) > 1 else ""
    lasting = "" if first.get("aof_enabled") else ", with no append-only file"
    return f"{product} {first[f'{product.lower()}_version']}{shards}{lasting}"
