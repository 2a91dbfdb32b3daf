"""Parsing the service's URL and token. No message quotes them, because they may hold a secret."""

import re
from base64 import b64encode
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Self

import httpx

from bootstream.errors import UsageError

_MALFORMED = (
    "the service's URL is malformed; write it as http://HOST:PORT or https://HOST/PREFIX, "
    'with no "?" or "#", and percent-encode a password'
)


@dataclass(frozen=True)
class HttpAddress:
    """Where the service is, and how to log in to it."""

    url: str
    """Without its secrets, and without a slash at its end."""
    host: str
    headers: dict[str, str] = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)

    @classmethod
    def parse(cls, text: str, token: str | None) -> Self:
        """Raises `UsageError`. An empty token, as from an unset variable, is no token."""
        url = _parse_url(text)
        # A token that is read from a file often ends in a newline.
        if not isinstance(token, str | None) or not re.fullmatch(r"\s*[!-~]*\s*", token or ""):
            raise UsageError("the token is malformed; it is ASCII text, with no spaces")
        token = (token or "").strip()
        if token and url.userinfo:
            raise UsageError(
                "a token and a user name in the URL both need the Authorization header; give one"
            )
        scheme, credentials = "Bearer", token
        if url.userinfo:  # for a proxy in front of the service
            login = f"{url.username}:{url.password}"
            scheme, credentials = "Basic", b64encode(login.encode()).decode()
        headers = {"Authorization": f"{scheme} {credentials}"} if credentials else {}
        secrets = tuple(filter(None, (credentials, url.password)))
        return cls(str(url.copy_with(userinfo=b"")).rstrip("/"), url.host, headers, secrets)

    @property
    def is_loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def redacted(self, text: str) -> str:
        """Text from another server, which may repeat what it was sent, without the secrets."""
        for secret in self.secrets:
            text = re.sub(rf"(?<![A-Za-z]){re.escape(secret)}(?![A-Za-z])", "***", text)
        return text


def _parse_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        url.host.encode("idna")  # as the socket does, which rejects names such as "a..b"
    except (httpx.InvalidURL, UnicodeError):
        raise UsageError(_MALFORMED) from None
    # A password with an unescaped / or ? would be read as a host, and appear in errors.
    has_more = re.search(r"[?#\s]", text) or "@" in url.path
    if has_more or not url.host or not 0 <= (url.port or 0) < 2**16:
        raise UsageError(_MALFORMED)
    return url
