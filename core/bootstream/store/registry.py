"""Finding, registering and dropping the metrics in a store."""

import json
import time
from itertools import islice

from bootstream.errors import (
    DefinitionConflictError,
    UnknownMetricError,
    UsageError,
    quoted,
    suggestion,
)
from bootstream.schema import Definition, check_name, is_name, iso
from bootstream.store.client import Server
from bootstream.store.counts import FILTER_CHANGED
from bootstream.store.layout import FORMAT, NAMES, Layout, meta_key, metric_prefix, new_id
from bootstream.store.meta import Meta
from bootstream.store.paging import KEYS_PER_CALL
from bootstream.store.upgrade import upgrade


class Registry:
    """The metrics in one Redis, by name. Every method blocks, and may raise `StoreError`."""

    def __init__(self, server: Server) -> None:
        self.server = server

    def names(self) -> list[str]:
        """The names of the stored metrics, sorted."""
        listed = sorted(name.decode() for name in self.server.call("SMEMBERS", NAMES))
        # The set cannot change atomically with a metric on another shard, so it may be stale.
        return [n for n in listed if self.server.call("HEXISTS", meta_key(n), "generation")]

    def find(self, name: str) -> Meta | None:
        """A metric's `meta` hash, or None if there is no such metric."""
        stored = self.server.call("HGETALL", meta_key(name)) if is_name(name) else {}
        return Meta.parse(name, stored)

    def require(self, name: str) -> Meta:
        """A metric's `meta` hash. Raises `UnknownMetricError` if there is no such metric."""
        if (meta := self.find(name)) is None:
            fix = suggestion(name, self.names()) or "; the store holds none yet"
            raise UnknownMetricError(f"no metric {quoted(name)}{fix}")
        return meta

    def register(self, name: str, definition: Definition, *, new_filter: bool = False) -> Meta:
        """Create the metric, or update keys such as `retention`, and upgrade its format.

        With `new_filter`, the filter may differ from the stored one. Raises as `Store.writer` does.
        """
        check_name(name)
        definition.check_live(name)
        self.check()
        while True:
            stored = self.find(name)
            layout = stored.layout if stored else Layout.new(name)
            seen = [layout.generation, stored.revision] if stored else ["", ""]
            # Without the unset keys, a version that does not know one can still read the metric.
            text = definition.model_dump_json(exclude_none=True)
            arguments = [*seen, layout.generation, FORMAT, text]
            if stored:
                check_compatible(name, stored.definition, definition, new_filter=new_filter)
                if stored.definition.differences(definition):
                    arguments += new_id(), *_filter_notice(stored.definition, definition)
            # Add the name before, in case this process dies, and after, in case of a drop between.
            self.add_name(name)
            if not self.server.run("register", layout.keys("snapshot notices"), arguments):
                continue
            self.add_name(name)
            meta = self.upgraded(name)
            if meta and meta.layout == layout and not meta.definition.differences(definition):
                return meta

    def upgraded(self, name: str) -> Meta | None:
        """As `find`, after finishing an upgrade of the metric's format that has begun."""
        while (meta := self.find(name)) and meta.is_upgrading:
            upgrade(self.server, meta)
        return meta

    def add_name(self, name: str) -> None:
        """Add a name to the set of metrics."""
        self.server.call("SADD", NAMES, name)

    def drop(self, name: str) -> None:
        """Delete a metric. Dropping it again finishes a drop that was interrupted."""
        key = meta_key(name)
        if not (is_name(name) and self.server.call("SISMEMBER", NAMES, name)):
            self.require(name)
        # The field shows a running consumer that the metric was dropped, not lost in a failover.
        self.server.transaction([("DEL", key), ("HSET", key, "dropped", 1)])
        self.delete_unused_keys(name)

    def delete_unused_keys(self, name: str) -> None:
        """Delete the keys of every generation but the one that is in use or is being imported."""

        def in_use() -> tuple[bytes, ...]:
            fields = self.server.call("HMGET", meta_key(name), "generation", "importing")
            generations = [field.decode().partition(":")[0] for field in fields if field]
            return tuple(Layout(name, generation).prefix.encode() for generation in generations)

        with self.server.one_primary():
            found = self.server.scan(f"{metric_prefix(name)}*:*")
            while keys := list(islice(found, KEYS_PER_CALL)):
                # Read this after the scan: `meta` names a generation before it has any key.
                kept = in_use()
                if old := [key for key in keys if not key.startswith(kept)]:
                    self.server.call("UNLINK", *old)
        if not in_use():
            self.server.call("SREM", NAMES, name)
            if in_use():
                self.add_name(name)

    def check(self) -> str:
        """Describe the server. Raises `UsageError` if it is unsupported or could evict sums."""
        reports, where = self.server.reports(), f"Redis at {self.server.address}"
        for report in reports:
            version = str(report["redis_version"])
            if tuple(map(int, version.split(".")[:2])) < (6, 2):
                raise UsageError(f"{where} is {version}; it must be 6.2 or later")
            mode = report.get("redis_mode") or report.get("server_mode")
            if mode == "sentinel" or (mode == "cluster" and not self.server.is_cluster):
                raise UsageError(f"{where} is a {mode}; start its URL with redis+{mode}://")
            if (policy := str(report.get("maxmemory_policy"))).startswith("allkeys"):
                raise UsageError(
                    f"{where} has maxmemory-policy {policy}, which could evict sums "
                    "and keep their positions; set it to noeviction"
                )
        first = reports[0]
        product = "Valkey" if "valkey_version" in first else "Redis"
        shards = f", {len(reports)} shards" if len(reports) > 1 else ""
        durability = "" if first.get("aof_enabled") else ", with no append-only file"
        return f"{product} {first[f'{product.lower()}_version']}{shards}{durability}"


def check_compatible(
    name: str, stored: Definition, given: Definition, *, new_filter: bool = False
) -> None:
    """Raises `DefinitionConflictError` if the two definitions give sums of different meaning."""
    differences = stored.differences(given)
    only_filter = not stored.differences(given.model_copy(update={"filter": stored.filter}))
    if not differences or (only_filter and new_filter):
        return
    fix = (
        f"give it a new name, or delete its sums with `bootstream drop {name}`. Either way it "
        "counts only what its source still holds, and an HTTP source does not keep events that "
        "were already read"
    )
    if only_filter:
        fix = f"to keep them and filter anew from now on, add --allow-filter-change; or {fix}"
    raise DefinitionConflictError(
        f"metric {quoted(name)}: the stored definition and this one differ in "
        f"{', '.join(differences)}, which changes what the sums mean; {fix}"
    )


def _filter_notice(stored: Definition, given: Definition) -> tuple[str, str]:
    now = int(time.time())
    old, new = (
        json.dumps(each.model_dump(mode="json", exclude_defaults=True).get("filter", {}))
        for each in (stored, given)
    )
    return f"{FILTER_CHANGED}:{now}:{new_id()}", (
        f"The filter changed at {iso(now)}, from {old} to {new}. Events that were read before "
        "then are counted by the earlier one."
    )
