"""Parsing a store's URL. No message quotes it, because any part of it may be a password."""

import re
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import urlsplit

from redis.connection import parse_url

from bootstream.errors import UsageError

_URL = re.compile(
    r"(?P<scheme>unix|rediss?)(?:(?<!unix)\+(?P<topology>cluster|sentinel))?://"
    r"(?:(?P<credentials>[^/?#]*)@)?(?P<hosts>[^/?#@]*)(?P<path>[^?#]*)(?P<query>\?[^#]*)?"
)
_PATHS = {"": r"(/\d*)?", "cluster": r"(/0?)?", "sentinel": r"/[^/]+(/\d*)?"}
_OPTIONS = {"db", "username", "password", "client_name", "socket_timeout", "socket_connect_timeout"}
_TLS_OPTIONS = {"ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile", "ssl_password"}
_TLS_OPTIONS |= {"ssl_cert_reqs", "ssl_check_hostname"}
_SENTINEL_OPTIONS = {"sentinel_username", "sentinel_password"}
_FORMS = (
    "redis://:PASSWORD@HOST:PORT/DB, redis+cluster://HOST:PORT,HOST:PORT, "
    "redis+sentinel://HOST:PORT,HOST:PORT/SERVICE/DB or unix:///PATH, with rediss for TLS"
)


@dataclass(frozen=True)
class Address:
    """Where a Redis is, and how to connect to it."""

    shown: str
    """The URL without its secrets."""
    topology: str
    """`cluster`, `sentinel`, or empty for one server."""
    hosts: list[tuple[str, int]]
    """Empty for a Unix socket."""
    service: str
    """The name under which the sentinels know the primary."""
    options: dict[str, Any] = field(repr=False)
    """Keyword arguments for redis-py."""

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises `UsageError` if the URL is malformed or has an unknown option."""
        try:
            if found := _URL.fullmatch(url):
                return cls._of(found)
        except UsageError:
            raise
        except ValueError:
            pass
        raise UsageError(
            f"the redis URL is malformed; write it as {_FORMS}, and percent-encode its password"
        )

    @classmethod
    def _of(cls, url: re.Match[str]) -> Self:
        scheme, topology, credentials, hosts, path, query = url.groups("")
        # A password with an unescaped / or ? would be read as a host, and appear in errors.
        if scheme == "unix":
            well_formed = bool(path) and not hosts
        else:
            well_formed = "@" not in path + query and bool(re.fullmatch(_PATHS[topology], path))
        if not well_formed or ("," in hosts and not topology):
            raise ValueError
        shown = f"{scheme}{f'+{topology}' if topology else ''}://{hosts}{path}"
        service, port = "", 6379
        if topology == "sentinel":
            service, _, database = path[1:].partition("/")
            path, port = f"/{database}", 26379

        options = parse_url(f"{scheme}://{credentials}@{path}{query}")  # type: ignore[no-untyped-call]
        options.pop("connection_class", None)
        socket = options.pop("path", None) if scheme == "unix" else None
        known = _OPTIONS | (_TLS_OPTIONS if scheme == "rediss" else set())
        known |= _SENTINEL_OPTIONS if service else set()
        if options.keys() - known:
            raise UsageError(
                f"the redis URL has an unknown option; this kind takes {', '.join(sorted(known))}"
            )
        if topology == "cluster" and options.pop("db", 0):
            raise ValueError
        if socket:
            return cls(shown, "", [], "", options | {"unix_socket_path": socket})
        parsed = [urlsplit(f"//{host}") for host in hosts.split(",")]
        pairs = [(host.hostname or "localhost", host.port or port) for host in parsed]
        return cls(shown, topology, pairs, service, options | {"ssl": scheme == "rediss"})
