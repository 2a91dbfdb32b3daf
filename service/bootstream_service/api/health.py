"""The routes that every process has: the health probes, and `/metrics` for Prometheus."""

from collections.abc import Mapping
from typing import Literal

from fastapi import APIRouter, HTTPException, Response, params
from pydantic import BaseModel

from bootstream.errors import BootstreamError, quoted
from bootstream.store import Store
from bootstream_consumers.health import GetHealth
from bootstream_service.alerts import alert_samples
from bootstream_service.api.problems import problem_responses
from bootstream_service.config.alerts import Alert
from bootstream_service.monitoring.background import BackgroundEstimates
from bootstream_service.monitoring.prometheus import exposition


class Probe(BaseModel):
    status: Literal["ok"] = "ok"


class _Exposition(Response):
    media_type = "text/plain; version=0.0.4"


def router(
    store: Store,
    health: GetHealth,
    reader: list[params.Depends],
    estimates: BackgroundEstimates | None,
    alerts: Mapping[str, Alert],
) -> APIRouter:
    """With no `estimates`, `/metrics` has only the consumers' health."""
    routes = APIRouter()

    @routes.head("/healthz", include_in_schema=False)
    @routes.get("/healthz", operation_id="healthz")
    async def alive() -> Probe:
        """The process is running. An outage of the store or a source does not fail this probe."""
        return Probe()

    @routes.head("/readyz", include_in_schema=False)
    @routes.get("/readyz", operation_id="readyz", responses=problem_responses(503))
    def ready() -> Probe:
        """The store responds, and this process's consumers are counting for all their metrics."""
        try:
            store.check()
        except BootstreamError as error:  # includes a Redis configuration that could lose sums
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
        responses=problem_responses(401),
    )
    def prometheus() -> Response:
        """Estimates, intervals, alerts and the consumers' health, in Prometheus's text format."""
        return _Exposition(exposition(estimates, health(), alert_samples(store, alerts)))

    return routes
