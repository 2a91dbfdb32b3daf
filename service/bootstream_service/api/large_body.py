"""A response whose body may be too large to hold in memory."""

from collections.abc import Iterable, Mapping

from fastapi import Response
from fastapi.responses import StreamingResponse

from bootstream.cells.budget import Spill
from bootstream.errors import UsageError

MAX_BODY_BYTES = 2**30  # A choice: over two million rows, and it bounds the temporary file.
_IN_MEMORY_BYTES = 2 * 2**20  # A choice: most answers fit, and slow clients cannot hold much.


def respond(pieces: Iterable[bytes], media_type: str, headers: Mapping[str, str]) -> Response:
    """Blocks until the whole body is made, so that an error in it still has its own status."""
    spill, offsets, held, size = Spill(), list[int](), list[bytes](), 0
    for piece in pieces:
        held.append(piece)
        if (size := size + len(piece)) > MAX_BODY_BYTES:
            raise UsageError(
                f"this answer is over the limit of {MAX_BODY_BYTES >> 20:,} MiB; use where, a "
                "longer step or a shorter window"
            )
        if size > _IN_MEMORY_BYTES:
            offsets += map(spill.write, held)
            held = []
    if not offsets:
        return Response(b"".join(held), headers=headers, media_type=media_type)
    headers = {**headers, "Content-Length": str(size)}
    return StreamingResponse(map(spill.read, offsets), headers=headers, media_type=media_type)
