"""What the routes that receive events have in common."""

from collections.abc import Callable, Collection
from functools import partial

from fastapi import HTTPException, Request

from bootstream.errors import DataError, quoted
from bootstream_consumers.sources.http.inbox import Receipt
from bootstream_service.api.upload_body import received_body
from bootstream_service.api.upload_budget import UploadBudget
from bootstream_service.api.upload_workers import UploadWorkers


class Uploads:
    """The memory and the threads that all uploads share."""

    def __init__(self) -> None:
        self._budget, self._workers = UploadBudget(), UploadWorkers()

    async def store(self, request: Request, accept: Callable[..., Receipt]) -> Receipt:
        """Receive the body, and give it to `accept`, which is called as `Inbox.accept` is."""
        encoding = request.headers.get("content-encoding")
        try:
            async with received_body(request, self._budget) as body:
                return await self._workers.run(partial(accept, body, encoding), len(body))
        except DataError as error:  # On other routes it means damage in the store, and gets 500.
            raise HTTPException(400, str(error)) from None


def media_type_of(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def require_media_type(request: Request, allowed: Collection[str], fix: str) -> str:
    """Raises `HTTPException` with 415 for any other type."""
    if (media_type := media_type_of(request)) not in allowed:
        raise HTTPException(415, f"unsupported content type {quoted(media_type)}; {fix}")
    return media_type
