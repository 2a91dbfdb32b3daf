"""Reaching Redis: one server, Sentinel or a cluster, with errors that a user can act on."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from hashlib import sha1
from importlib.resources import files
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import NoScriptError, OutOfMemoryError, RedisClusterException
from redis.retry import Retry

from bootstream.errors import StoreError, UsageError

_SCHEMES = r"unix|rediss?(\+cluster|\+sentinel)?"


class Server:
    """One store's connections. They open when first used, and threads may share them."""

    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        if not re.fullmatch(_SCHEMES, scheme):
            raise UsageError(
                "the redis URL must start with redis://, rediss://, unix://, redis+cluster:// or "
                "redis+sentinel://"
            )
        self._scheme, _, self._topology = scheme.partition("+")
        self._rest = rest
        self.address = f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}"
        """The URL without its secrets."""

    @cached_property
    def client(self) -> Any:
        # One retry mends a connection that went stale. Sending a commit twice is safe.
        options: dict[str, Any] = {
            "protocol": 2,
            "socket_timeout": 30,
            "socket_connect_timeout": 3,
            "retry": Retry(NoBackoff(), 1),
        }
        url = f"{self._scheme}://{self._rest}"
        with self.reaching():
            try:
                if self._topology == "sentinel":
                    return _through_sentinel(url, options)
                if self._topology == "cluster":
                    return redis.RedisCluster.from_url(url, **options)
                return redis.Redis.from_url(url, **options)
            except ValueError:
                raise UsageError(
                    "the redis URL is malformed; check its port, and percent-encode its password"
                ) from None

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Turn redis-py's exceptions into `StoreError`."""
        try:
            yield
        except OutOfMemoryError:
            raise StoreError(
                f"Redis at {self.address} is full; raise its maxmemory, shorten retention or "
                "drop a metric"
            ) from None
        except (redis.RedisError, RedisClusterException, OSError) as error:
            # A failed pipeline quotes its command, which may hold users' data.
            cause = str(error).rpartition("caused error: ")[2][:300]
            raise StoreError(f"Redis at {self.address} cannot be used: {cause}") from None

    def run(self, script: str, keys: Sequence[str], arguments: Sequence[Any]) -> Any:
        """Run one of the Lua scripts."""
        source, digest = _script(script)
        with self.reaching():
            try:
                return self.client.evalsha(digest, len(keys), *keys, *arguments)
            except NoScriptError:
                return self.client.eval(source, len(keys), *keys, *arguments)

    def at_once(self, commands: Sequence[Sequence[Any]]) -> list[Any]:
        """Run commands on one metric's keys in a transaction, so that no commit comes between."""
        with self.reaching(), self.client.pipeline(transaction=True) as transaction:
            for command in commands:
                transaction.execute_command(*command)
            replies: list[Any] = transaction.execute()
            return replies

    def clock(self, key: str) -> int:
        """Epoch seconds on the server that holds `key`."""
        with self.reaching():
            if self._topology != "cluster":
                return int(self.client.time()[0])
            return int(self.client.time(target_nodes=self.client.get_node_from_key(key))[0])

    def reports(self) -> list[dict[str, Any]]:
        """What `INFO` says of each primary."""
        with self.reaching():
            if self._topology != "cluster":
                return [self.client.info()]
            nodes = self.client.get_primaries()
            return [self.client.get_redis_connection(node).info() for node in nodes]

    def close(self) -> None:
        if "client" in self.__dict__:
            self.client.close()


def _through_sentinel(url: str, options: dict[str, Any]) -> Any:
    """`redis+sentinel://:password@host:26379,host:26379/service/db`."""
    parts = urlsplit(url)
    credentials, at, hosts = parts.netloc.rpartition("@")
    service, _, database = parts.path.strip("/").partition("/")
    if not service:
        raise UsageError("a Sentinel URL names the service: redis+sentinel://host:26379/SERVICE")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    primary = parts._replace(netloc=f"{credentials}{at}primary", path=f"/{database}").geturl()
    options = options | parse_url(primary)  # type: ignore[no-untyped-call]
    options["ssl"] = options.pop("connection_class", None) is not None
    del options["host"]
    own = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    shared = {key: value for key, value in options.items() if key.startswith(("ssl", "socket_"))}
    sentinel = redis.Sentinel(
        [(address.hostname or "localhost", address.port or 26379) for address in addresses],
        sentinel_kwargs=shared | own | {"protocol": 2, "retry": Retry(NoBackoff(), 0)},
    )
    return sentinel.master_for(unquote(service), **options)


@cache
def _script(name: str) -> tuple[bytes, str]:
    source = files(__package__).joinpath("scripts", f"{name}.lua").read_bytes()
    return source, sha1(source, usedforsecurity=False).hexdigest()
