"""The Redis client: one server, Sentinel or a cluster, with errors that a user can act on."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import cache, cached_property
from hashlib import sha1
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode
from redis.exceptions import NoScriptError, RedisClusterException
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError

from bootstream.errors import StoreError, quoted
from bootstream.store import failures, packing
from bootstream.store.address import Address
from bootstream.store.failures import Problem
from bootstream.store.piecewise import PiecewisePacker
from bootstream.store.scripting import SCRIPTS, script_source
from bootstream.store.switchover import Switchovers

T = TypeVar("T")

# Seconds. A reply may have to wait behind large commits; a dead host should be noticed sooner.
_TIMEOUTS = {"socket_timeout": 30, "socket_connect_timeout": 3}
PROBE_SECONDS = 5.0  # longer than a large commit keeps Redis busy
_SCAN_KEYS = 5000  # per call: more saves round trips, but blocks other clients for longer
_MAX_CAUSE, _MAX_SENTINEL_CAUSE = 300, 200  # characters: enough for a cause, and a few lines long
# A reading of a server's clock is extrapolated for this long, which saves most requests a round
# trip. A clock that is set, or another server's after a failover, is followed this soon.
CLOCK_SECONDS = 1.0
_FAILURES = (redis.RedisError, RedisClusterException, OSError)

Command = Sequence[Any]
"""A command's name, its one key, and its arguments."""
Explain = Callable[[Problem, str], str | None]
"""From a problem and its cause to an error's message, or to None for the usual message."""


class Server:
    """The connections to one Redis. They open when first used, and threads may share them.

    Every method may block, and raises `StoreError` if Redis fails or rejects a command.
    """

    def __init__(self, url: str, explain: Explain | None = None) -> None:
        self._explain = explain
        self._url, self._address = url, Address.parse(url)
        self.address = self._address.shown
        self.is_cluster = self._address.topology == "cluster"
        self._sentinels: list[Any] = []
        self._switchovers = Switchovers(self.address, _is_on_replica)
        self._clocks: dict[str, tuple[float, float]] = {}
        """By shard: its epoch seconds, and the monotonic time at which they were read."""

    @cached_property
    def _client(self) -> Any:
        # One retry replaces a stale connection. Every script is safe to send twice.
        options: dict[str, Any] = {"protocol": 2, "retry": Retry(NoBackoff(), 1), **_TIMEOUTS}
        options |= self._address.options
        hosts = self._address.hosts
        with self._as_store_errors():
            if self.is_cluster:  # Its replicas redirect every request, which redis-py follows.
                return redis.RedisCluster(
                    startup_nodes=[ClusterNode(*host) for host in hosts],  # type: ignore[no-untyped-call]
                    # Keep the given host names: they still work if every node's address changes.
                    dynamic_startup_nodes=False,
                    **options,
                )
            if self._address.service:
                client = self._through_sentinel(options)
            else:
                client = redis.Redis(*(hosts[0] if hosts else ()), **options)
        pool = client.connection_pool
        pool.connection_kwargs["command_packer"] = PiecewisePacker(pool.get_encoder().encode)
        self._switchovers.watch(pool)
        return client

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
        except _FAILURES as error:
            if failures.is_from_replica(error):
                self._switchovers.reconnect()
            raise StoreError(self._message(error)) from None

    def _send(self, request: Callable[[], T]) -> T:
        """Make a request. If a replica rejects it, make it once more on a new connection."""
        with self._as_store_errors():
            try:
                return request()
            except _FAILURES as error:
                if not failures.is_from_replica(error):
                    raise
            self._switchovers.reconnect()
            return request()

    def _message(self, error: Exception) -> str:
        problem, cause, usual = failures.describe(self._cause(error))
        explained = self._explain(problem, cause) if self._explain else None
        return explained or f"Redis at {self.address} {usual}"

    def _cause(self, error: Exception) -> str:
        if isinstance(error, MasterNotFoundError):
            # Keep only the cause: the full message lists every sentinel's connection settings.
            last = re.findall(r"Error\b[^:]*: (.*)", str(error).rpartition(">")[2])
            why = f" ({last[0][:_MAX_SENTINEL_CAUSE]})" if last else ""
            return f"no sentinel names a primary for {quoted(self._address.service)}{why}"
        return failures.cause_of(error)[:_MAX_CAUSE]

    def one_primary(self) -> AbstractContextManager[None]:
        """For a write that relies on earlier reads, where no script can check them.

        A new primary may lack the old one's latest writes. So in the block, this thread's requests
        raise `StoreError` where they would follow a switchover.
        """
        return self._switchovers.excluded()

    def probe(self) -> None:
        """Fail soon if nothing answers. Other requests wait long, as Redis may only be busy."""

        def explain(problem: Problem, cause: str) -> str | None:
            explained = self._explain(problem, cause) if self._explain else None
            if explained or problem != "reply":
                return explained
            return (
                f"something listens at {self.address}, but does not answer as Redis does; check "
                "the port, and whether it needs TLS (rediss://)"
            )

        with closing(Server(self._url, explain)) as other:
            other._address.options.setdefault("socket_timeout", PROBE_SECONDS)
            other._address.options.setdefault("retry", Retry(NoBackoff(), 0))
            other.call("TYPE", "bootstream:probe")

    def call(self, *command: Any) -> Any:
        """Run one command."""
        return self._send(lambda: self._client.execute_command(*command))

    def scan(self, pattern: str) -> Iterator[bytes]:
        """The keys that match a glob pattern, on every shard. A key may come more than once."""

        def begin() -> tuple[list[bytes], Iterator[bytes]]:
            keys = self._client.scan_iter(match=pattern, count=_SCAN_KEYS)
            return list(islice(keys, 1)), keys

        first, rest = self._send(begin)
        with self._as_store_errors():
            yield from chain(first, rest)

    def now(self, key: str) -> int:
        """The epoch seconds on the server that holds a key, whatever this machine's clock says.

        Scripts take the time from here, because some services do not let them call `TIME`.
        """
        shard = self._send(lambda: self._node(key).name) if self.is_cluster else ""
        seconds, read_at = self._clocks.get(shard, (0.0, -math.inf))
        if time.monotonic() - read_at >= CLOCK_SECONDS:
            seconds, read_at = self._send(lambda: self._read_clock(key)), time.monotonic()
            self._clocks[shard] = seconds, read_at
        return int(seconds + time.monotonic() - read_at)

    def _read_clock(self, key: str) -> float:
        target = {}
        if self.is_cluster:
            self._client.exists(key)  # After a failover, a key makes redis-py find the new node.
            target = {"target_nodes": self._node(key)}
        try:
            seconds, microseconds = self._client.time(**target)
        except redis.ResponseError:
            if (microseconds := self._client.info(**target).get("server_time_usec")) is None:
                raise
            seconds = 0
        return float(seconds + microseconds / 1e6)

    def _node(self, key: str) -> Any:
        return self._client.get_node_from_key(key)

    def lease(self, key: str, token: str, seconds: float) -> bool:
        """Take or renew a lease, or release it with 0 seconds. Returns whether `token` holds it."""
        return bool(self.run("lease", [key], [token, int(seconds * 1000)]))

    def run(
        self, script: str, keys: Sequence[str], arguments: Sequence[Any], folder: Path = SCRIPTS
    ) -> Any:
        """Run the Lua script of this name in `folder`. It must be safe to run twice.

        It may have any number of keys and arguments. If the Redis user may not run one of its
        commands, it writes nothing.
        """

        def evaluate(keys: Sequence[str], arguments: Sequence[Any], *, packed: bool) -> Any:
            source, digest = _script(script, folder, packed=packed)
            try:
                return self._client.evalsha(digest, len(keys), *keys, *arguments)
            except NoScriptError:
                return self._client.eval(source, len(keys), *keys, *arguments)

        def request() -> Any:
            if not packing.fits(keys, arguments):
                try:
                    return evaluate(*packing.pack(keys, arguments), packed=True)
                except redis.ResponseError as error:
                    if not failures.is_key_undeclared(error):
                        raise
            return evaluate(keys, arguments, packed=False)

        return self._send(request)

    def transaction(self, commands: Sequence[Command]) -> list[Any]:
        """Run commands on one metric's keys atomically, and return their replies."""

        def request() -> Any:
            with self._client.pipeline(transaction=True) as transaction:
                for command in commands:
                    transaction.execute_command(*command)
                try:
                    return transaction.execute()
                except redis.ResponseError as error:
                    if not failures.is_full(error):
                        raise
            # A full Redis rejects even a transaction that only reads or deletes.
            return self.run("transaction", *for_script(commands))

        replies = self._send(request)
        return [
            as_hash(reply) if command[0] == "HGETALL" else reply
            for command, reply in zip(commands, replies, strict=True)
        ]

    def reports(self) -> list[dict[str, Any]]:
        """The `INFO` reply of each primary."""
        if not self.is_cluster:
            return [self._send(lambda: self._client.info())]
        found = self._send(lambda: self._client.info(target_nodes=redis.RedisCluster.PRIMARIES))
        return [found] if "redis_version" in found else list(found.values())

    def close(self) -> None:
        """Close the connections, if any were opened."""
        if "_client" in self.__dict__:
            for client in (self._client, *self._sentinels):
                client.close()


def for_script(commands: Sequence[Command]) -> tuple[list[str], list[Any]]:
    """Commands as the KEYS and ARGV that scripts/commands.lua takes."""
    arguments = [part for name, _, *rest in commands for part in (name, len(rest), *rest)]
    return [command[1] for command in commands], arguments


def as_hash(reply: dict[bytes, bytes] | list[bytes]) -> dict[bytes, bytes]:
    """A hash as a dict. Scripts and cluster transactions return it as a flat list."""
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2], strict=True))


def _is_on_replica(connection: Any) -> bool:
    """`HELLO` gives the role, and unlike `INFO` and `ROLE` it needs no permission."""
    try:
        connection.send_command("HELLO", 2)
        return as_hash(connection.read_response()).get(b"role") == b"replica"
    except redis.ResponseError:
        return False  # a proxy may not know the command
    except (redis.ConnectionError, redis.TimeoutError):
        connection.disconnect()
        connection.connect()
        return False


@cache
def _script(name: str, folder: Path = SCRIPTS, *, packed: bool = False) -> tuple[bytes, str]:
    """A script and its digest."""
    source = script_source(name, folder, packed=packed)
    return source, sha1(source, usedforsecurity=False).hexdigest()
