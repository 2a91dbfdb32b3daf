"""The HTTP application."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from bootstream.store import Store
from bootstream_consumers.health import GetHealth
from bootstream_service import dashboard
from bootstream_service.api import (
    alerts,
    events,
    live,
    live_experiment,
    live_overview,
    metrics,
    otlp,
    problems,
)
from bootstream_service.api.access import BrowserGuard, require_token
from bootstream_service.api.health import router as health_router
from bootstream_service.api.uploads import Uploads
from bootstream_service.config.settings import Settings
from bootstream_service.monitoring.background import BackgroundEstimates


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Leave out the 422 that FastAPI lists on most routes: a bad parameter gets 400 here."""
        spec = super().openapi()
        for responses in (op["responses"] for ops in spec["paths"].values() for op in ops.values()):
            if problems.MEDIA_TYPE not in responses.get("422", {}).get("content", ()):
                responses.pop("422", None)
        for name in ("HTTPValidationError", "ValidationError"):
            spec["components"]["schemas"].pop(name, None)
        return spec


def create_app(
    store: Store, settings: Settings, health: GetHealth = tuple, *, api: bool = True
) -> FastAPI:
    """The application. Without `api` it has only the probes and `/metrics`, for `consume`."""
    app = _App(
        title="Bootstream",
        summary="Honest error bars on live metrics.",
        version=version("bootstream"),
        # FastAPI's documentation pages load scripts from a CDN, and the service works offline.
        docs_url=None,
        redoc_url=None,
    )
    problems.add_error_handlers(app)
    http = settings.http
    reader = require_token(http.read_token, "read")
    writer = require_token(http.write_token, "write")
    if api:
        app.include_router(metrics.router(store), dependencies=reader)
        for stream in (live, live_overview, live_experiment):
            app.include_router(stream.router(store), dependencies=reader)
        app.include_router(alerts.router(store, settings.alerts), dependencies=reader)
        uploads = Uploads()
        app.include_router(events.router(store, settings, uploads), dependencies=writer)
        app.include_router(otlp.router(store, settings, uploads), dependencies=writer)
        app.include_router(dashboard.router)
    app.state.estimates = BackgroundEstimates(store, settings.prometheus.windows) if api else None
    watched = settings.alerts if api else {}
    app.include_router(health_router(store, health, reader, app.state.estimates, watched))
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
