"""The HTTP application."""

from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware

from bootstream.store import Store
from bootstream_consumers.health import Healths
from bootstream_service import dashboard
from bootstream_service.api import events, metrics
from bootstream_service.api.access import BrowserGuard, require
from bootstream_service.api.health import router as health_router
from bootstream_service.api.problems import answer_errors, without_validation_errors
from bootstream_service.config.settings import Settings


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        return without_validation_errors(super().openapi())


def create_app(
    store: Store, settings: Settings, health: Healths = tuple, *, answers: bool = True
) -> FastAPI:
    """Without `answers`, only the probes and the consumers' health: for `consume`."""
    app = _App(
        title="Bootstream",
        summary="Honest error bars on live metrics.",
        version=version("bootstream"),
        # FastAPI's pages for the spec load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
    )
    answer_errors(app)
    http = settings.http
    reader = Depends(require(http.read_token, "read"))
    writer = Depends(require(http.write_token, "write"))
    if answers:
        app.include_router(metrics.router(store), dependencies=[reader])
        app.include_router(events.router(store, settings), dependencies=[writer])
    windows = settings.prometheus.windows if answers else None
    app.include_router(health_router(store, health, reader, windows))
    if answers:
        app.include_router(dashboard.router(), include_in_schema=False)
    if http.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=http.cors_origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Content-Encoding", "Idempotency-Key"],
            expose_headers=["Retry-After"],
        )
    app.add_middleware(BrowserGuard, http=http)
    return app
