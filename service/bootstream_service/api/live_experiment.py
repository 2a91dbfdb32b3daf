"""`GET /v1/experiments/{name}/live`: a scorecard as server-sent events, computed once for all."""

from collections.abc import AsyncIterator
from functools import partial

import anyio.to_thread
from fastapi import APIRouter, Request

from bootstream.errors import quoted
from bootstream.questions.parameters import parameters
from bootstream.schema import ScorecardQuery
from bootstream.store import Store
from bootstream_service.api.event_stream import add_stream, check_room, event, or_problem
from bootstream_service.api.query_string import read_query
from bootstream_service.dashboard.contents import read_contents
from bootstream_service.dashboard.experiments import ScorecardReader, read_status
from bootstream_service.dashboard.feeds import Feeds, Listener, Messages

MAX_SCORECARDS = 16  # A choice: half as many as views of metrics, as they share one thread.


def router(store: Store) -> APIRouter:
    """The route needs `app.state.stopping`, which `serving` sets to end the streams."""
    routes, known = APIRouter(), parameters(ScorecardQuery)
    # Separate threads, so that a slow scorecard cannot delay the status of a stopped consumer.
    statuses, views = Feeds(threads=1), Feeds(threads=1)

    async def subscribe(name: str, request: Request) -> AsyncIterator[Listener]:
        query = ScorecardQuery.parse(read_query(request, known))
        if name not in statuses.running:
            await anyio.to_thread.run_sync(store.outcomes, name)
        # The experiment's own `horizon` applies only where the query names none.
        view = name, query, "horizon" in query.model_fields_set
        check_room(views, view, MAX_SCORECARDS)
        listener, guarded = Listener(), partial(or_problem, f"experiment {quoted(name)}")
        status = partial(guarded, "status", partial(_status, store, name))
        scorecard = partial(guarded, "view", partial(_view, ScorecardReader(store, name, query)))
        with statuses.listen(name, status, listener), views.listen(view, scorecard, listener):
            yield listener

    add_stream(
        routes,
        "/v1/experiments/{name}/live",
        subscribe,
        known,
        operation_id="live_scorecard",
        summary="Follow an experiment",
        description="Server-sent events, each a JSON document, sent when it changes: `status`, "
        "`contents`, `view`, and `problem` while the experiment cannot be read. The "
        "stream does not end.",
    )

    return routes


def _status(store: Store, name: str) -> Messages:
    return {
        "contents": event("contents", read_contents(store)),
        "status": event("status", read_status(store, name)),
    }


def _view(read: ScorecardReader) -> Messages:
    return {"view": event("view", read())}
