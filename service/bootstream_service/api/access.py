"""Access control: bearer tokens, the Host header, and security headers for browsers."""

import hmac
import ipaddress
import re
from fnmatch import fnmatchcase
from typing import Annotated

from fastapi import Depends, HTTPException, params
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import SecretStr
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bootstream.errors import UsageError, quoted
from bootstream_service.api.problems import problem
from bootstream_service.config.settings import Http

_PROBES = ("/healthz", "/readyz")
_HEADERS = {
    # Plotly writes its own style sheet into the page, so styles may be inline. Scripts may not.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def _ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _ip_address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def check_exposure(http: Http, *, takes_events: bool) -> None:
    """Raise `UsageError` if the settings allow access without a token, perhaps by mistake."""
    if http.allow_anonymous:
        return
    if not _is_loopback(http.host) and http.read_token is None:
        risk = f"listening on {quoted(http.host)} lets anyone on the network read the metrics"
        key = "read_token"
    elif takes_events and http.read_token is not None and http.write_token is None:
        risk, key = "reading needs a token, but anyone could send events", "write_token"
    else:
        return
    raise UsageError(f"{risk}; set {key} under [http], or pass --allow-anonymous")


def require_token(token: SecretStr | None, purpose: str) -> list[params.Depends]:
    """Route dependencies that answer 401 to a request without `token`. Empty if there is none."""
    if token is None:
        return []
    bearer = HTTPBearer(scheme_name=f"{purpose}_token", auto_error=False)
    expected = token.get_secret_value().encode()

    async def check(given: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]) -> None:
        if given is None:
            detail = f'this route needs the {purpose} token; send "Authorization: Bearer TOKEN"'
        elif not hmac.compare_digest(given.credentials.encode(), expected):
            detail = f"the token that was sent is not the {purpose} token"
        else:
            return
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})

    return [Depends(check)]


class BrowserGuard:
    """Rejects unknown host names, to prevent DNS rebinding, and adds security headers."""

    def __init__(self, app: ASGIApp, http: Http) -> None:
        self._app = app
        self._names = ("localhost", http.host.lower(), *http.allowed_hosts)
        if http.read_token and not http.allowed_hosts and not _is_loopback(http.host):
            self._names = ("*",)  # Its names are unknown, and a rebinding page has no token.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._app
        if scope["type"] == "http" and scope["path"] not in _PROBES:
            host = re.sub(r":\d*$", "", Headers(scope=scope).get("host", "localhost").lower())
            # DNS rebinding needs a name, so an IP address is always safe.
            if not _ip_address(host) and not any(fnmatchcase(host, name) for name in self._names):
                fix = "add it to allowed_hosts under [http]"
                app = problem(403, f"the host name {quoted(host)} is not allowed; {fix}")
        await app(scope, receive, send_guarded)
