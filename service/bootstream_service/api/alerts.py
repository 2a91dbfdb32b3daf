"""`GET /v1/alerts`."""

from collections.abc import Mapping

from fastapi import APIRouter, Depends

from bootstream.store import Store
from bootstream_service.alerts import AlertList, alert_list
from bootstream_service.api.problems import problem_responses
from bootstream_service.api.query_string import no_parameters
from bootstream_service.config.alerts import Alert


def router(store: Store, alerts: Mapping[str, Alert]) -> APIRouter:
    """The route that lists these alerts. The caller adds the token check."""
    routes = APIRouter(responses=problem_responses(400, 401, 503))

    @routes.get("/v1/alerts", operation_id="alerts", dependencies=[Depends(no_parameters)])
    def list_alerts() -> AlertList:
        """The state of each alert in this process's settings, with the rows that are firing."""
        return alert_list(store, alerts)

    return routes
