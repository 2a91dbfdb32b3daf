"""`GET /v1/metrics/{name}/live`: everything that a dashboard shows, as server-sent events.

A metric's status and each distinct view are computed once for all their listeners, so the load on
the store grows with the number of views, not with the number of dashboards.
"""

from collections.abc import AsyncIterator
from functools import partial

import anyio.to_thread
from fastapi import APIRouter, Request

from bootstream.errors import quoted
from bootstream.metrics.cached import CachedMetric
from bootstream.metrics.live import LiveMetric
from bootstream.questions.defaults import default_stat
from bootstream.questions.parameters import parameters
from bootstream.store import Store
from bootstream_service.api.event_stream import add_stream, check_room, event, or_problem
from bootstream_service.api.query_string import read_query
from bootstream_service.dashboard.answers import SharedAnswers, Version, resolved
from bootstream_service.dashboard.choices import Choices, GroupReader, methods, stats
from bootstream_service.dashboard.contents import read_contents
from bootstream_service.dashboard.feeds import Feeds, Listener, Messages
from bootstream_service.dashboard.query import ViewQuery
from bootstream_service.dashboard.view import build_view

MAX_VIEWS = 32  # A choice: all views share two threads, so each one more delays the others.


def router(store: Store) -> APIRouter:
    """The route needs `app.state.stopping`, which `serving` sets to end the streams."""
    routes = APIRouter()
    # Separate threads, so that a slow view cannot delay the status of a stopped consumer.
    statuses, views = Feeds(threads=2), Feeds(threads=2)
    shared, known = SharedAnswers(), parameters(ViewQuery)

    async def subscribe(name: str, request: Request) -> AsyncIterator[Listener]:
        query = ViewQuery.parse(read_query(request, known))
        if name not in statuses.running:
            await anyio.to_thread.run_sync(store.definition, name)
        query = query.model_copy(update={"where": tuple(sorted(set(query.where)))})
        # The metric's own `stat` and `method` apply only where the query names none.
        view = name, query, frozenset(query.model_fields_set & {"stat", "method"})
        check_room(views, view, MAX_VIEWS)
        listener, subject = Listener(), f"metric {quoted(name)}"
        read_status = partial(or_problem, subject, "status", _StatusReader(store, name))
        read_view = partial(or_problem, subject, "view", _ViewReader(store, name, query, shared))
        with (
            statuses.listen(name, read_status, listener),
            views.listen(view, read_view, listener),
        ):
            yield listener

    add_stream(
        routes,
        "/v1/metrics/{name}/live",
        subscribe,
        known,
        summary="Follow a metric",
        description="Server-sent events, each a JSON document, sent when it changes: `status`, "
        "`choices`, `view`, and `problem` while the metric cannot be read. The stream "
        "does not end.",
    )

    return routes


class _StatusReader:
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self._groups = store, name, GroupReader()

    def __call__(self) -> Messages:
        metric = LiveMetric(self._store, self._name)
        status = metric.status()
        choices = Choices(
            **dict(read_contents(self._store)),
            stats=stats(status.definition),
            default_stat=default_stat(status.definition),
            methods=methods(status.definition),
            **self._groups(metric, status)._asdict(),
        )
        return {"choices": event("choices", choices), "status": event("status", status)}


class _ViewReader:
    def __init__(self, store: Store, name: str, query: ViewQuery, shared: SharedAnswers) -> None:
        self._store, self._name, self._query, self._shared = store, name, query, shared
        self._version: Version | None = None
        self._messages: Messages = {}

    def __call__(self) -> Messages:
        live = LiveMetric(self._store, self._name)
        if (version := Version.of(live.status())) != self._version:
            metric = CachedMetric(live)
            query = resolved(self._query, metric.definition)
            answers, version = self._shared.get(metric, query, version)
            view = build_view(metric, query, answers)
            self._messages, self._version = {"view": event("view", view)}, version
        return self._messages
