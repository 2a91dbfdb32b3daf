"""Bearer tokens for SASL OAUTHBEARER, from an OAuth 2 server or from AWS credentials."""

import math
import re
import ssl
import threading
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import httpx

from bootstream.errors import UsageError, quoted
from bootstream_consumers.sources.reader import SourceDown

TIMEOUT_SECONDS = 5.0  # a login waits for the token, and a broker's time-out is twice this
RETRY_SECONDS = 2.0  # after a failure, so that many connections do not flood the issuer
RENEW_AT = 0.7  # of a token's life: before the 0.8 at which librdkafka asks for a new one
ASSUMED_LIFE_SECONDS = 60.0  # if the issuer states none; shorter than any usual token's
_TEMPORARY_STATUSES = (408, 429)


class Token(NamedTuple):
    value: str
    expires: float
    """In epoch seconds."""


class Issuer(ABC):
    @abstractmethod
    def issue(self) -> Token:
        """Blocks. Raises `UsageError` if the options are refused, and otherwise `SourceDown`."""


class Tokens:
    """An issuer's current token. Connections and threads share it, and it outlives them."""

    def __init__(self, issuer: Issuer) -> None:
        self._issuer, self._lock = issuer, threading.Lock()
        self._token: Token | None = None
        self._due = 0.0
        self.failure: str | None = None
        """Why the last renewal failed."""

    def get(self) -> Token:
        """The latest token, renewed if that is due. Blocks.

        It raises only before the first token. After that the options are known to be right, so a
        refusal is an outage, and the old token is tried while it lasts.
        """
        with self._lock:
            if self._token is None or time.time() >= self._due:
                try:
                    self._token, self.failure = self._issuer.issue(), None
                    self._due = time.time() + RENEW_AT * (self._token.expires - time.time())
                except (SourceDown, UsageError) as error:
                    if self._token is None:
                        raise
                    self.failure, self._due = str(error), time.time() + RETRY_SECONDS
            return self._token


@dataclass(frozen=True)
class ClientCredentials(Issuer):
    """The client credentials grant of OAuth 2 (RFC 6749, section 4.4)."""

    url: str = field(repr=False)
    client_id: str
    secret: str = field(repr=False)
    scope: str | None
    ca_file: str | None

    def issue(self) -> Token:
        began, response = time.time(), self._request()
        try:
            answer = dict(response.json())
        except (TypeError, ValueError):
            answer = {}
        status, value = response.status_code, answer.get("access_token")
        # A token goes into a message whose fields are separated by control characters.
        if response.is_success and isinstance(value, str) and re.fullmatch(r"[!-~]+", value):
            return Token(value, began + _life(answer.get("expires_in")))
        reason = f" ({quoted(answer['error'])})" if "error" in answer else ""
        cause = f"{self._name} answered {status}{reason} and no token".replace(self.secret, "***")
        if response.is_server_error or status in _TEMPORARY_STATUSES:
            raise SourceDown(cause)
        raise UsageError(f"{cause}; check its URL, and the client's id, secret and scope")

    @property
    def _name(self) -> str:
        return f"the token endpoint at {httpx.URL(self.url).netloc.decode()}"

    def _request(self) -> httpx.Response:
        try:
            trusted = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise UsageError(f"{quoted(self.ca_file)} holds no certificates: {error}") from None
        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        login = self.client_id, self.secret
        try:
            return httpx.post(
                self.url, data=form, auth=login, verify=trusted, timeout=TIMEOUT_SECONDS
            )
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            raise SourceDown(f"{self._name} cannot be reached: {cause}") from None


def _life(expires_in: Any) -> float:
    """Some servers send the number as text."""
    try:
        seconds = float(expires_in)
    except (TypeError, ValueError):
        return ASSUMED_LIFE_SECONDS
    return seconds if 0 < seconds < math.inf else ASSUMED_LIFE_SECONDS
