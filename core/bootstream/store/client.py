"""Reaching Redis: one server, Sentinel or a cluster, with errors that a user can act on."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from hashlib import sha1
from importlib.resources import files
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.exceptions import NoScriptError, OutOfMemoryError, RedisClusterException
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError

from bootstream.errors import StoreError, quoted
from bootstream.store.address import Address

Command = Sequence[Any]
"""Its name, its one key, and its arguments."""


class Server:
    """One store's connections. They open when first used, and threads may share them."""

    def __init__(self, url: str) -> None:
        self._address = Address.parse(url)
        self.address = self._address.shown
        self.is_cluster = self._address.topology == "cluster"
        self._sentinels: list[Any] = []

    @cached_property
    def client(self) -> Any:
        # One retry mends a connection that went stale. Every script is safe to send twice.
        options: dict[str, Any] = {
            "protocol": 2,
            "socket_timeout": 30,
            "socket_connect_timeout": 3,
            "retry": Retry(NoBackoff(), 1),
        } | self._address.options
        hosts = self._address.hosts
        with self.reaching():
            if self._address.service:
                return self._through_sentinel(options)
            if self.is_cluster:
                return redis.RedisCluster(
                    startup_nodes=[ClusterNode(*host) for host in hosts],  # type: ignore[no-untyped-call]
                    # The given names still lead to the cluster when all its addresses have changed.
                    dynamic_startup_nodes=False,
                    **options,
                )
            return redis.Redis(*(hosts[0] if hosts else ()), **options)

    def _through_sentinel(self, options: dict[str, Any]) -> Any:
        own = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
        own |= {key: value for key, value in options.items() if key.startswith(("ssl", "socket_"))}
        # A sentinel that hangs must soon give way to the next.
        own |= {"socket_timeout": options["socket_connect_timeout"], "protocol": 2}
        sentinel = redis.Sentinel(
            self._address.hosts, sentinel_kwargs=own | {"retry": Retry(NoBackoff(), 0)}
        )
        self._sentinels = sentinel.sentinels
        return sentinel.master_for(self._address.service, **options)

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turn redis-py's exceptions into `StoreError`."""
        try:
            yield
        except OutOfMemoryError:
            raise StoreError(
                f"Redis at {self.address} is full; raise its maxmemory, or drop a metric"
            ) from None
        except (redis.RedisError, RedisClusterException, OSError) as error:
            raise StoreError(
                f"Redis at {self.address} cannot be used: {self._cause(error)}"
            ) from None

    def _cause(self, error: Exception) -> str:
        if isinstance(error, MasterNotFoundError):
            # Its text lists every sentinel's connection settings.
            last = re.findall(r"Error\b[^:]*: (.*)", str(error).rpartition(">")[2])
            why = f" ({last[0][:200]})" if last else ""
            return f"no sentinel names a primary for {quoted(self._address.service)}{why}"
        # A failed pipeline quotes its command, which may hold users' data.
        return str(error).rpartition("caused error: ")[2][:300]

    def run(self, script: str, keys: Sequence[str], arguments: Sequence[Any]) -> Any:
        """Run one of the Lua scripts."""
        source, digest = _script(script)
        with self.reaching():
            try:
                return self.client.evalsha(digest, len(keys), *keys, *arguments)
            except NoScriptError:
                return self.client.eval(source, len(keys), *keys, *arguments)

    def transaction(self, commands: Sequence[Command]) -> list[Any]:
        """Run commands on one metric's keys in a transaction, so that no commit comes between."""
        with self.reaching(), self.client.pipeline(transaction=True) as transaction:
            for command in commands:
                transaction.execute_command(*command)
            try:
                replies = transaction.execute()
            except OutOfMemoryError:
                # A full Redis refuses even a transaction that only reads or deletes.
                replies = self.run("transaction", *for_script(commands))
        return [
            as_hash(reply) if command[0] == "HGETALL" else reply
            for command, reply in zip(commands, replies, strict=True)
        ]

    def clock(self, key: str) -> int:
        """Epoch seconds on the server that holds `key`."""
        return int(self.run("clock", [key], []))

    def reports(self) -> list[dict[str, Any]]:
        """What `INFO` says of each primary."""
        with self.reaching():
            if not self.is_cluster:
                return [self.client.info()]
            found = self.client.info(target_nodes=redis.RedisCluster.PRIMARIES)
            return [found] if "redis_version" in found else list(found.values())

    def close(self) -> None:
        if "client" in self.__dict__:
            for client in (self.client, *self._sentinels):
                client.close()


def for_script(commands: Sequence[Command]) -> tuple[list[str], list[Any]]:
    """The keys, and for each the command's name, its number of arguments and the arguments."""
    arguments = [part for name, _, *rest in commands for part in (name, len(rest), *rest)]
    return [command[1] for command in commands], arguments


def as_hash(reply: dict[bytes, bytes] | list[bytes]) -> dict[bytes, bytes]:
    """Scripts and a cluster's transactions give a hash as a flat list."""
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2], strict=True))


@cache
def _script(name: str) -> tuple[bytes, str]:
    source = files(__package__).joinpath("scripts", f"{name}.lua").read_bytes()
    return source, sha1(source, usedforsecurity=False).hexdigest()
