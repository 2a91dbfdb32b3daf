"""Requests to a schema registry, and what its answers mean."""

import ssl
from dataclasses import dataclass
from typing import Any

import httpx

from bootstream.errors import BootstreamError, UsageError, quoted
from bootstream_consumers.settings import Registry

TIMEOUT_SECONDS = 5.0  # reading stops during a request, so a slow registry counts as down

_NOT_FOUND_CODES = (40401, 40402, 40403)  # no such subject, version or schema


class RegistryDown(BootstreamError):
    """The registry gave no usable answer. The messages are retried, not rejected."""


@dataclass(frozen=True)
class Answer:
    status: int
    body: Any
    """The parsed JSON, or None."""

    @property
    def is_found(self) -> bool:
        return httpx.codes.is_success(self.status) and self.body is not None

    @property
    def is_not_found(self) -> bool:
        """Whether the registry itself says so. A plain 404 may come from any server or proxy."""
        return isinstance(self.body, dict) and self.body.get("error_code") in _NOT_FOUND_CODES

    @property
    def is_refused(self) -> bool:
        """Whether the request is not understood or not allowed, which no retry would change."""
        return self.status in (400, 401, 403, 404, 405, 422, 501)


def http_url(text: str) -> httpx.URL | None:
    """A URL that a request can be made to, or None."""
    try:
        url = httpx.URL(text)
        url.host.encode("idna")  # as the socket does, which rejects names such as "a..b"
    except (httpx.InvalidURL, UnicodeError):
        return None
    is_complete = url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16
    return url if is_complete else None


class RegistryHttp:
    """A connection to a registry. Raises `UsageError` for a bad setting."""

    def __init__(self, registry: Registry) -> None:
        if (url := http_url(registry.url)) is None:
            raise UsageError('the registry url is invalid; write "https://host:port"')
        try:
            trusted = registry.ca_file and ssl.create_default_context(cafile=registry.ca_file)
        except OSError as error:
            raise UsageError(
                f"the registry ca_file {quoted(registry.ca_file)} cannot be read: {error}"
            ) from None
        password = registry.password.get_secret_value() if registry.password else url.password
        username = registry.username or url.username
        self.url = url.copy_with(userinfo=b"", query=None)
        """For messages: it holds no password."""
        self.context, root = registry.context, self.url
        """The context that the settings name, by their key or at the end of their URL."""
        match self.url.path.rstrip("/").split("/"):
            case [*parents, "contexts", name]:
                if self.context:
                    raise UsageError("the registry has a context and one in its url; remove one")
                self.context, root = name, self.url.copy_with(path="/".join(parents) or "/")
        self._http = httpx.Client(
            base_url=root,
            auth=(username, password) if username else None,
            verify=trusted or True,
            timeout=TIMEOUT_SECONDS,
        )

    def get(self, path: str) -> Answer:
        """Any answer. `path` is outside every context. Raises `RegistryDown` if there is none."""
        try:
            response = self._http.get(path)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self.down(str(error) or type(error).__name__) from None
        try:
            return Answer(response.status_code, response.json())
        except (RecursionError, ValueError):
            return Answer(response.status_code, None)

    def body(self, answer: Answer) -> Any:
        """What was asked for, or None if the registry says that it has none.

        Raises `RegistryDown` for any other answer.
        """
        if answer.is_found:
            return answer.body
        if answer.is_not_found:
            return None
        address = "url and context" if self.context else "url"
        fix = "username and password" if answer.status in (401, 403) else address
        raise self.down(f"it answered {answer.status} and no schema; check its {fix}")

    def down(self, cause: str) -> RegistryDown:
        return RegistryDown(f"the schema registry at {self.url} cannot be used: {cause}")

    def close(self) -> None:
        self._http.close()
