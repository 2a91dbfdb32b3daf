"""What the live routes share: server-sent events, and the `problem` that stands in for one."""

import logging
from collections.abc import AsyncIterator, Callable, Hashable, Mapping
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import StreamingResponse
from fastapi.sse import format_sse_event

from bootstream.errors import BootstreamError, StoreError, UnknownMetricError, UsageError
from bootstream.questions.parameters import Parameter
from bootstream.results import Result
from bootstream_service.api.problems import problem_responses
from bootstream_service.api.query_string import openapi_parameters
from bootstream_service.dashboard.feeds import Feeds, Listener, Messages

log = logging.getLogger(__name__)

_HEADERS = {"X-Accel-Buffering": "no"}  # Otherwise nginx buffers the stream.
_ERRORS = problem_responses(400, 401, 404, 429, 503)
_KEEP_ALIVE = b":\n\n"
_CODES = {
    StoreError: "store_unavailable",
    UnknownMetricError: "unknown_metric",
    UsageError: "refused",
}


class Problem(Result):
    """Sent in place of the event that `of` names. The next event of that name clears it."""

    of: str
    code: str
    message: str


def event(name: str, document: Result) -> bytes:
    return format_sse_event(event=name, data_str=document.model_dump_json())


def add_stream(
    routes: APIRouter,
    path: str,
    subscribe: Callable[..., AsyncIterator[Listener]],
    known: Mapping[str, Parameter],
    **documentation: Any,
) -> None:
    """Add a route that sends a listener's messages until `app.state.stopping` is set.

    `subscribe` becomes a dependency, so that it lasts as long as the response, however that ends.
    """

    @routes.get(
        path,
        response_class=StreamingResponse,
        responses={200: {"content": {"text/event-stream": {}}}, **_ERRORS},
        openapi_extra=openapi_parameters(known),
        **documentation,
    )
    async def live(
        request: Request, listener: Annotated[Listener, Depends(subscribe)]
    ) -> StreamingResponse:
        async def events() -> AsyncIterator[bytes]:
            while not request.app.state.stopping.is_set():
                yield b"".join((await listener.take()).values()) or _KEEP_ALIVE

        return StreamingResponse(events(), media_type="text/event-stream", headers=_HEADERS)


def check_room(feeds: Feeds, key: Hashable, limit: int) -> None:
    """Answers 429 if the feed is new and `limit` others are running."""
    if key not in feeds.running and len(feeds.running) >= limit:
        raise HTTPException(
            429,
            f"{limit} different live views are open, which is the limit; "
            "close one, or use one that is already open",
            {"Retry-After": "10"},
        )


def or_problem(subject: str, name: str, read: Callable[[], Messages]) -> Messages:
    """What `read` returns, or else a `problem` in place of the event `name`. Never raises."""
    try:
        return read()
    except BootstreamError as error:
        code = next((code for kind, code in _CODES.items() if isinstance(error, kind)), "failed")
        message = str(error)
    except Exception:
        log.exception("cannot compute the live %s of %s", name, subject)
        code, message = "failed", "internal error; see the server's log"
    # It has the same key as the event that failed, so that each replaces the other.
    return {name: event("problem", Problem(of=name, code=code, message=message))}
