"""`GET /v1/metrics/{name}/live`: everything that a dashboard shows, as server-sent events.

A metric's status and each distinct view are computed once for all their listeners, so the load on
the store grows with the number of views, not with the number of dashboards.
"""

import logging
import time
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Annotated

import anyio.to_thread
from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import StreamingResponse
from fastapi.sse import format_sse_event

from bootstream.errors import BootstreamError, StoreError, UnknownMetricError, UsageError, quoted
from bootstream.metrics.live import LiveMetric
from bootstream.questions.defaults import default_stat
from bootstream.questions.parameters import parameters
from bootstream.results import Result
from bootstream.schema import MINUTE, SeriesQuery
from bootstream.store import Store
from bootstream_service.api.query_string import openapi_parameters, read_query
from bootstream_service.dashboard.choices import Choices, group_values, methods, stats
from bootstream_service.dashboard.feeds import Feeds, Listener, Messages
from bootstream_service.dashboard.view import build_view

log = logging.getLogger(__name__)

MAX_VIEWS = 32  # A choice: all views share two threads, so each one more delays the others.
_CHOICES_SECONDS = 300  # A choice: listing the values of the group fields reads every group.
_HEADERS = {"X-Accel-Buffering": "no"}  # Otherwise nginx buffers the stream.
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


def router(store: Store) -> APIRouter:
    """The route needs `app.state.stopping`, which `serving` sets to end the streams."""
    routes = APIRouter()
    # Separate threads, so that a slow view cannot delay the status of a stopped consumer.
    statuses, views = Feeds(threads=2), Feeds(threads=2)
    known = parameters(SeriesQuery)

    async def subscribe(name: str, request: Request) -> AsyncIterator[Listener]:
        """A dependency, so that it lasts as long as the response, however that ends."""
        query = SeriesQuery.parse(read_query(request, known))
        if name not in statuses.running:
            await anyio.to_thread.run_sync(store.definition, name)
        query = query.model_copy(update={"where": tuple(sorted(set(query.where)))})
        # The metric's own `stat` and `method` apply only where the query names none.
        view = name, query, frozenset(query.model_fields_set & {"stat", "method"})
        if view not in views.running and len(views.running) >= MAX_VIEWS:
            raise HTTPException(
                429,
                f"{MAX_VIEWS} different live views are open, which is the limit; "
                "close one, or use one that is already open",
                {"Retry-After": "10"},
            )
        listener = Listener()
        read_status = partial(_or_problem, name, "status", _StatusReader(store, name))
        read_view = partial(_or_problem, name, "view", _ViewReader(store, name, query))
        with (
            statuses.listen(name, read_status, listener),
            views.listen(view, read_view, listener),
        ):
            yield listener

    @routes.get(
        "/v1/metrics/{name}/live",
        summary="Follow a metric",
        response_class=StreamingResponse,
        responses={200: {"content": {"text/event-stream": {}}}},
        openapi_extra=openapi_parameters(known),
    )
    async def live(
        request: Request, listener: Annotated[Listener, Depends(subscribe)]
    ) -> StreamingResponse:
        """Server-sent events, each a JSON document, sent when it changes: `status`, `choices`,
        `view`, and `problem` while the metric cannot be read. The stream does not end."""

        async def events() -> AsyncIterator[bytes]:
            while not request.app.state.stopping.is_set():
                yield b"".join((await listener.take()).values()) or _KEEP_ALIVE

        return StreamingResponse(events(), media_type="text/event-stream", headers=_HEADERS)

    return routes


class _StatusReader:
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self._version: object = None
        self._values: dict[str, list[str | None]] = {}

    def __call__(self) -> Messages:
        metric = LiveMetric(self._store, self._name)
        status = metric.status()
        # Groups can be replaced by others, so their number does not show every change.
        turn = (
            time.time() // _CHOICES_SECONDS if status.groups >= status.definition.max_groups else 0
        )
        if (version := (status.definition, status.groups, turn)) != self._version:
            self._values, self._version = group_values(metric), version
        choices = Choices(
            metrics=self._store.names(),
            stats=stats(status.definition),
            default_stat=default_stat(status.definition),
            methods=methods(status.definition),
            values=self._values,
        )
        return {"choices": _event("choices", choices), "status": _event("status", status)}


class _ViewReader:
    def __init__(self, store: Store, name: str, query: SeriesQuery) -> None:
        self._store, self._name, self._query = store, name, query
        self._version: object = None
        self._messages: Messages = {}

    def __call__(self) -> Messages:
        metric = LiveMetric(self._store, self._name)
        status = metric.status()
        # Windows move by whole minutes, so an idle metric is read once a minute.
        minute = time.time() // MINUTE
        version = (
            status.definition,
            status.read,
            status.erased,
            status.last_commit,
            status.warnings,
            minute,
        )
        if version != self._version:
            view = build_view(metric, self._query)
            self._messages, self._version = {"view": _event("view", view)}, version
        return self._messages


def _or_problem(name: str, event: str, read: Callable[[], Messages]) -> Messages:
    try:
        return read()
    except BootstreamError as error:
        code = next((code for kind, code in _CODES.items() if isinstance(error, kind)), "failed")
        message = str(error)
    except Exception:
        log.exception("cannot compute the live %s of metric %s", event, quoted(name))
        code, message = "failed", "internal error; see the server's log"
    # It has the same key as the event that failed, so that each replaces the other.
    return {event: _event("problem", Problem(of=event, code=code, message=message))}


def _event(name: str, document: Result) -> bytes:
    return format_sse_event(event=name, data_str=document.model_dump_json())
