"""What a reply means: a document, an error of the service, or a sign of some other server."""

from contextlib import suppress
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import httpx
from pydantic import BaseModel, ValidationError

from bootstream.errors import (
    BootstreamError,
    DataError,
    DefinitionConflictError,
    StoreError,
    UnknownMetricError,
    UsageError,
    printable,
    quoted,
)
from bootstream.metrics.http_address import HttpAddress

D = TypeVar("D", bound=BaseModel)

MAX_CAUSE = 300  # characters from another program: enough for a cause, and a few lines long
TOO_LONG = "the question is too long for a URL; give fewer values, or connect to Redis"
_ERRORS = {
    kind.__name__: kind
    for kind in (
        *(BootstreamError, DataError, DefinitionConflictError),
        *(StoreError, UnknownMetricError, UsageError),
    )
}
_CHECK_URL = "check the URL, which ends before /v1"


class _Problem(BaseModel):
    """An RFC 9457 document. A proxy may send one too."""

    detail: str


def read(reply: httpx.Response, kind: type[D], address: HttpAddress) -> D:
    """The reply's document. Raises the error that the service names, or else `StoreError`."""
    if reply.status_code == httpx.codes.OK:
        with suppress(ValidationError):
            return kind.model_validate_json(reply.content)
        try:
            return kind.model_validate(_without_unknown_keys(reply.json(), kind))
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"])) or "the document"
            cause = (
                f"sent JSON in which {quoted(place)} is missing or invalid; {_CHECK_URL}, and "
                "that both sides run the same version of Bootstream"
            )
        except (ValueError, RecursionError):
            cause = _not_a_document(reply)
    else:
        detail = _detail(reply)
        if detail and (named := _ERRORS.get(reply.headers.get("Bootstream-Error", ""))):
            raise named(detail)
        if detail and (implied := _implied_error(reply.status_code, detail)):
            raise implied(address.redacted(detail))
        if reply.status_code == httpx.codes.REQUEST_URI_TOO_LONG:
            raise UsageError(TOO_LONG)
        cause = _refusal(reply, address.redacted(detail), has_login=bool(address.headers))
    raise StoreError(f"the service at {address.url} {printable(address.redacted(cause))}")


def _media_type(reply: httpx.Response) -> str:
    return str(reply.headers.get("Content-Type", "")).partition(";")[0].strip().lower()


def _detail(reply: httpx.Response) -> str:
    if _media_type(reply) == "application/problem+json":
        with suppress(ValidationError):
            return _Problem.model_validate_json(reply.content).detail
    return ""


def _implied_error(status: int, detail: str) -> type[BootstreamError] | None:
    """Release 0.1 names no error, a later one may name a new one, and a proxy may drop the name."""
    if status == httpx.codes.BAD_REQUEST:
        return UsageError
    if status == httpx.codes.NOT_FOUND and detail.startswith(("no metric ", "no experiment ")):
        return UnknownMetricError
    return None


def _not_a_document(reply: httpx.Response) -> str:
    if _media_type(reply) == "application/json":
        return "sent JSON that is cut short or damaged; try again, and check any proxy's limits"
    sent = quoted(_media_type(reply) or "a reply of no type")
    return f"does not answer as Bootstream does: it sent {sent}; {_CHECK_URL}"


def _refusal(reply: httpx.Response, detail: str, *, has_login: bool) -> str:
    """The cause and the fix. Of the body, only a problem's detail is ever shown."""
    status = reply.status_code
    answered = f"answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if reply.has_redirect_location:
        # Its query may hold the state of a login.
        target = reply.headers["Location"].partition("?")[0].partition("#")[0]
        return (
            f"redirects to {quoted(target)}, which is not followed, to keep the token safe; "
            "if that is the service, use its URL"
        )
    if status == httpx.codes.UNAUTHORIZED:
        cause = "rejects the token or login" if has_login else "needs a token"
        return f"{cause}; give its read token as token= in Python, or in BOOTSTREAM_TOKEN"
    if detail:
        fix = f"; {_CHECK_URL}" if status == httpx.codes.NOT_FOUND else ""
        return f"{answered}: {detail[:MAX_CAUSE]}{fix}"
    if status == httpx.codes.TOO_MANY_REQUESTS:
        return f"{answered}; ask less often, or try again later"
    if reply.is_server_error:
        return f"{answered}, perhaps from a proxy; check that the service behind it is up"
    return f"does not answer as Bootstream does: it {answered}; {_CHECK_URL}"


def _without_unknown_keys(value: Any, kind: Any) -> Any:
    """JSON without the keys that a newer service adds, which a `Definition` would reject."""
    origin, arguments = get_origin(kind), [each for each in get_args(kind) if each is not NoneType]
    if origin is Annotated or (origin in (Union, UnionType) and len(arguments) == 1):
        return _without_unknown_keys(value, arguments[0])
    if origin in (Union, UnionType) and isinstance(value, dict):
        # Of several models, such as an outcome's definition and any other, the first that fits.
        for model in (each for each in arguments if hasattr(each, "model_fields")):
            if all(key in value for key, one in model.model_fields.items() if one.is_required()):
                return _without_unknown_keys(value, model)
    if origin in (list, tuple) and isinstance(value, list):
        return [_without_unknown_keys(item, arguments[0]) for item in value]
    if origin is dict and isinstance(value, dict):
        return {key: _without_unknown_keys(item, arguments[1]) for key, item in value.items()}
    if isinstance(value, dict) and (fields := getattr(kind, "model_fields", None)):
        known = (key for key in value if key in fields)
        return {key: _without_unknown_keys(value[key], fields[key].annotation) for key in known}
    return value
