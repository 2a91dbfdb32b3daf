"""The routes that every process has: probes, and Prometheus's."""

from collections.abc import Sequence
from typing import Literal

from fastapi import APIRouter, HTTPException, Response, params
from pydantic import BaseModel

from bootstream.errors import BootstreamError, quoted
from bootstream.store import Store
from bootstream_consumers.health import Healths
from bootstream_service.api.problems import documented
from bootstream_service.monitoring.prometheus import exposition


class Probe(BaseModel):
    status: Literal["ok"] = "ok"


class _Exposition(Response):
    media_type = "text/plain; version=0.0.4"


def router(
    store: Store, health: Healths, reader: list[params.Depends], windows: Sequence[str] | None
) -> APIRouter:
    """With no `windows`, Prometheus gets the consumers' health and no estimates."""
    routes = APIRouter()

    @routes.head("/healthz", include_in_schema=False)
    @routes.get("/healthz", operation_id="healthz")
    async def alive() -> Probe:
        """The process is running. An outage elsewhere is no reason to restart it."""
        return Probe()

    @routes.head("/readyz", include_in_schema=False)
    @routes.get("/readyz", operation_id="readyz", responses=documented(503))
    def ready() -> Probe:
        """The store answers, and each consumer of this process reaches its source."""
        try:
            store.check()
        except BootstreamError as error:  # also a server that could lose sums
            raise HTTPException(503, str(error)) from None
        causes = [
            f"source {quoted(one.source)}: {one.detail or one.state}"
            for one in health()
            if not one.ready
        ]
        if causes:
            raise HTTPException(503, "; ".join(causes))
        return Probe()

    @routes.get(
        "/metrics",
        operation_id="prometheus",
        dependencies=reader,
        response_class=_Exposition,
        responses=documented(401),
    )
    def prometheus() -> Response:
        """Estimates, intervals and the consumers' health, in Prometheus's text format."""
        return _Exposition(exposition(None if windows is None else store, health(), windows or ()))

    return routes
