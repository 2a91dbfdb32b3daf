"""The route that receives events for sources of kind `http`."""

from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from bootstream.errors import DataError, quoted, suggestion
from bootstream.store import Store
from bootstream_consumers.sources.http.inbox import MAX_BODY_BYTES, Inbox, Receipt
from bootstream_service.api.problems import problem_responses
from bootstream_service.api.query_string import no_parameters
from bootstream_service.config.settings import Settings

# Unlike text/plain, a web page can send these to another origin only after a CORS preflight.
_MEDIA_TYPES = ("application/json", "application/x-ndjson", "application/jsonl")
_EVENTS = {"oneOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}]}


def router(store: Store, settings: Settings) -> APIRouter:
    """The route appends to the source's inbox in the store. A consumer counts the events later."""
    inboxes = {name: Inbox(store, name, source) for name, source in settings.inboxes.items()}
    routes = APIRouter(responses=problem_responses(400, 401, 404, 413, 415, 422, 429, 503))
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
        """One JSON event, an array, or JSON Lines; gzip too. Responds once they are in Redis."""
        if name not in inboxes:
            fix = suggestion(name, inboxes) or '; add one with kind = "http" to the settings'
            raise HTTPException(404, f"no source {quoted(name)} takes events over HTTP{fix}")
        media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if media_type not in _MEDIA_TYPES:
            fix = 'send "Content-Type: application/json", for JSON Lines too'
            raise HTTPException(415, f"unsupported content type {quoted(media_type)}; {fix}")
        content, encoding = await _read_body(request), request.headers.get("content-encoding")
        try:
            return await run_in_threadpool(inboxes[name].accept, content, encoding, idempotency_key)
        except DataError as error:  # On other routes it means damage in the store, and gets 500.
            raise HTTPException(400, str(error)) from None

    return routes


async def _read_body(request: Request) -> bytes:
    limit = f"the limit of {MAX_BODY_BYTES >> 20} MB"
    too_large = HTTPException(413, f"the body is over {limit}; send it in several requests")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_BODY_BYTES:
                raise too_large
    except ClientDisconnect:
        raise HTTPException(400, "the body is incomplete and was ignored; send it again") from None
    return bytes(body)
