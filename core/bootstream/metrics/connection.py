"""`connect`: choosing between Redis, the service and a settings file."""

import os
import re
from contextlib import suppress
from pathlib import Path

from bootstream.errors import UsageError
from bootstream.metrics.base import Connection


def connect(url: str | os.PathLike[str], *, token: str | None = None) -> Connection:
    """Open a store, to ask questions of its live metrics and experiments.

    Redis or the service is not contacted until the connection is used, so one that cannot be
    reached raises `StoreError` then, and not here.

    Args:
        url: One of these:

            - The service, such as `http://localhost:8000`.
            - A Redis, such as `redis://localhost:6379/0`. The scheme may also be `rediss` (TLS),
              `unix`, `redis+sentinel` or `redis+cluster`.
            - The path of a settings file. If that names no Redis, this blocks until the embedded
              server runs, and holds the server until `close` or the end of the process.
        token: The service's read token, if it has one.

    Returns:
        The connection. Close it, or use it in a `with` block.

    Raises:
        UsageError: The URL or the token is malformed, or the settings are invalid.
        StoreError: The embedded server cannot start.

    Examples:
        A settings file that names no Redis has an embedded store, which is empty at first:

        >>> import bootstream, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     settings = pathlib.Path(folder, "bootstream.toml")
        ...     _ = settings.write_text('metrics.revenue = { value = "amount" }')
        ...     with bootstream.connect(settings) as store:
        ...         store.metrics()
        []

        A service that is running:

        >>> with bootstream.connect("http://localhost:8000") as store:  # doctest: +SKIP
        ...     print(store.metric("revenue").estimate("mean", last="1h"))
    """
    # The imports are late, so that each kind loads only its own client library.
    if isinstance(url, str) and is_http_url(url):
        from bootstream.metrics.remote import RemoteConnection

        return RemoteConnection(url, token)
    if token is not None:
        raise UsageError(
            "token is for an http:// or https:// URL; leave it out, and give Redis its password in "
            "the redis URL"
        )
    from bootstream.metrics.live import StoreConnection
    from bootstream.metrics.settings_file import SettingsConnection
    from bootstream.store import Store

    if isinstance(url, os.PathLike) or _is_path(url):
        return SettingsConnection(Path(url))
    try:
        return StoreConnection(Store.open(url))
    except UsageError as error:
        if url.startswith(("redis", "unix")):
            raise
        raise UsageError(f"{error}; or give the service's URL, as http://HOST:PORT") from None


def is_http_url(url: str) -> bool:
    """Whether it is meant for the service, even if it is malformed."""
    return bool(re.match(r"(?i)https?:", url))


def _is_path(text: str) -> bool:
    """Other text is a malformed URL. That may hold a password, so no error may quote it."""
    if "://" in text:
        return False
    with suppress(OSError):  # such as a name that is too long
        return text.lower().endswith(".toml") or Path(text).is_file()
    return False
