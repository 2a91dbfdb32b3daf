"""The route that receives events for sources of kind `http`."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Request

from bootstream.errors import quoted, suggestion
from bootstream.store import Store
from bootstream_consumers.sources.http.inbox import Inbox, Receipt
from bootstream_service.api.problems import problem_responses
from bootstream_service.api.query_string import no_parameters
from bootstream_service.api.uploads import Uploads, require_media_type
from bootstream_service.config.settings import Settings

# Unlike text/plain, a web page can send these to another origin only after a CORS preflight.
_MEDIA_TYPES = (
    "application/json",
    "application/x-ndjson",
    "application/jsonl",
    "application/cloudevents+json",
    "application/cloudevents-batch+json",
)
_EVENTS = {"oneOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}]}


def router(store: Store, settings: Settings, uploads: Uploads) -> APIRouter:
    """The route appends to the source's inbox in the store. A consumer counts the events later."""
    inboxes = {n: Inbox(store, n, it) for n, it in settings.sources.items() if it.kind == "http"}
    routes = APIRouter(responses=problem_responses(400, 401, 404, 408, 413, 415, 422, 429, 503))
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
        fix = 'send "Content-Type: application/json", for JSON Lines too'
        require_media_type(request, _MEDIA_TYPES, fix)
        accept = partial(inboxes[name].accept, idempotency_key=idempotency_key)
        return await uploads.store(request, accept)

    return routes
