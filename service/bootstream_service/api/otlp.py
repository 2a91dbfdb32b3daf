"""The routes of OTLP over HTTP, for sources of kind `otlp`."""

from collections.abc import Callable, Coroutine, Mapping
from functools import partial
from typing import Any, get_args

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from bootstream.errors import BootstreamError
from bootstream.store import Store
from bootstream_consumers.settings import OtlpSource, Signal
from bootstream_consumers.sources.http.inbox import Inbox
from bootstream_service.api.problems import RETRY_AFTER, status_of
from bootstream_service.api.uploads import Uploads, media_type_of, require_media_type
from bootstream_service.config.settings import Settings

_PROTOBUF, _JSON = "application/x-protobuf", "application/json"
_CONTENT = {_JSON: {"schema": {"type": "object"}}, _PROTOBUF: {}}
_ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"description": "A google.rpc.Status", "content": _CONTENT}
    for status in (400, 401, 404, 408, 413, 415, 503)
}

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


def router(store: Store, settings: Settings, uploads: Uploads) -> APIRouter:
    """Each route appends to the inbox of the source that takes its signal."""
    inboxes = {
        signal: Inbox(store, name, source)
        for name, source in settings.sources.items()
        if isinstance(source, OtlpSource)
        for signal in source.signals
    }
    routes = APIRouter(route_class=_OtlpRoute, responses=_ERRORS)
    for signal in get_args(Signal):
        routes.post(
            f"/v1/{signal}",
            operation_id=f"export_{signal}",
            summary=f"Export {signal.title()}",
            responses={200: {"description": "All were stored", "content": _CONTENT}},
            openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
        )(_export(signal, inboxes.get(signal), uploads))
    return routes


def _export(signal: Signal, inbox: Inbox | None, uploads: Uploads) -> Handler:
    async def export(request: Request) -> Response:
        """OTLP in Protobuf or JSON; gzip too. Responds once the events are in Redis."""
        if inbox is None:
            raise HTTPException(404, f'no source takes {signal}; add one with kind = "otlp"')
        from bootstream_consumers.sources.http.otlp import accept_export  # late: it loads Protobuf

        fix = f'send "Content-Type: {_PROTOBUF}" or "{_JSON}"'
        is_json = require_media_type(request, (_PROTOBUF, _JSON), fix) == _JSON
        await uploads.store(request, partial(accept_export, inbox, signal, is_json))
        return JSONResponse({}) if is_json else Response(media_type=_PROTOBUF)

    return export


class _OtlpRoute(APIRoute):
    """An exporter expects an error in the encoding of its request, and logs the message."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            try:
                return await handle(request)
            except HTTPException as error:
                return _failure(request, error.status_code, error.detail, error.headers)
            except BootstreamError as error:
                return _failure(request, status_of(error), str(error))

        return answer


def _failure(
    request: Request, status: int, message: str, headers: Mapping[str, str] | None = None
) -> Response:
    from google.rpc.status_pb2 import Status

    if status in (429, 503):  # Some exporters drop their batch after a 429. All retry after a 503.
        status, headers = 503, RETRY_AFTER
    if media_type_of(request) == _PROTOBUF:
        return Response(Status(message=message).SerializeToString(), status, headers, _PROTOBUF)
    return JSONResponse({"message": message}, status, headers)
