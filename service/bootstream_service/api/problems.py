"""Errors as RFC 9457 problem documents."""

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from bootstream.errors import (
    BootstreamError,
    StoreError,
    UnknownMetricError,
    UsageError,
    quoted,
    suggestion,
)
from bootstream.questions.registry import QUESTIONS
from bootstream_consumers.sources.http.inbox import (
    BacklogFull,
    BodyTooLarge,
    EventTooLarge,
    KeyReused,
)
from bootstream_service.api.upload_budget import Busy

MEDIA_TYPE = "application/problem+json"
RETRY_AFTER = {"Retry-After": "1"}
_STATUSES = {
    UsageError: 400,
    UnknownMetricError: 404,
    BodyTooLarge: 413,
    EventTooLarge: 413,
    KeyReused: 422,
    BacklogFull: 429,
    Busy: 429,
    StoreError: 503,
}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """The cause and the fix."""


def status_of(error: BootstreamError) -> int:
    return next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 500)


def _public_name(error: BootstreamError) -> str:
    """The name of its nearest class that `bootstream` exports."""
    exported = (kind for kind in type(error).__mro__ if kind.__module__ == UsageError.__module__)
    return next(exported).__name__


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    """A problem document. 429 and 503 get `Retry-After: 1`, unless `headers` has another."""
    detail = detail.encode(errors="backslashreplace").decode()
    document = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
    retry = RETRY_AFTER if status in (429, 503) else {}
    return Response(document.model_dump_json(), status, {**retry, **(headers or {})}, MEDIA_TYPE)


def problem_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """OpenAPI's entries for the problems that a route may answer with."""
    content = {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}
    return {code: {"description": HTTPStatus(code).phrase, "content": content} for code in statuses}


def _no_route(request: Request, allowed_methods: str | None) -> str:
    path = request.scope["path"]
    if allowed_methods:
        return f"{quoted(path)} does not take {request.method}; use {allowed_methods}"
    if re.fullmatch(r"/v1/(metrics/[^/]+/scorecard|experiments/[^/]+(/[^/]*)?)", path):
        return (
            f"no route {quoted(path)}; an experiment has /v1/experiments/NAME/scorecard, and each "
            "of its outcomes is a metric, as in /v1/metrics/NAME.OUTCOME/compare"
        )
    asked = re.fullmatch(r"/v1/metrics/[^/]+/([^/]+)", path)
    if asked and asked[1] not in QUESTIONS:
        return f"no question {quoted(asked[1])}{suggestion(asked[1], QUESTIONS)}"
    return f"no route {quoted(path)}; /openapi.json lists the routes"


def add_error_handlers(app: FastAPI) -> None:
    """Make `app` answer every exception with a problem document, and never with a traceback."""

    @app.exception_handler(BootstreamError)
    async def known_error(_: Request, error: BootstreamError) -> Response:
        # `bootstream.connect` raises this class. A status cannot tell a `DataError` from a bug.
        return problem(status_of(error), str(error), {"Bootstream-Error": _public_name(error)})

    @app.exception_handler(HTTPException)
    async def http_error(request: Request, error: HTTPException) -> Response:
        detail = error.detail
        if detail == HTTPStatus(error.status_code).phrase:
            detail = _no_route(request, (error.headers or {}).get("Allow"))
        return problem(error.status_code, detail, error.headers)

    @app.exception_handler(Exception)
    async def unexpected(_: Request, error: Exception) -> Response:
        return problem(500, f"internal error ({type(error).__name__}); see the server's log")
