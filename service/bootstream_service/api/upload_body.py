"""Receiving the body of an upload, within its limits on size and time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from bootstream_consumers.sources.http.inbox import MAX_BODY_BYTES, BodyTooLarge
from bootstream_service.api.upload_budget import Busy, Upload, UploadBudget

STALL_SECONDS = 15.0  # time for TCP to resend a lost packet about six times
MIN_BYTES_PER_SECOND = 1024  # far below any working link; it ends an upload that only trickles
MAX_SECONDS = 15 * 60.0  # the largest body at 300 kbit/s


@asynccontextmanager
async def received_body(request: Request, budget: UploadBudget) -> AsyncIterator[memoryview]:
    """The whole body, valid and charged to the budget until the block ends.

    Raises `BodyTooLarge`, `Busy`, or `HTTPException` with 400 or 408.
    """
    stated = int(request.headers.get("content-length", 0))
    _check_size(stated)
    with budget.upload(stated, MAX_BODY_BYTES) as upload:
        try:
            await _receive(request, budget, upload)
        except ClientDisconnect:
            detail = "the body is incomplete and was ignored; send it again"
            raise HTTPException(400, detail) from None
        except TimeoutError:
            raise (Busy() if upload.displaced else _too_slow()) from None
        yield upload.body.view()


async def _receive(request: Request, budget: UploadBudget, upload: Upload) -> None:
    now = asyncio.get_running_loop().time
    deadline, latest = now() + STALL_SECONDS, now() + MAX_SECONDS
    async with asyncio.timeout_at(deadline) as timeout:
        upload.interrupt = lambda: None if timeout.expired() else timeout.reschedule(now())
        try:
            async for data in request.stream():
                _check_size(len(upload.body) + len(data))
                budget.append(upload, data)
                # Bytes earn time, but no more than one stall can be saved up.
                earned = deadline + len(data) / MIN_BYTES_PER_SECOND
                deadline = min(earned, now() + STALL_SECONDS, latest)
                timeout.reschedule(deadline)
        finally:
            upload.interrupt = None


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        limit = f"the limit of {MAX_BODY_BYTES >> 20} MiB"
        raise BodyTooLarge(f"the body is over {limit}; send it in several requests")


def _too_slow() -> HTTPException:
    return HTTPException(
        408,
        f"the body arrived too slowly and was ignored; send it again, at {MIN_BYTES_PER_SECOND:,} "
        f"bytes a second or more, with no pause of {STALL_SECONDS:g} s, "
        f"and within {MAX_SECONDS / 60:g} minutes",
    )
