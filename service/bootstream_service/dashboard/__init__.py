"""The page at `/` and its files. They hold no data, so they need no token."""

import gzip
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, HTTPException, Request, Response

# Plotly writes its own style sheet into the page, so styles may be inline. Scripts may not.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)

# Not from `mimetypes`, which asks the host, and a browser refuses a module of the wrong type.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {file.name: file for file in (files(__name__) / "static").iterdir()} | {
    "plotly.min.js": files("plotly") / "package_data" / "plotly.min.js"
}


def router() -> APIRouter:
    routes = APIRouter(include_in_schema=False)

    @routes.api_route("/", methods=["GET", "HEAD"])
    def page(request: Request) -> Response:
        return _respond("index.html", request)

    @routes.get("/static/{name}")
    def static(name: str, request: Request) -> Response:
        if name not in _FILES or PurePath(name).suffix not in _MEDIA_TYPES:
            raise HTTPException(404, "the dashboard has no such file")
        return _respond(name, request)

    return routes


def _respond(name: str, request: Request) -> Response:
    packed, tag = _packed(name)
    headers = {
        "Cache-Control": "no-cache",
        "Content-Security-Policy": CONTENT_SECURITY_POLICY,
        "ETag": tag,
        "Vary": "Accept-Encoding",
    }
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    media_type = _MEDIA_TYPES[PurePath(name).suffix]
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, 200, headers | {"Content-Encoding": "gzip"}, media_type)
    return Response(gzip.decompress(packed), 200, headers, media_type)


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = _FILES[name].read_bytes()
    return gzip.compress(content, compresslevel=4), f'W/"{sha256(content).hexdigest()[:20]}"'
