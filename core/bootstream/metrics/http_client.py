"""Requests to the service, with the errors that the same question raises on a store."""

import ssl
import threading
import time
from collections.abc import Mapping
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel

from bootstream.errors import StoreError, UsageError
from bootstream.metrics import http_replies
from bootstream.metrics.http_address import HttpAddress

D = TypeVar("D", bound=BaseModel)

_CONNECT_SECONDS = 5  # longer than for Redis, as the service is more often far away
# The service closes an idle connection after 5 s, and a request sent at that moment would fail.
_LIMITS = httpx.Limits(max_connections=None, max_keepalive_connections=20, keepalive_expiry=2)
# Choices: enough to outlast a restart of a proxy's worker or a short burst, but not an outage.
_ATTEMPTS, _MAX_PAUSE_SECONDS = 3, 5
_BROKEN = (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError)


class HttpClient:
    """The connections to one service. They open when first used, and threads may share them.

    It follows no redirect, so the token goes only to the URL that was given.
    """

    def __init__(self, url: str, token: str | None) -> None:
        self._address = HttpAddress.parse(url, token)
        self.address = self._address.url
        self._lock = threading.Lock()
        self._pool: httpx.Client | None = None

    def get(self, path: str, parameters: Mapping[str, Any], kind: type[D], seconds: float) -> D:
        """The document at a path. Blocks, until the service has been silent for `seconds`.

        Raises the service's own error, or `StoreError` if no reply of the service arrives.
        """
        try:
            url = httpx.URL(self.address + path, params=parameters)
        except httpx.InvalidURL:
            raise UsageError(http_replies.TOO_LONG) from None
        except UnicodeError:
            raise UsageError("a parameter is not valid Unicode; write it in UTF-8") from None
        try:
            reply = self._send(url, httpx.Timeout(seconds, connect=_CONNECT_SECONDS))
        except httpx.HTTPError as error:
            cause = self._address.redacted(_failure(error, seconds))
        else:
            return http_replies.read(reply, kind, self._address)
        # Outside the handler, so that the error does not refer to the request and its token.
        raise StoreError(f"the service at {self.address} {cause}")

    def close(self) -> None:
        """Close the connections. As with Redis, a later request opens new ones."""
        with self._lock:
            pool, self._pool = self._pool, None
        if pool is not None:
            pool.close()

    def _send(self, url: httpx.URL, timeout: httpx.Timeout) -> httpx.Response:
        """Every request only reads, so it is safe to send again."""
        for _ in range(_ATTEMPTS - 1):
            try:
                reply = self._open().get(url, timeout=timeout)
            except _BROKEN:
                continue
            if (pause := _pause(reply)) is None:
                return reply
            time.sleep(pause)
        return self._open().get(url, timeout=timeout)

    def _open(self) -> httpx.Client:
        with self._lock:
            self._pool = self._pool or _new_pool(self._address)
            return self._pool


def _new_pool(address: HttpAddress) -> httpx.Client:
    headers = {"Accept": "application/json", **address.headers}
    try:
        # A transport of its own ignores HTTP_PROXY. A proxy's loopback is another machine.
        direct = httpx.HTTPTransport(limits=_LIMITS) if address.is_loopback else None
        return httpx.Client(headers=headers, limits=_LIMITS, transport=direct)
    except OSError as error:
        raise UsageError(
            f"cannot load the trusted certificates: {error.strerror}; check SSL_CERT_FILE"
        ) from None
    except (ImportError, ValueError, httpx.InvalidURL):  # The message may have a password.
        raise UsageError(
            "the proxy in the environment cannot be used; give HTTP_PROXY, HTTPS_PROXY and "
            "ALL_PROXY as http://HOST:PORT, or unset them"
        ) from None


def _pause(reply: httpx.Response) -> int | None:
    """How long to wait before asking again, or None if this reply is final."""
    if reply.status_code != httpx.codes.TOO_MANY_REQUESTS:
        return None
    asked = reply.headers.get("Retry-After", "1")
    return next((pause for pause in range(_MAX_PAUSE_SECONDS + 1) if str(pause) == asked), None)


def _failure(error: httpx.HTTPError, seconds: float) -> str:
    """The cause and the fix, for a request that got no complete reply."""
    cause = str(error).rstrip(".")[: http_replies.MAX_CAUSE] or type(error).__name__
    if isinstance(error, httpx.ConnectTimeout):
        return f"is unreachable: no connection in {_CONNECT_SECONDS} s; check the host and the port"
    if isinstance(error, httpx.TimeoutException):
        return f"sent nothing for {seconds:g} s; check its load and its log"
    if isinstance(error, httpx.ProxyError):
        return f"is unreachable: the proxy said {cause}; check HTTPS_PROXY and NO_PROXY"
    if not isinstance(error, httpx.ConnectError):
        return f"sent no complete reply: {cause}; try again, and check the port and the scheme"
    if _is_caused_by(error, ssl.SSLCertVerificationError):
        return f"is not trusted: {cause}; check the host, or name its authority in SSL_CERT_FILE"
    if _is_caused_by(error, ssl.SSLError):
        return f"does not accept TLS: {cause}; check the port, or use http://"
    return f"is unreachable: {cause}; check the URL, and that `bootstream run` or `serve` is up"


def _is_caused_by(error: BaseException | None, kind: type[Exception]) -> bool:
    while error is not None and not isinstance(error, kind):
        error = error.__cause__ or error.__context__
    return error is not None
