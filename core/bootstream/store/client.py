"""The Redis client: one server, Sentinel or a cluster, with errors that a user can act on."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from hashlib import sha1
from pathlib import Path
from typing import Any, Literal

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.exceptions import NoScriptError, OutOfMemoryError, RedisClusterException
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError

from bootstream.errors import StoreError, quoted
from bootstream.store.address import Address

_SCRIPTS = Path(__file__).with_name("scripts")
# Seconds. A reply may have to wait behind large commits; a dead host should be noticed sooner.
_TIMEOUTS = {"socket_timeout": 30, "socket_connect_timeout": 3}
_SCAN_KEYS = 5000  # per call: more saves round trips, but blocks other clients for longer
_MAX_CAUSE, _MAX_SENTINEL_CAUSE = 300, 200  # characters: enough for a cause, and a few lines long
# Redis rejects writes with MISCONF after it fails to write its append-only file or a snapshot.
_DISK_ERROR = re.compile(r"\bMISCONF (?:Errors writing to the AOF file: (.+?)(?: script: |\.?$))?")

Command = Sequence[Any]
"""A command's name, its one key, and its arguments."""
Problem = Literal["memory", "disk", "other"]
"""Why a command failed: memory is full, the server cannot write to its disk, or anything else."""
Explain = Callable[[Problem, str], str | None]
"""From a problem and its cause to an error's message, or to None for the usual message."""


class Server:
    """The connections to one Redis. They open when first used, and threads may share them.

    Every method may block, and raises `StoreError` if Redis fails or rejects a command.
    """

    def __init__(self, url: str, explain: Explain | None = None) -> None:
        self._explain = explain
        self._address = Address.parse(url)
        self.address = self._address.shown
        self.is_cluster = self._address.topology == "cluster"
        self._sentinels: list[Any] = []

    @cached_property
    def _client(self) -> Any:
        # One retry replaces a stale connection. Every script is safe to send twice.
        options: dict[str, Any] = {"protocol": 2, "retry": Retry(NoBackoff(), 1), **_TIMEOUTS}
        options |= self._address.options
        hosts = self._address.hosts
        with self._as_store_errors():
            if self._address.service:
                return self._through_sentinel(options)
            if self.is_cluster:
                return redis.RedisCluster(
                    startup_nodes=[ClusterNode(*host) for host in hosts],  # type: ignore[no-untyped-call]
                    # Keep the given host names: they still work if every node's address changes.
                    dynamic_startup_nodes=False,
                    **options,
                )
            return redis.Redis(*(hosts[0] if hosts else ()), **options)

    def _through_sentinel(self, options: dict[str, Any]) -> Any:
        own = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
        own |= {key: value for key, value in options.items() if key.startswith(("ssl", "socket_"))}
        # Use the short timeout, so that the next sentinel is tried soon if one hangs.
        own |= {"socket_timeout": options["socket_connect_timeout"], "protocol": 2}
        sentinel = redis.Sentinel(
            self._address.hosts, sentinel_kwargs=own | {"retry": Retry(NoBackoff(), 0)}
        )
        self._sentinels = sentinel.sentinels
        return sentinel.master_for(self._address.service, **options)

    @contextmanager
    def _as_store_errors(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, RedisClusterException, OSError) as error:
            raise StoreError(self._message(error)) from None

    def _message(self, error: Exception) -> str:
        cause = self._cause(error)
        problem: Problem
        if isinstance(error, OutOfMemoryError):
            problem, usual = "memory", "is full; raise its maxmemory, or drop a metric"
        elif found := _DISK_ERROR.search(cause):
            problem, cause = "disk", found[1] or "saving a snapshot failed"
            usual = f"rejects writes because it cannot write to its disk ({cause}); see its log"
            if "No space left" in cause:
                usual = "rejects writes because its disk is full; free some space on that disk"
        else:
            problem, usual = "other", f"cannot be used: {cause}"
        explained = self._explain(problem, cause) if self._explain else None
        return explained or f"Redis at {self.address} {usual}"

    def _cause(self, error: Exception) -> str:
        if isinstance(error, MasterNotFoundError):
            # Keep only the cause: the full message lists every sentinel's connection settings.
            last = re.findall(r"Error\b[^:]*: (.*)", str(error).rpartition(">")[2])
            why = f" ({last[0][:_MAX_SENTINEL_CAUSE]})" if last else ""
            return f"no sentinel names a primary for {quoted(self._address.service)}{why}"
        # A failed pipeline quotes its command, which may hold users' data.
        return str(error).rpartition("caused error: ")[2][:_MAX_CAUSE]

    def call(self, *command: Any) -> Any:
        """Run one command."""
        with self._as_store_errors():
            return self._client.execute_command(*command)

    def scan(self, pattern: str) -> Iterator[bytes]:
        """The keys that match a glob pattern, on every shard."""
        with self._as_store_errors():
            yield from self._client.scan_iter(match=pattern, count=_SCAN_KEYS)

    def lease(self, key: str, token: str, seconds: float) -> bool:
        """Take or renew a lease, or release it with 0 seconds. Returns whether `token` holds it."""
        return bool(self.run("lease", [key], [token, int(seconds * 1000)]))

    def run(
        self, script: str, keys: Sequence[str], arguments: Sequence[Any], folder: Path = _SCRIPTS
    ) -> Any:
        """Run the Lua script of this name in `folder`. It must be safe to run twice."""
        source, digest = _script(script, folder)
        with self._as_store_errors():
            try:
                return self._client.evalsha(digest, len(keys), *keys, *arguments)
            except NoScriptError:
                return self._client.eval(source, len(keys), *keys, *arguments)

    def transaction(self, commands: Sequence[Command]) -> list[Any]:
        """Run commands on one metric's keys atomically, and return their replies."""
        with self._as_store_errors(), self._client.pipeline(transaction=True) as transaction:
            for command in commands:
                transaction.execute_command(*command)
            try:
                replies = transaction.execute()
            except OutOfMemoryError:
                # A full Redis rejects even a transaction that only reads or deletes.
                replies = self.run("transaction", *for_script(commands))
        return [
            as_hash(reply) if command[0] == "HGETALL" else reply
            for command, reply in zip(commands, replies, strict=True)
        ]

    def reports(self) -> list[dict[str, Any]]:
        """The `INFO` reply of each primary."""
        with self._as_store_errors():
            if not self.is_cluster:
                return [self._client.info()]
            found = self._client.info(target_nodes=redis.RedisCluster.PRIMARIES)
            return [found] if "redis_version" in found else list(found.values())

    def close(self) -> None:
        """Close the connections, if any were opened."""
        if "_client" in self.__dict__:
            for client in (self._client, *self._sentinels):
                client.close()


def for_script(commands: Sequence[Command]) -> tuple[list[str], list[Any]]:
    """Commands as the KEYS and ARGV that scripts/transaction.lua takes."""
    arguments = [part for name, _, *rest in commands for part in (name, len(rest), *rest)]
    return [command[1] for command in commands], arguments


def as_hash(reply: dict[bytes, bytes] | list[bytes]) -> dict[bytes, bytes]:
    """A hash as a dict. Scripts and cluster transactions return it as a flat list."""
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2], strict=True))


@cache
def _script(name: str, folder: Path = _SCRIPTS) -> tuple[bytes, str]:
    """A script and its digest. A line `-- include NAME` stands for that script's text."""
    text = (folder / f"{name}.lua").read_bytes()
    source = re.sub(rb"(?m)^-- include (\w+)$", lambda m: _script(m[1].decode(), folder)[0], text)
    return source, sha1(source, usedforsecurity=False).hexdigest()
