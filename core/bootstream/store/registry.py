"""Which metrics a store holds: finding, registering and dropping them."""

import secrets
from itertools import islice

from bootstream.definition import Definition
from bootstream.errors import (
    DefinitionConflictError,
    UnknownMetricError,
    UsageError,
    quoted,
    suggestion,
)
from bootstream.store.client import Server
from bootstream.store.layout import (
    FORMAT,
    NAMES,
    Layout,
    Meta,
    check_name,
    is_name,
    meta_key,
    metric_prefix,
)


def names(server: Server) -> list[str]:
    with server.reaching():
        listed = sorted(name.decode() for name in server.client.smembers(NAMES))
        # The list lies on another shard than its metrics, so it may name one that is gone.
        return [name for name in listed if server.client.hexists(meta_key(name), "generation")]


def find(server: Server, name: str) -> Meta | None:
    with server.reaching():
        return Meta.parse(name, server.client.hgetall(meta_key(name))) if is_name(name) else None


def require(server: Server, name: str) -> Meta:
    if (meta := find(server, name)) is None:
        mend = suggestion(name, names(server)) or "; the store holds none yet"
        raise UnknownMetricError(f"no metric {quoted(name)}{mend}")
    return meta


def register(server: Server, name: str, definition: Definition) -> Layout:
    """Make the metric, or check it against the stored one and update what may change freely."""
    check_name(name)
    if definition.weights == "multinomial":
        raise UsageError(
            f"metric {quoted(name)}: multinomial weights resample a fixed set of events, and a "
            "stream has no end; use poisson weights, which they tend to"
        )
    check_server(server)
    while True:
        stored = find(server, name)
        if stored and (differences := stored.definition.differences(definition)):
            raise DefinitionConflictError(
                f"metric {quoted(name)}: the stored definition and this one differ in "
                f"{', '.join(differences)}, which changes what the sums mean; give it a new "
                f"name, or delete its sums with `bootstream drop {name}`"
            )
        seen = stored.layout.generation if stored else ""
        layout = Layout(name, seen or secrets.token_hex(4))
        arguments = [seen, layout.generation, FORMAT, definition.model_dump_json()]
        with server.reaching():
            server.client.sadd(NAMES, name)
        if server.run("register", [layout.meta], arguments):
            return layout


def drop(server: Server, name: str) -> None:
    """Delete a metric. Dropping it again finishes a drop that was interrupted."""
    key = meta_key(name)
    with server.reaching():
        if not (is_name(name) and server.client.sismember(NAMES, name)):
            require(server, name)
        # The mark tells a running consumer that the metric was dropped, not lost in a failover.
        server.at_once([("DEL", key), ("HSET", key, "dropped", 1)])
        found = server.client.scan_iter(match=f"{metric_prefix(name)}*:*", count=5000)
        while keys := list(islice(found, 500)):
            anew = find(server, name)
            if old := [k for k in keys if not (anew and k.startswith(anew.layout.prefix.encode()))]:
                server.client.unlink(*old)
        server.client.srem(NAMES, name)
        if find(server, name):
            server.client.sadd(NAMES, name)


def check_server(server: Server) -> str:
    """Refuse a server that could lose sums, and describe one that will do."""
    reports = server.reports()
    for report in reports:
        version = str(report["redis_version"])
        if tuple(map(int, version.split(".")[:2])) < (6, 2):
            raise UsageError(f"Redis at {server.address} is {version}; it must be 6.2 or later")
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
