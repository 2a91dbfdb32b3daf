"""The route that takes events, for people without Kafka."""

from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from bootstream.errors import DataError, quoted, suggestion
from bootstream.store import Store
from bootstream_consumers.sources.http.inbox import (
    MAX_BODY_BYTES,
    BacklogFull,
    BodyTooLarge,
    Inbox,
    KeyReused,
    Receipt,
)
from bootstream_service.api.problems import documented
from bootstream_service.api.query_string import no_parameters
from bootstream_service.config.settings import Settings

# A web page cannot send these to another origin without asking first, as it can text/plain.
_MEDIA_TYPES = ("application/json", "application/x-ndjson", "application/jsonl")
_STATUSES = {BodyTooLarge: 413, BacklogFull: 429, KeyReused: 422, DataError: 400}
_EVENTS = {"oneOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}]}


def router(store: Store, settings: Settings) -> APIRouter:
    inboxes = {
        name: Inbox(store, name, source)
        for name, source in settings.sources.items()
        if source.kind == "http"
    }
    routes = APIRouter(responses=documented(400, 401, 404, 413, 415, 422, 429, 503))
    body = {"required": True, "content": {kind: {"schema": _EVENTS} for kind in _MEDIA_TYPES}}

    @routes.post(
        "/v1/sources/{name}/events",
        operation_id="send_events",
        status_code=202,
        dependencies=[Depends(no_parameters)],
        openapi_extra={"requestBody": body},
    )
    async def send_events(
        name: str,
        request: Request,
        idempotency_key: Annotated[
            str | None, Header(description="A request sent again with its key counts once.")
        ] = None,
    ) -> Receipt:
        """One JSON event, an array, or JSON Lines; gzip too. Answers once Redis has them."""
        if name not in inboxes:
            fix = suggestion(name, inboxes) or '; add one with kind = "http" to the settings'
            raise HTTPException(404, f"no source {quoted(name)} takes events over HTTP{fix}")
        media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if media_type not in _MEDIA_TYPES:
            fix = 'send "Content-Type: application/json", for JSON Lines too'
            raise HTTPException(415, f"the content type {quoted(media_type)} is refused; {fix}")
        content, encoding = await _read_body(request), request.headers.get("content-encoding")
        try:
            return await run_in_threadpool(inboxes[name].accept, content, encoding, idempotency_key)
        except tuple(_STATUSES) as error:
            status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
            raise HTTPException(status, str(error)) from None

    return routes


async def _read_body(request: Request) -> bytes:
    too_large = HTTPException(
        413, f"the body is over the limit of {MAX_BODY_BYTES >> 20} MB; send it in several requests"
    )
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_BODY_BYTES:
                raise too_large
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut short, and none of it counts") from None
    return bytes(body)
