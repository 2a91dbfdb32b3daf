"""Ending a connection whose request was answered before its body had arrived."""

import asyncio
from contextlib import suppress

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

IDLE_SECONDS = 5.0  # as long as Uvicorn keeps an idle connection
MAX_SECONDS = 60.0  # the largest body at 4.5 Mbit/s


class LingeringClose:
    """Sends the answer at once, discards the rest of the body, and only then closes.

    Closing with unread data resets the connection, and a client that reads only after it has
    written everything would never see the status. Not closing lets a stalled client stay for good.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        unread = "transfer-encoding" in headers or int(headers.get("content-length", 0)) > 0
        lingers = False

        async def receive_noting_end() -> Message:
            nonlocal unread
            message = await receive()
            unread = unread and message.get("more_body", False)
            return message

        async def send_without_end(message: Message) -> None:
            nonlocal lingers
            if message["type"] == "http.response.start" and unread:
                MutableHeaders(scope=message)["Connection"] = "close"
            elif message["type"] == "http.response.body" and not message.get("more_body"):
                lingers = unread
                message = {**message, "more_body": lingers}
            await send(message)

        await self._app(scope, receive_noting_end, send_without_end)
        if lingers:
            with suppress(TimeoutError):
                async with asyncio.timeout(MAX_SECONDS):
                    while unread:
                        async with asyncio.timeout(IDLE_SECONDS):
                            await receive_noting_end()
            await send({"type": "http.response.body"})
