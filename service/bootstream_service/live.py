"""Server-sent events for one metric."""

from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from fastapi import APIRouter, Request
from fastapi.responses import StreamingResponse
from fastapi.sse import format_sse_event

from bootstream_service.dashboard.feeds import Feeds, Listener, Messages

if TYPE_CHECKING:
    from bootstream.store import Store


def router(store: "Store") -> APIRouter:
    routes = APIRouter()
    feeds = Feeds(threads=2)

    @routes.get("/v1/metrics/{name}/live")
    def live(name: str, request: Request) -> StreamingResponse:
        metric = store.metric(name)

        def produce() -> Messages:
            data = metric.status().model_dump_json()
            return {"status": format_sse_event(data_str=data, event="status")}

        async def stream() -> AsyncIterator[bytes]:
            listener = Listener()
            with feeds.listen(name, produce, listener):
                while True:
                    yield b"".join((await listener.take()).values()) or b":\n\n"

        return StreamingResponse(stream(), media_type="text/event-stream")

    return routes
