"""The page at `/` and its files. They hold no data, so they need no token."""

import gzip
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, HTTPException, Request, Response

# Not from `mimetypes`, which depends on the host: a browser rejects a module of the wrong type.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {file.name: file for file in (files(__name__) / "static").iterdir()} | {
    "plotly.min.js": files("plotly") / "package_data" / "plotly.min.js"
}
router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def _page(request: Request) -> Response:
    return _file("index.html", request)


@router.get("/static/{name}")
def _file(name: str, request: Request) -> Response:
    media_type = _MEDIA_TYPES.get(PurePath(name).suffix)
    if name not in _FILES or media_type is None:
        raise HTTPException(404, "the dashboard has no such file")
    compressed, etag = _compressed(name)
    headers = {"Cache-Control": "no-cache", "ETag": etag, "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == etag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(compressed, 200, headers | {"Content-Encoding": "gzip"}, media_type)
    return Response(gzip.decompress(compressed), 200, headers, media_type)


@cache
def _compressed(name: str) -> tuple[bytes, str]:
    content = _FILES[name].read_bytes()
    return gzip.compress(content, compresslevel=4), f'W/"{sha256(content).hexdigest()[:20]}"'
