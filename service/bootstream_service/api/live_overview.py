"""`GET /v1/live`: the overview of all metrics, as server-sent events, computed once for all."""

from collections.abc import AsyncIterator
from functools import lru_cache, partial

from fastapi import APIRouter, Request

from bootstream.questions.parameters import parameters
from bootstream.store import Store
from bootstream_service.api.event_stream import add_stream, check_room, event, or_problem
from bootstream_service.api.query_string import read_query
from bootstream_service.dashboard.cards import Card, OverviewQuery
from bootstream_service.dashboard.feeds import Feeds, Listener, Messages, Unfinished
from bootstream_service.dashboard.overview import Overview

MAX_WINDOWS = 8  # A choice: twice as many as the page offers. They share one thread.


def router(store: Store) -> APIRouter:
    """The route needs `app.state.stopping`, which `serving` sets to end the streams."""
    routes, feeds, known = APIRouter(), Feeds(threads=1), parameters(OverviewQuery)

    # They outlast their feeds, so that someone who comes back to the overview sees it at once.
    overview_for = lru_cache(MAX_WINDOWS)(partial(Overview, store))

    async def subscribe(request: Request) -> AsyncIterator[Listener]:
        last = OverviewQuery.parse(read_query(request, known)).last
        check_room(feeds, last, MAX_WINDOWS)
        read = partial(or_problem, "the overview", "contents", partial(_read, overview_for(last)))
        with feeds.listen(last, read, listener := Listener()):
            yield listener

    add_stream(
        routes,
        "/v1/live",
        subscribe,
        known,
        operation_id="overview",
        summary="Follow all metrics",
        description="Server-sent events for the dashboard's overview, which may change with it: "
        "`contents`, a `card` for each metric, an `experiment` for each experiment, "
        "and `problem` while the store cannot be read. The stream does not end.",
    )

    return routes


def _read(overview: Overview) -> Messages:
    contents, cards = overview.refresh()
    messages = {"contents": event("contents", contents)}
    for card in cards:
        kind = "card" if isinstance(card, Card) else "experiment"
        messages[f"{kind} {card.name}"] = event(kind, card)
    is_whole = len(cards) == len(contents.metrics) + len(contents.experiments)
    return messages if is_whole else Unfinished(messages)
